"""Reads and checks the config file. docs/configuration.md describes it."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.core.errors import UsageError
from ordertui.core.journal.sinks import syslog_address
from ordertui.core.orders.filter import Filter
from ordertui.core.text import did_you_mean, plain
from ordertui.settings import secrets, values
from ordertui.settings.files import read_toml

ACCOUNT_NAME = re.compile(r"\w[\w.-]*")
_KEY_SHAPED = re.compile(r"(?<![0-9a-f])[0-9a-f]{64}(?![0-9a-f])|ps_(live|test)_\w{16}_|-----BEGIN", re.I)


def _syslog(value: object) -> str:
    syslog_address(values.text(value))
    return values.text(value)


def _automatic_flag(value: object) -> bool | None:
    return None if str(value).lower() == "auto" else values.flag(value)


_TOP = (
    Field("accounts", "", values.table, {}),
    Field("filters", "", values.table, {}),
    Field("keys", "", values.table, {}),
    Field("theme", "", default="dark"),
    Field("ascii", "", _automatic_flag),
    Field("low_bandwidth", "", _automatic_flag),
    Field("read_only", "", values.flag, False),
    Field("require_reason", "", values.flag, False),
    Field("syslog", "", _syslog),
)
_EVERY_ACCOUNT = (
    Field("venue", "the venue's name", lambda value: values.text(value).lower(), required=True),
    Field("read_only", "", values.flag, False),
    Field("require_reason", "", values.flag, False),
)


class ConfigError(UsageError):
    def __init__(self, path: Path, key: str, problem: str) -> None:
        super().__init__(plain(_KEY_SHAPED.sub("***", f"{path}: {key} {problem.rstrip('.')}").rstrip(".")))


class NoConfig(UsageError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"No accounts are set up in {path}.\n\n"
            "  ordertui demo    try the dashboard on simulated venues\n"
            "  ordertui init    add an account"
        )


@dataclass(frozen=True)
class AccountConfig:
    name: str
    venue: str
    read_only: bool
    require_reason: bool
    path: Path
    table: Mapping[str, Any]

    def settings(self, fields: Sequence[Field]) -> dict[str, Any]:
        """The account's values, checked against its venue's fields. Secrets stay references."""
        return _read_table(self.path, f"accounts.{self.name}.", self.table, (*_EVERY_ACCOUNT, *fields))


@dataclass(frozen=True)
class Config:
    path: Path
    accounts: Sequence[AccountConfig] = ()
    filters: Mapping[str, str] = field(default_factory=dict)
    keys: Mapping[str, str] = field(default_factory=dict)
    theme: str = "dark"
    ascii: bool | None = None
    low_bandwidth: bool | None = None
    read_only: bool = False
    require_reason: bool = False
    syslog: str | None = None

    def account(self, name: str) -> AccountConfig:
        by_name = {account.name.lower(): account for account in self.accounts}
        if name.lower() not in by_name:
            hint = did_you_mean(name, by_name) or f" Choose from {', '.join(by_name)}."
            raise UsageError(plain(f"{self.path} has no account named '{name}'.{hint}"))
        return by_name[name.lower()]


def load_config(path: Path, venues: Collection[str]) -> Config:
    if not path.exists():
        raise NoConfig(path)
    document = read_toml(path)
    if pasted := next(_pasted_keys(document), None):
        raise ConfigError(
            path,
            pasted,
            "looks like a secret key, and secrets are never kept in the config. Remove it, then write "
            '"keyring" and run `ordertui login`, or use "env:NAME", "file:PATH" or "cmd:COMMAND"',
        )
    top = _read_table(path, "", document, _TOP)
    accounts = [_read_account(path, name, table, venues) for name, table in top["accounts"].items()]
    if not accounts:
        raise NoConfig(path)
    names = [account.name.lower() for account in accounts]
    if twin := next((name for name in names if names.count(name) > 1), None):
        raise ConfigError(path, f"accounts.{twin}", "is there twice, differing only in case. Rename one")
    filters = {name.lower(): _parse(path, f"filters.{name}", _filter, text) for name, text in top["filters"].items()}
    keys = {_spelling(name): _parse(path, f"keys.{name}", _keys, key) for name, key in top["keys"].items()}
    top.update(accounts=accounts, filters=filters, keys=keys)
    return Config(path, **top)


def _filter(value: object) -> str:
    try:
        parsed = Filter.parse(values.text(value))
    except UsageError as error:
        raise ValueError(f"is not a valid filter: {error}") from None
    if not parsed:
        raise ValueError("is empty, and would match everything")
    return str(parsed)


def _keys(value: object) -> str:
    return ",".join(values.text_list(value))


def _read_account(path: Path, name: str, table: object, venues: Collection[str]) -> AccountConfig:
    where = f"accounts.{name}"
    if not isinstance(table, dict):
        raise ConfigError(path, where, "must be a table: put each account under its own [accounts.NAME]")
    if not ACCOUNT_NAME.fullmatch(name):
        raise ConfigError(path, where, "needs a name made of letters, digits, '-', '_' and '.'")
    common = {key: value for key, value in table.items() if _spelling(key) in {f.name for f in _EVERY_ACCOUNT}}
    found = _read_table(path, f"{where}.", common, _EVERY_ACCOUNT)
    if found["venue"] not in venues:
        installed = f"Installed venues: {', '.join(sorted(venues))}"
        problem = f"is '{found['venue']}', which is not installed.{did_you_mean(found['venue'], venues)} {installed}"
        raise ConfigError(path, f"{where}.venue", problem)
    return AccountConfig(name, path=path, table=table, **found)


def _spelling(key: str) -> str:
    return re.sub(r"[-\s]", "_", key.strip().lower())


def _read_table(path: Path, prefix: str, table: Mapping[str, Any], fields: Sequence[Field]) -> dict[str, Any]:
    by_spelling = {_spelling(each.name): each for each in fields}
    found: dict[str, Any] = {}
    for key, value in table.items():
        wanted = by_spelling.get(_spelling(key))
        if wanted is None:
            names = [each.name for each in fields]
            hint = did_you_mean(key, names) or f" Settings here are {', '.join(names)}."
            if prefix and any(_spelling(key) == each.name for each in _TOP):
                hint = " Move it to the top of the file, above the first [heading]."
            raise ConfigError(path, prefix + key, f"is not a setting.{hint}")
        if wanted.name in found:
            raise ConfigError(path, prefix + key, "is set twice, in different spellings. Remove one")
        parse = secrets.reference if wanted.secret else wanted.parse or values.text
        found[wanted.name] = _parse(path, prefix + key, parse, value)
    for each in fields:
        if each.name not in found:
            if each.required and not each.secret:
                raise ConfigError(path, prefix + each.name, f'is missing. Add {each.name} = "..." ({each.help})')
            found[each.name] = secrets.KEYRING if each.secret and each.required else each.default
    return found


def _parse(path: Path, key: str, parse: Callable[[Any], Any], value: object) -> Any:
    try:
        return parse(value)
    except ValueError as error:
        raise ConfigError(path, key, str(error)) from None


def looks_like_key(value: str) -> bool:
    return not value.startswith("file:") and _KEY_SHAPED.search(value) is not None


def _pasted_keys(value: object, where: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _pasted_keys(item, f"{where}.{key}" if where else key)
    elif isinstance(value, list):
        for item in value:
            yield from _pasted_keys(item, where)
    elif isinstance(value, int) and value >> 200:
        yield where
    # An order's digest, which a filter may name, has the shape of a key.
    elif isinstance(value, str) and not where.startswith("filters."):
        yield from [where] if looks_like_key(value) else []
