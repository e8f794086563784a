"""One proxy policy for REST and sockets: HTTPS_PROXY, else ALL_PROXY, except for NO_PROXY and loopback."""

import os
from urllib.parse import urlsplit

from ordertui.core.errors import UsageError
from ordertui.core.text import plain, register_secret
from ordertui.settings.values import is_loopback

_VARIABLES = ("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY")
_SCHEMES = ("http", "https", "socks5", "socks5h")


def configured_proxy() -> str | None:
    name = next((name for name in _VARIABLES if os.environ.get(name, "").strip()), None)
    if name is None:
        return None
    written = os.environ[name].strip()
    url = written if "://" in written else f"http://{written}"
    login, _, place = url.partition("://")[2].rpartition("@")
    register_secret(login.partition(":")[2])
    try:
        parts = urlsplit(url)
        usable = parts.scheme in _SCHEMES and parts.hostname and parts.port != 0 and " " not in url
        if usable and parts.path in ("", "/") and not (parts.query or parts.fragment):
            return url.rstrip("/")
    except ValueError:
        pass
    shown = f"{url.partition('://')[0]}://***@{place}" if login else written
    raise UsageError(
        plain(f"{name} is not a usable proxy: '{shown}'. Write http://HOST:PORT or socks5://HOST:PORT, or unset it.")
    )


def proxy_for(url: str) -> str | None:
    parts = urlsplit(url)
    if is_loopback(parts.hostname or "") or not any(name in os.environ for name in _VARIABLES):
        return None
    import urllib.request

    # Reads NO_PROXY; the public `proxy_bypass` may also consult system settings and DNS.
    bypass = urllib.request.proxy_bypass_environment(parts.netloc)  # type: ignore[attr-defined]
    return None if bypass else configured_proxy()
