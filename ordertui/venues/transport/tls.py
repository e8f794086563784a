"""Which certificates are trusted, for venues and proxies alike."""

import functools
import os
import ssl
import threading

from ordertui.core.errors import UsageError
from ordertui.core.text import plain
from ordertui.venues.transport import open_files

# The first that is set wins. This is the choice that httpx makes, and making it here saves waiting for that import.
_VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR")
_ADVICE = "If a company proxy signs it, set SSL_CERT_FILE to a file that holds that CA"
# Loading is slow, and every account's thread asks at once.
_loading = threading.Lock()


def tls() -> ssl.SSLContext:
    """The context for every TLS connection. The first call blocks. Raises UsageError for a bad CA file or folder."""
    with _loading:
        for variable in _VARIABLES:
            path = os.environ.get(variable)
            if path:
                return _cached_context(variable, path)
        return _cached_context("", "")


@functools.cache
def _cached_context(variable: str, path: str) -> ssl.SSLContext:
    try:
        return _load_context(variable, path)
    except ssl.SSLError:
        cause = "holds no PEM certificate"
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    raise UsageError(plain(f"{variable} names {path}, which {cause}. Correct it or unset it"))


def _load_context(variable: str, path: str) -> ssl.SSLContext:
    if variable == "SSL_CERT_FILE":
        return ssl.create_default_context(cafile=path)
    if variable == "SSL_CERT_DIR":
        # OpenSSL takes a list of folders, and is silent about those that are missing.
        if not any(os.path.isdir(folder) for folder in path.split(os.pathsep)):
            os.listdir(path)  # This raises the error that names the cause.
        return ssl.create_default_context(capath=path)
    import certifi

    return ssl.create_default_context(cafile=certifi.where())


def why_no_connection(error: BaseException) -> str:
    """Say why connecting failed, from the system's error if a library has wrapped one."""
    if open_files.ran_out(error):
        return open_files.advice()
    cause = _underlying_os_error(error)
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({cause.verify_message}). {_ADVICE}"
    if isinstance(cause, TimeoutError):
        return "timed out"
    # The numbers in TLS errors, and the negative ones of the resolver, are not the system's.
    if cause is not None and not isinstance(cause, ssl.SSLError) and cause.errno and cause.errno > 0:
        return os.strerror(cause.errno).lower()
    return str(error) or type(error).__name__


def _underlying_os_error(error: BaseException | None) -> OSError | None:
    while error is not None and not isinstance(error, OSError):
        error = error.__cause__ or error.__context__
    return error
