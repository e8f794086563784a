"""Checks the `options` table, without echoing its values."""

import re
from typing import Any

from ordertui.settings import values

_SECRET_NAME = re.compile(r"(api_?key|secret|password|passphrase|private_?key|^token|^twofa|^authorization)$", re.I)
# These take a proxy's address, which is plain http as a rule. The bare `proxy` is a prefix for every URL.
_PROXY_NAME = re.compile(r"(https?|wss?|socks|ws_?socks)_?proxy", re.I)
_URL_PARSERS = {"http": values.http_url, "ws": values.socket_url}


def constructor_options(value: object) -> dict[str, Any]:
    table = values.table(value)
    _check("", table)
    return table


def _check(name: str, value: object) -> None:
    if isinstance(value, dict):
        for key, item in value.items():
            _check(key, item)
    elif isinstance(value, list):
        for item in value:
            _check(name, item)
    elif name == "verbose" and value:
        raise ValueError("must not turn on verbose, which prints keys and signatures")
    elif _SECRET_NAME.search(name) and not isinstance(value, bool):
        raise ValueError(
            f'must not hold {name}. Remove it, and refer to it beside `exchange`, as in apiKey = "keyring"'
        )
    elif _PROXY_NAME.fullmatch(name):
        if "@" in str(value):
            raise ValueError(f"must not hold a login in {name}. Use the HTTPS_PROXY variable for that")
    elif isinstance(value, str) and (parse := _URL_PARSERS.get(value.strip().lower().partition("://")[0])):
        try:
            if "://" in value:
                parse(value)
        except ValueError as error:
            raise ValueError(f"has a URL under '{name}' that {error}") from None
