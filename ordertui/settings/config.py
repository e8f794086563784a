"""Reads the config file. Each account and setting is judged by itself, so that a mistake stops only what it touches.

`read_only` and `require_reason` are the guards. A mistake that may be a misspelt or misplaced guard turns it on.
"""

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

_READ_ONLY = "read_only"
_REQUIRE_REASON = "require_reason"
_GUARDS = (_READ_ONLY, _REQUIRE_REASON)
READ_ONLY_FIELD = Field(_READ_ONLY, "", values.flag, False)
GUARD_FIELDS = (READ_ONLY_FIELD, Field(_REQUIRE_REASON, "", values.flag, False))

# How alike a key and a guard's name must be, from 0 to 1. A key that is wrong in any case may be far off. A key that
# could also be an account's name, or a venue's own setting, has to be close.
_LOOSE_LIKENESS = 0.6
_CLOSE_LIKENESS = 0.8
# A file that is not a config at all has a mistake on every line, and this many show the cause.
_MOST_MISTAKES_SHOWN = 5


def _syslog(value: object) -> str:
    address = values.text(value)
    syslog_address(address)  # Raises ValueError for a wrong one.
    return address


def _flag_or_auto(value: object) -> bool | None:
    if str(value).lower() == "auto":
        return None
    return values.flag(value)


_SECTIONS = ("accounts", "filters", "keys")
_COSMETIC_SETTINGS = ("keys", "theme", "ascii", "low_bandwidth")
_TOP_LEVEL_FIELDS = (
    *(Field(name, "") for name in _SECTIONS),
    Field("theme", ""),
    Field("ascii", "", _flag_or_auto),
    Field("low_bandwidth", "", _flag_or_auto),
    *GUARD_FIELDS,
    Field("syslog", "", _syslog),
)
_COMMON_ACCOUNT_FIELDS = (
    Field("venue", "the venue's name", lambda value: values.text(value).lower(), required=True),
    *GUARD_FIELDS,
)


class NoConfig(UsageError):
    """There is no config file, or it has no account."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"No accounts are set up in {path}.\n\n"
            "  ordertui demo    try the dashboard on simulated venues\n"
            "  ordertui init    add an account"
        )


@dataclass(frozen=True)
class AccountConfig:
    """One account's table in the config. The venue's own settings in it are checked later, by `settings`."""

    name: str
    path: Path
    venue: str = ""
    """Empty if a mistake hides it."""
    read_only: bool = False
    require_reason: bool = False
    table: Mapping[str, Any] = field(default_factory=dict)
    mistake: UsageError | None = None
    """Why the account cannot be used."""

    def settings(self, fields: Sequence[Field]) -> dict[str, Any]:
        """The account's values, checked against its venue's fields. Secrets stay references."""
        if self.mistake:
            raise self.mistake
        prefix = f"accounts.{self.name}."
        all_fields = (*_COMMON_ACCOUNT_FIELDS, *fields)
        account_names = {spelling(known.name) for known in all_fields}
        top_level_only = {known.name for known in _TOP_LEVEL_FIELDS} - account_names
        for key in self.table:
            if spelling(key) in top_level_only:
                advice = "Move it to the top of the file, above the first [heading]"
                raise ConfigError(self.path, prefix + key, f"is not a setting. {advice}")
        return tables.read_table(self.path, prefix, self.table, all_fields)


@dataclass
class Config:
    """All that a config file sets, and the mistakes that were found outside its accounts."""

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
    """Mistakes that stop no account, but make `kill` and `doctor` exit with 3."""
    blemishes: list[str] = field(default_factory=list)
    """Mistakes in how the dashboard looks, or in a comment. They change no exit code."""
    read_only_typo: UsageError | None = None
    """The mistake that turned `read_only` on, if one did."""

    def account(self, name: str) -> AccountConfig:
        """The account of this name, in any case. Raises UsageError if there is none, or it has a mistake."""
        by_name = {account.name.lower(): account for account in self.accounts}
        account = by_name.get(name.lower())
        if account is None:
            hint = did_you_mean(name, by_name) or f" Choose from {', '.join(by_name)}."
            raise UsageError(plain(f"{self.path} has no account named '{name}'.{hint}"))
        if account.mistake:
            raise account.mistake
        return account


def load_config(path: Path, venues: Collection[str]) -> Config:
    """Read the config, given the names of the installed venues. Raises only if no account can be found in it."""
    if not path.exists():
        raise NoConfig(path)
    document, harmless_errors = read_config_file(path)
    config = Config(path, blemishes=[str(error) for error in harmless_errors])
    _Reader(config, venues).read(document)
    if not config.accounts:
        if mistakes := config.mistakes + config.blemishes:
            raise UsageError("\n".join(mistakes[:_MOST_MISTAKES_SHOWN]))
        raise NoConfig(path)
    config.accounts = _without_duplicate_names(config.accounts)
    return config


class _Reader:
    """Fills a Config from a TOML document, and notes each mistake in it instead of raising."""

    def __init__(self, config: Config, venues: Collection[str]) -> None:
        self._config = config
        self._path = config.path
        self._venues = venues
        self._settings_seen: set[str] = set()

    def read(self, document: Mapping[str, Any]) -> None:
        for key, value in document.items():
            if misplaced := _misplaced_accounts(self._path, key, value):
                self._config.accounts += misplaced
                continue
            with self._noting_mistakes(key, value):
                self._read_top_level(key, value)

    def _read_top_level(self, key: str, value: object) -> None:
        # A section's entries are checked one by one, so that a bad entry does not spoil the others.
        if spelling(key) not in _SECTIONS or isinstance(value, Unreadable):
            tables.check_readable(self._path, key, value)
        known = tables.find_field(self._path, "", key, _TOP_LEVEL_FIELDS, self._settings_seen)
        if known.name in _SECTIONS:
            self._read_section(known.name, key, value)
        else:
            self._settings_seen.add(known.name)
            self._apply(known.name, tables.read_value(self._path, key, tables.parser_for(known), value))

    def _apply(self, name: str, value: Any) -> None:
        config = self._config
        match name:
            case "theme":
                config.theme = value
            case "ascii":
                config.ascii = value
            case "low_bandwidth":
                config.low_bandwidth = value
            case "syslog":
                config.syslog = value
            # A typo further up may have turned a guard on, and then it stays on.
            case "read_only":
                config.read_only |= value
            case "require_reason":
                config.require_reason |= value

    def _read_section(self, section: str, key: str, entries: Any) -> None:
        if not isinstance(entries, dict):
            tables.read_value(self._path, key, values.table, entries)  # Raises, with the advice that fits.
        for name, entry in entries.items():
            with self._noting_mistakes(f"{section}.{name}", entry):
                if section == "keys":
                    self._read_key_binding(name, entry)
                elif section == "filters":
                    self._read_filter(name, entry)
                else:
                    self._read_account(name, entry)

    def _read_key_binding(self, action: str, value: object) -> None:
        keys = tables.read_value(self._path, f"keys.{action}", values.text_list, value)
        self._config.keys[spelling(action)] = ",".join(keys)

    def _read_filter(self, name: str, value: object) -> None:
        filters = self._config.filters
        try:
            filters[name.lower()] = tables.read_value(self._path, f"filters.{name}", _stored_filter, value)
        except UsageError as error:
            filters.broken[name.lower()] = str(error)
            raise

    def _read_account(self, name: str, value: object) -> None:
        where = f"accounts.{name}"
        is_broken_account = isinstance(value, Unreadable) and _guard_close_to(name, value) is None
        if not isinstance(value, dict) and not is_broken_account:
            tables.check_readable(self._path, where, value)
            raise ConfigError(self._path, where, "must be a table: put each account under its own [accounts.NAME]")

        table = dict(value) if isinstance(value, dict) else {}
        try:
            tables.check_readable(self._path, where, value)
            account = self._sound_account(name, table)
        except UsageError as error:
            venue = _venue_in(table)
            if venue not in self._venues:
                venue = ""
            account = AccountConfig(tables.without_keys(name), self._path, venue, mistake=error)
        self._config.accounts.append(account)

    def _sound_account(self, name: str, table: dict[str, Any]) -> AccountConfig:
        """Raises UsageError for a mistake in the name, or in a setting that accounts have on every venue."""
        where = f"accounts.{name}"
        if not ACCOUNT_NAME.fullmatch(name):
            raise ConfigError(self._path, where, "needs a name made of letters, digits, '-', '_' and '.'")
        table = self._mend_require_reason(where, table)
        common = {key: value for key, value in table.items() if spelling(key) in ("venue", *_GUARDS)}
        settings = tables.read_table(self._path, f"{where}.", common, _COMMON_ACCOUNT_FIELDS)
        venue = _venue_in(table)
        if venue not in self._venues:
            problem = (
                f"is '{venue}', which is not installed.{did_you_mean(venue, self._venues)} "
                f"Installed venues: {', '.join(sorted(self._venues))}. "
                f'For an exchange that ccxt knows, write venue = "ccxt" and exchange = "{venue}"'
            )
            raise ConfigError(self._path, f"{where}.venue", problem)
        return AccountConfig(name, self._path, table=table, **settings)

    def _mend_require_reason(self, where: str, table: dict[str, Any]) -> dict[str, Any]:
        """A reason is never asked for before a kill, so a typo in that setting must not stop one either."""
        typos = [key for key, value in table.items() if _is_typo_for_require_reason(key, value)]
        if not typos:
            return table
        for key in typos:
            mistake = ConfigError(self._path, f"{where}.{key}", "counts as require_reason = true. Write that")
            self._config.mistakes.append(str(mistake))
        mended = {key: value for key, value in table.items() if key not in typos and spelling(key) != _REQUIRE_REASON}
        mended[_REQUIRE_REASON] = True
        return mended

    @contextlib.contextmanager
    def _noting_mistakes(self, key: str, value: object) -> Iterator[None]:
        try:
            yield
        except UsageError as error:
            self._note_mistake(key, value, str(error))

    def _note_mistake(self, key: str, value: object, text: str) -> None:
        config = self._config
        guards = _guards_meant(key, value)
        if _READ_ONLY in guards:
            text = f"{text.rstrip('.')}. It may be meant as read_only, so nothing can be cancelled until it is mended."
            config.read_only = True
            config.read_only_typo = UsageError(text)
        elif _REQUIRE_REASON in guards:
            text = f"{text.rstrip('.')}. It counts as require_reason until it is mended."
        if _REQUIRE_REASON in guards:
            config.require_reason = True

        top_level_key = spelling(key.partition(".")[0])
        if top_level_key in _COSMETIC_SETTINGS and not guards:
            config.blemishes.append(text)
        else:
            config.mistakes.append(text)


def _guards_meant(key: str, value: object) -> set[str]:
    """The guards that a wrong setting, or anything inside it, may have been meant to turn on."""
    is_filter_or_binding = key.startswith(("filters.", "keys."))
    guards = set()
    for where, leaf in tables.leaves(key, value):
        # A filter may well be named "only-bids". It is taken for a guard only if its value could be a guard's.
        if is_filter_or_binding and not isinstance(leaf, bool | Unreadable):
            continue
        if guard := _guard_loosely_like(where.rpartition(".")[2], leaf):
            guards.add(guard)
    return guards


def _guard_loosely_like(key: str, value: object) -> str | None:
    if _says(value, "false"):
        return None
    letters = re.sub("[^a-z]", "", key.lower())
    if "reason" in letters:
        return _REQUIRE_REASON
    if letters == "ro" or letters.startswith("read") or "only" in letters:
        return _READ_ONLY
    return nearest(spelling(key), _GUARDS, _LOOSE_LIKENESS)


def _guard_close_to(key: str, value: object) -> str | None:
    if _says(value, "false"):
        return None
    return nearest(spelling(key), _GUARDS, _CLOSE_LIKENESS)


def _is_typo_for_require_reason(key: str, value: object) -> bool:
    if spelling(key) == _REQUIRE_REASON and _says(value, "true"):
        return False
    return _guard_close_to(key, value) == _REQUIRE_REASON


def _says(value: object, word: str) -> bool:
    return str(value).strip().lower() == word


def _stored_filter(value: object) -> str:
    try:
        parsed = Filter.parse(values.text(value), stored=True)
    except UsageError as error:
        raise ValueError(f"is not a valid filter: {error}") from None
    if not parsed:
        raise ValueError("is empty, and would match everything")
    return str(parsed)


def _venue_in(table: Mapping[str, Any]) -> str:
    for key, value in table.items():
        if spelling(key) == "venue":
            return str(value).strip().lower()
    return ""


def _misplaced_accounts(path: Path, key: str, value: object) -> list[AccountConfig]:
    """Accounts under a heading such as `[acounts.htx]` or `[htx]`.

    They count as broken accounts, so that no listing passes for complete without them.
    """
    if spelling(key) in _SECTIONS or not isinstance(value, dict):
        return []
    tables_by_heading = {key: value}
    for name, inner in value.items():
        if isinstance(inner, dict):
            tables_by_heading[f"{key}.{name}"] = inner

    accounts = []
    for heading, table in tables_by_heading.items():
        name = tables.without_keys(heading.removeprefix(f"{key}."))
        if name and "venue" in map(spelling, table):
            mistake = ConfigError(path, f"[{heading}]", f"is not a heading. Write [accounts.{name}]")
            accounts.append(AccountConfig(name, path, mistake=mistake))
    return accounts


def _without_duplicate_names(accounts: Sequence[AccountConfig]) -> list[AccountConfig]:
    """Accounts whose names differ only in case become one broken account, because no filter could tell them apart."""
    by_name: dict[str, AccountConfig] = {}
    for account in accounts:
        name = account.name.lower()
        if name in by_name:
            twice = ConfigError(
                account.path, f"accounts.{account.name}", "is there twice, but for its case. Rename one"
            )
            by_name[name] = AccountConfig(account.name, account.path, mistake=account.mistake or twice)
        else:
            by_name[name] = account
    return list(by_name.values())
