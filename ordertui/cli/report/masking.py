"""Hides whose report it is. A value gets the same label wherever it occurs, so the report can still be followed."""

import contextlib
import getpass
import ipaddress
import os
import re
import socket
from collections import Counter
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

from ordertui.core.text import plain, redact, redact_typed
from ordertui.settings.config import Config
from ordertui.settings.tables import spelling

PUBLIC_SETTINGS = ("venue", "exchange", "network", "defaulttype", "read_only", "require_reason")
"""Settings whose values come from a short list, and say nothing about the trader."""

# These name no one, and masking them as words would garble ordinary sentences.
_COMMON_VALUES = ("default", "keyring", "true", "false", "main", "root", "user", "admin", "localhost")
_MARKET_SETTINGS = ("markets", "dexes", "contracts")
_SHORTEST_MASKED = 3
_PROXY_VARIABLES = ("https_proxy", "http_proxy", "all_proxy", "wss_proxy", "ws_proxy")

# Each pattern's group `value` is what is masked. Earlier ones win, since a label is never masked again.
_PRIVATE_SHAPES = (
    ("email", r"(?P<value>[\w.+-]+@[\w-]+(?:\.[\w-]+)+)"),
    ("address", r"(?i)\b(?P<value>0x[0-9a-f]{40})\b"),
    ("id", r"(?i)\b(?P<value>0x[0-9a-f]{2,}(?:(?:\.\.\.?|…)[0-9a-f]+)?)"),
    ("id", r"(?i)\b(?P<value>[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})\b"),
    # Up to the last quote, because a name may have an apostrophe.
    ("id", r"(?i)(?:account|vault|wallet)s? '(?P<value>.+)'"),
    ("id", r"(?i)(?:account|uid|user)[ _-]?(?:id)?['\"]?[ :=/]+['\"]?(?P<value>\d+)\b"),
    ("id", r"\bkey (?P<value>[0-9a-f]{8})\b"),
    # A sample has 9 for every digit, and that form is worth keeping.
    ("id", r"(?<![\d.])(?!9+(?!\d))(?P<value>\d{6,})"),
)
_IP_ADDRESS = re.compile(r"\b\d{1,3}(?:\.\d{1,3}){3}\b|(?<![\w:])[0-9a-fA-F]{0,4}(?::[0-9a-fA-F]{0,4}){2,7}(?![\w:])")
_WORD = re.compile(r"[\w+=-]+")
_SAMPLE_FORM = re.compile(r"[x9+=_-]+")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def host_in(value: str) -> str | None:
    """The host, if the value is a URL."""
    with contextlib.suppress(ValueError):
        if "://" in value:
            return urlsplit(value.strip()).hostname
    return None


class Mask:
    """Replaces secrets with `***`, and whatever identifies a person, a host or an account with a label."""

    def __init__(self, config: Config | None) -> None:
        self._labels: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._known: dict[str, str] = {}
        """The kind of each value that is known to be private, whatever its shape."""
        self._learn_this_host()
        if config is not None:
            for account in config.accounts:
                self._learn_settings(account.table)

    def __call__(self, line: str) -> str:
        line = plain(redact(line))
        home = os.path.expanduser("~")
        if len(home) > 1:
            line = re.sub(rf"{re.escape(home)}(?![\w.-])", "~", line)
        for kind, shape in _PRIVATE_SHAPES:
            line = self._mask_shape(kind, shape, line)
        line = _IP_ADDRESS.sub(self._mask_ip_address, line)
        for value in sorted(self._known, key=len, reverse=True):
            line = self._mask_shape(self._known[value], rf"(?i)(?<![\w<])(?P<value>{re.escape(value)})(?![\w>])", line)
        return _WORD.sub(_hide_if_like_a_key, line)

    def _mask_shape(self, kind: str, shape: str, line: str) -> str:
        def mask(found: re.Match[str]) -> str:
            before = line[found.start() : found.start("value")]
            after = line[found.end("value") : found.end()]
            return before + self._label(kind, found["value"]) + after

        return re.sub(shape, mask, line)

    def _mask_ip_address(self, found: re.Match[str]) -> str:
        try:
            address = ipaddress.ip_address(found[0])
        except ValueError:
            # Such as a time of day.
            return found[0]
        if address.is_loopback or address.is_unspecified:
            return found[0]
        return self._label("ip", found[0])

    def _label(self, kind: str, value: str) -> str:
        key = value.lower()
        if key not in self._labels:
            self._counts[kind] += 1
            self._labels[key] = f"<{kind}-{self._counts[kind]}>"
        return self._labels[key]

    def _learn(self, kind: str, value: str) -> None:
        value = value.strip()
        if len(value) >= _SHORTEST_MASKED and value.lower() not in _COMMON_VALUES and not is_loopback(value):
            self._known[value] = kind

    def _learn_this_host(self) -> None:
        with contextlib.suppress(OSError, KeyError):
            self._learn("user", getpass.getuser())
        self._learn("host", socket.gethostname())
        for name, value in os.environ.items():
            if name.lower() in _PROXY_VARIABLES:
                self._learn("host", host_in(value) or host_in(f"http://{value}") or "")

    def _learn_settings(self, table: Mapping[str, object]) -> None:
        for key, value in table.items():
            if spelling(key) not in (*PUBLIC_SETTINGS, *_MARKET_SETTINGS):
                self._learn_values([value])

    def _learn_values(self, values: Iterable[object]) -> None:
        for value in values:
            if isinstance(value, dict):
                self._learn_settings(value)
            elif isinstance(value, list):
                self._learn_values(value)
            elif isinstance(value, str | int) and not isinstance(value, bool):
                self._learn_text(str(value))

    def _learn_text(self, value: str) -> None:
        source, _, place = value.partition(":")
        if source.strip().lower() in ("file", "cmd"):
            # Errors quote these, and a command may hold a password or a vault's name.
            self._learn("source", place)
        elif host := host_in(value):
            self._learn("host", host)
        elif source.strip().lower() != "env":
            self._learn("setting", value)


def _hide_if_like_a_key(word: re.Match[str]) -> str:
    """For a secret that this process has not read, such as one that a venue has quoted."""
    if _SAMPLE_FORM.fullmatch(word[0]):
        return word[0]
    return redact_typed(word[0])
