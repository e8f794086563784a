"""Which certificates are trusted, for venues and proxies alike."""

import functools
import os
import ssl
import threading

from ordertui.core.errors import UsageError
from ordertui.core.text import plain

_VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR")
_ADVICE = "If a company proxy signs it, set SSL_CERT_FILE to a file that holds that CA"
_loading = threading.Lock()


def tls() -> ssl.SSLContext:
    name = next((name for name in _VARIABLES if os.environ.get(name)), "")
    with _loading:
        return _context(name, os.environ.get(name, ""))


@functools.cache
def _context(variable: str, path: str) -> ssl.SSLContext:
    """The same choices as httpx makes, without waiting for its import."""
    try:
        if not variable:
            import certifi

            return ssl.create_default_context(cafile=certifi.where())
        if variable == "SSL_CERT_FILE":
            return ssl.create_default_context(cafile=path)
        # OpenSSL takes a list of folders, and is silent about those that are missing.
        if not any(map(os.path.isdir, path.split(os.pathsep))):
            os.listdir(path)
        return ssl.create_default_context(capath=path)
    except OSError as error:
        cause = "holds no PEM certificate" if isinstance(error, ssl.SSLError) else f"cannot be read: {error.strerror}"
        raise UsageError(plain(f"{variable} names {path}, which {cause}. Correct it or unset it")) from None


def why_no_connection(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause and not isinstance(cause, OSError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({cause.verify_message}). {_ADVICE}"
    if isinstance(cause, TimeoutError):
        return "timed out"
    if isinstance(cause, OSError) and not isinstance(cause, ssl.SSLError) and (cause.errno or 0) > 0:
        return os.strerror(cause.errno or 0).lower()
    return str(error) or type(error).__name__
