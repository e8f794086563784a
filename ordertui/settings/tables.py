"""Checks a table of the config against its fields."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean, plain
from ordertui.settings import secrets, values
from ordertui.settings.salvage import Unreadable

_KEY_SHAPED = re.compile(r"(?<![0-9a-f])[0-9a-f]{64}(?![0-9a-f])|ps_(live|test)_\w{16}_[\w-]*|-----BEGIN", re.I)
_PASTED = (
    "looks like a secret key, and secrets are never kept in the config. Remove it, then write "
    '"keyring" and run `ordertui login`, or use "env:NAME", "file:PATH" or "cmd:COMMAND"'
)


class ConfigError(UsageError):
    def __init__(self, path: Path, key: str, problem: str) -> None:
        super().__init__(without_keys(f"{path}: {key} {problem.rstrip('.')}").rstrip("."))


def without_keys(text: str) -> str:
    return plain(_KEY_SHAPED.sub("***", text))


def looks_like_key(value: str) -> bool:
    return not value.startswith("file:") and _KEY_SHAPED.search(value) is not None


def spelling(key: str) -> str:
    return re.sub(r"[-\s]", "_", key.strip().lower())


def check_readable(path: Path, key: str, value: object) -> None:
    """Refuses a value that is not TOML, or that holds a secret."""
    for where, leaf in leaves(key, value):
        if isinstance(leaf, Unreadable):
            raise leaf.error
        # An order's digest, which a filter may name, has the shape of a key.
        is_key = isinstance(leaf, str) and looks_like_key(leaf) and not where.lower().startswith("filters.")
        if is_key or (isinstance(leaf, int) and leaf >> 200 > 0):
            raise ConfigError(path, where, _PASTED)


def leaves(where: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(f"{where}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from leaves(where, item)
    else:
        yield where, value


def read_value(path: Path, key: str, parse: Callable[[Any], Any], value: object) -> Any:
    check_readable(path, key, value)
    try:
        return parse(value)
    except ValueError as error:
        raise ConfigError(path, key, str(error)) from None


def find_field(path: Path, prefix: str, key: str, fields: Sequence[Field], found: Mapping[str, Any]) -> Field:
    wanted = next((each for each in fields if spelling(each.name) == spelling(key)), None)
    if wanted is None:
        names = [each.name for each in fields]
        hint = did_you_mean(key, names) or f" Settings here are {', '.join(names)}."
        raise ConfigError(path, prefix + key, f"is not a setting.{hint}")
    if wanted.name in found:
        raise ConfigError(path, prefix + key, "is set twice, in different spellings. Remove one")
    return wanted


def read_table(path: Path, prefix: str, table: Mapping[str, Any], fields: Sequence[Field]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        wanted = find_field(path, prefix, key, fields, found)
        parse = secrets.reference if wanted.secret else wanted.parse or values.text
        found[wanted.name] = read_value(path, prefix + key, parse, value)
    for each in fields:
        if each.name not in found:
            if each.required and not each.secret:
                raise ConfigError(path, prefix + each.name, f'is missing. Add {each.name} = "..." ({each.help})')
            found[each.name] = secrets.KEYRING if each.secret and each.required else each.default
    return found
