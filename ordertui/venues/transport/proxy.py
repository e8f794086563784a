"""One proxy policy for REST and sockets: HTTPS_PROXY, else ALL_PROXY, except for NO_PROXY and loopback."""

import os
from urllib.parse import urlsplit

from ordertui.core.errors import UsageError
from ordertui.core.text import plain, register_secret
from ordertui.settings.values import is_loopback

# The first that is set wins.
_VARIABLES = ("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY")
_SCHEMES = ("http", "https", "socks5", "socks5h")


def proxy_for(url: str) -> str | None:
    """The proxy through which to reach a URL, or None to go direct. Raises UsageError for a malformed proxy."""
    parts = urlsplit(url)
    if is_loopback(parts.hostname or ""):
        return None
    if not any(variable in os.environ for variable in _VARIABLES):
        return None
    # It is slow to import, and most hosts have no proxy.
    import urllib.request

    # This reads NO_PROXY alone. The public `proxy_bypass` may also consult system settings and DNS.
    if urllib.request.proxy_bypass_environment(parts.netloc):  # type: ignore[attr-defined]
        return None
    return configured_proxy()


def configured_proxy() -> str | None:
    """The URL of the proxy that the environment names, if any. Raises UsageError if it is malformed."""
    for variable in _VARIABLES:
        written = os.environ.get(variable, "").strip()
        if written:
            return _checked_url(variable, written)
    return None


def _checked_url(variable: str, written: str) -> str:
    url = written if "://" in written else f"http://{written}"
    # The URL is split by hand, so that its password is hidden even if it cannot be parsed.
    scheme, _, rest = url.partition("://")
    login, _, host = rest.rpartition("@")
    _, _, password = login.partition(":")
    register_secret(password)
    if _is_usable(url):
        return url.rstrip("/")
    shown = f"{scheme}://***@{host}" if login else written
    advice = "Write http://HOST:PORT or socks5://HOST:PORT, or unset it."
    raise UsageError(plain(f"{variable} is not a usable proxy: '{shown}'. {advice}"))


def _is_usable(url: str) -> bool:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return False
    if parts.scheme not in _SCHEMES or not parts.hostname or port == 0 or " " in url:
        return False
    return parts.path in ("", "/") and not parts.query and not parts.fragment
