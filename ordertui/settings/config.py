"""Reads the config file, and judges each account and setting by itself. docs/configuration.md describes it."""

import contextlib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.core.errors import UsageError
from ordertui.core.journal.sinks import syslog_address
from ordertui.core.orders.filter import Filter, NamedFilters
from ordertui.core.text import did_you_mean, nearest, plain
from ordertui.settings import tables, values
from ordertui.settings.salvage import Unreadable, read_config_file
from ordertui.settings.tables import ConfigError, spelling

ACCOUNT_NAME = re.compile(r"\w[\w.-]*")
_READ_ONLY, _REQUIRE_REASON = _GUARDS = ("read_only", "require_reason")


def _syslog(value: object) -> str:
    syslog_address(values.text(value))
    return values.text(value)


def _automatic_flag(value: object) -> bool | None:
    return None if str(value).lower() == "auto" else values.flag(value)


_TABLES = ("accounts", "filters", "keys")
_LOOKS = ("keys", "theme", "ascii", "low_bandwidth")
_TOP = (
    *(Field(name, "") for name in _TABLES),
    Field("theme", ""),
    Field("ascii", "", _automatic_flag),
    Field("low_bandwidth", "", _automatic_flag),
    *(Field(name, "", values.flag) for name in _GUARDS),
    Field("syslog", "", _syslog),
)
_EVERY_ACCOUNT = (
    Field("venue", "the venue's name", lambda value: values.text(value).lower(), required=True),
    *(Field(name, "", values.flag, False) for name in _GUARDS),
)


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
    path: Path
    venue: str = ""
    """Empty if a mistake hides it."""
    read_only: bool = False
    require_reason: bool = False
    table: Mapping[str, Any] = field(default_factory=dict)
    mistake: UsageError | None = None

    def settings(self, fields: Sequence[Field]) -> dict[str, Any]:
        """The account's values, checked against its venue's fields. Secrets stay references."""
        if self.mistake:
            raise self.mistake
        prefix, every = f"accounts.{self.name}.", (*_EVERY_ACCOUNT, *fields)
        strays = {each.name for each in _TOP} - {spelling(each.name) for each in every}
        if key := next((key for key in self.table if spelling(key) in strays), None):
            advice = "Move it to the top of the file, above the first [heading]"
            raise ConfigError(self.path, prefix + key, f"is not a setting. {advice}")
        return tables.read_table(self.path, prefix, self.table, every)


@dataclass
class Config:
    path: Path
    accounts: list[AccountConfig] = field(default_factory=list)
    filters: NamedFilters = field(default_factory=NamedFilters)
    keys: dict[str, str] = field(default_factory=dict)
    theme: str = "dark"
    ascii: bool | None = None
    low_bandwidth: bool | None = None
    read_only: bool = False
    require_reason: bool = False
    syslog: str | None = None
    mistakes: list[str] = field(default_factory=list)
    """Those that stop no account."""
    blemishes: list[str] = field(default_factory=list)
    """Mistakes in how the dashboard looks, or in a comment."""
    read_only_typo: UsageError | None = None

    def account(self, name: str) -> AccountConfig:
        by_name = {account.name.lower(): account for account in self.accounts}
        if name.lower() not in by_name:
            hint = did_you_mean(name, by_name) or f" Choose from {', '.join(by_name)}."
            raise UsageError(plain(f"{self.path} has no account named '{name}'.{hint}"))
        if mistake := by_name[name.lower()].mistake:
            raise mistake
        return by_name[name.lower()]


def load_config(path: Path, venues: Collection[str]) -> Config:
    """Raises only if the file holds no account at all."""
    if not path.exists():
        raise NoConfig(path)
    document, harmless = read_config_file(path)
    config = Config(path, blemishes=list(map(str, harmless)))
    seen: dict[str, None] = {}
    for key, value in document.items():
        if lost := _accounts_out_of_place(path, key, value):
            config.accounts += lost
            continue
        with _noting_mistakes(config, key, value):
            if spelling(key) not in _TABLES or isinstance(value, Unreadable):
                tables.check_readable(path, key, value)
            wanted = tables.find_field(path, "", key, _TOP, seen)
            if wanted.name not in _TABLES:
                seen[wanted.name] = None
                found = tables.read_value(path, key, wanted.parse or values.text, value)
                # A typo above may have raised this guard already.
                setattr(config, wanted.name, found or getattr(config, wanted.name) if wanted.name in _GUARDS else found)
            else:
                entries = value if isinstance(value, dict) else tables.read_value(path, key, values.table, value)
                for name, entry in entries.items():
                    _read_entry(config, wanted.name, name, entry, venues)
    if not config.accounts:
        raise UsageError("\n".join(each[:5])) if (each := config.mistakes + config.blemishes) else NoConfig(path)
    config.accounts = _without_namesakes(config.accounts)
    return config


@contextlib.contextmanager
def _noting_mistakes(config: Config, key: str, value: object) -> Iterator[None]:
    """A mistake that may be a misspelt or misplaced guard counts as that guard."""
    try:
        yield
    except UsageError as error:
        is_entry = key.startswith(("filters.", "keys."))
        settings = [
            each for each in tables.leaves(key, value) if not is_entry or isinstance(each[1], bool | Unreadable)
        ]
        guards = {_guard_meant(where.rpartition(".")[2], leaf) for where, leaf in settings}
        text = str(error)
        if _READ_ONLY in guards:
            text = f"{text.rstrip('.')}. It may be meant as read_only, so nothing can be cancelled until it is mended."
            config.read_only, config.read_only_typo = True, UsageError(text)
        elif _REQUIRE_REASON in guards:
            text = f"{text.rstrip('.')}. It counts as require_reason until it is mended."
        config.require_reason |= _REQUIRE_REASON in guards
        is_looks = spelling(key.partition(".")[0]) in _LOOKS and not any(guards)
        (config.blemishes if is_looks else config.mistakes).append(text)


def _guard_meant(key: str, value: object, cutoff: float = 0.6) -> str | None:
    if str(value).strip().lower() == "false":
        return None
    letters = re.sub("[^a-z]", "", key.lower())
    if cutoff < 0.8 and (letters == "ro" or re.search("^read|only|reason", letters)):
        return _REQUIRE_REASON if "reason" in letters else _READ_ONLY
    return nearest(spelling(key), _GUARDS, cutoff)


def _read_entry(config: Config, section: str, name: str, value: object, venues: Collection[str]) -> None:
    path, where = config.path, f"{section}.{name}"
    with _noting_mistakes(config, where, value):
        if section == "keys":
            config.keys[spelling(name)] = ",".join(tables.read_value(path, where, values.text_list, value))
        elif section == "filters":
            try:
                config.filters[name.lower()] = tables.read_value(path, where, _filter, value)
            except UsageError as error:
                config.filters.broken[name.lower()] = str(error)
                raise
        elif isinstance(value, dict) or (isinstance(value, Unreadable) and not _guard_meant(name, value, 0.8)):
            config.accounts.append(_read_account(config, name, value, venues))
        else:
            tables.check_readable(path, where, value)
            raise ConfigError(path, where, "must be a table: put each account under its own [accounts.NAME]")


def _filter(value: object) -> str:
    try:
        parsed = Filter.parse(values.text(value), stored=True)
    except UsageError as error:
        raise ValueError(f"is not a valid filter: {error}") from None
    if not parsed:
        raise ValueError("is empty, and would match everything")
    return str(parsed)


def _read_account(config: Config, name: str, value: Any, venues: Collection[str]) -> AccountConfig:
    path, where = config.path, f"accounts.{name}"
    table = dict(value) if isinstance(value, dict) else {}
    venue = next((str(each).strip().lower() for key, each in table.items() if spelling(key) == "venue"), "")
    try:
        tables.check_readable(path, where, value)
        if not ACCOUNT_NAME.fullmatch(name):
            raise ConfigError(path, where, "needs a name made of letters, digits, '-', '_' and '.'")
        # A reason is never asked before a kill, so a typo in that setting must not stop one either.
        for key in [key for key in table if _is_typo_for_reason(key, table[key])]:
            config.mistakes.append(
                str(ConfigError(path, f"{where}.{key}", "counts as require_reason = true. Write that"))
            )
            table = {
                other: each for other, each in table.items() if other != key and spelling(other) != _REQUIRE_REASON
            }
            table[_REQUIRE_REASON] = True
        common = {key: each for key, each in table.items() if spelling(key) in ("venue", *_GUARDS)}
        found = tables.read_table(path, f"{where}.", common, _EVERY_ACCOUNT)
        if venue not in venues:
            installed = f"Installed venues: {', '.join(sorted(venues))}"
            problem = f"is '{venue}', which is not installed.{did_you_mean(venue, venues)} {installed}"
            problem += f'. For an exchange that ccxt knows, write venue = "ccxt" and exchange = "{venue}"'
            raise ConfigError(path, f"{where}.venue", problem)
    except UsageError as error:
        return AccountConfig(tables.without_keys(name), path, venue * (venue in venues), mistake=error)
    return AccountConfig(name, path, table=table, **found)


def _is_typo_for_reason(key: str, value: object) -> bool:
    is_right = spelling(key) == _REQUIRE_REASON and str(value).strip().lower() == "true"
    return not is_right and _guard_meant(key, value, 0.8) == _REQUIRE_REASON


def _accounts_out_of_place(path: Path, key: str, value: object) -> list[AccountConfig]:
    """Under `[acounts.htx]` or `[htx]`. They count as accounts, so that no listing passes for complete without them."""
    if spelling(key) in _TABLES or not isinstance(value, dict):
        return []
    tables_in_it = {f"{key}.{name}": table for name, table in value.items() if isinstance(table, dict)}
    return [
        AccountConfig(name, path, mistake=ConfigError(path, f"[{where}]", f"is not a heading. Write [accounts.{name}]"))
        for where, table in {key: value, **tables_in_it}.items()
        if "venue" in map(spelling, table) and (name := tables.without_keys(where.removeprefix(f"{key}.")))
    ]


def _without_namesakes(accounts: Sequence[AccountConfig]) -> list[AccountConfig]:
    by_name: dict[str, AccountConfig] = {}
    for each in accounts:
        if by_name.setdefault(each.name.lower(), each) is not each:
            twice = ConfigError(each.path, f"accounts.{each.name}", "is there twice, but for its case. Rename one")
            by_name[each.name.lower()] = AccountConfig(each.name, each.path, mistake=each.mistake or twice)
    return list(by_name.values())
