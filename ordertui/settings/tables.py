"""Checks a table of the config against its fields."""

import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean, plain
from ordertui.settings import secrets, values
from ordertui.settings.salvage import Unreadable

# A wallet's private key, a Predictstreet API key, or a PEM block.
_KEY_SHAPED = re.compile(r"(?<![0-9a-f])[0-9a-f]{64}(?![0-9a-f])|ps_(live|test)_\w{16}_[\w-]*|-----BEGIN", re.I)
# TOML reads an unquoted 0x... as a number. An address has 160 bits and a private key 256, so this is between them.
_SMALLEST_KEY_AS_NUMBER = 1 << 200
_PASTED_KEY = (
    "looks like a secret key, and secrets are never kept in the config. Remove it, then write "
    '"keyring" and run `ordertui login`, or use "env:NAME", "file:PATH" or "cmd:COMMAND"'
)


class ConfigError(UsageError):
    """A mistake in one setting. The message names the file and the setting, and hides what is shaped like a secret."""

    def __init__(self, path: Path, key: str, problem: str) -> None:
        super().__init__(without_keys(f"{path}: {key} {problem.rstrip('.')}").rstrip("."))


def without_keys(text: str) -> str:
    """The text with anything that is shaped like a secret key hidden."""
    return plain(_KEY_SHAPED.sub("***", text))


def looks_like_key(value: str) -> bool:
    return not value.startswith("file:") and _KEY_SHAPED.search(value) is not None


def spelling(key: str) -> str:
    """The form in which settings' names are compared: `Private-Key` is `private_key`."""
    return re.sub(r"[-\s]", "_", key.strip().lower())


def check_readable(path: Path, key: str, value: object) -> None:
    """Refuse a value that is not TOML, or that holds a secret."""
    for where, leaf in leaves(key, value):
        if isinstance(leaf, Unreadable):
            raise leaf.error
        if _is_pasted_key(where, leaf):
            raise ConfigError(path, where, _PASTED_KEY)


def _is_pasted_key(where: str, leaf: object) -> bool:
    if isinstance(leaf, int):
        return leaf >= _SMALLEST_KEY_AS_NUMBER
    # An order's digest, which a filter may name, has the shape of a key.
    if where.lower().startswith("filters."):
        return False
    return isinstance(leaf, str) and looks_like_key(leaf)


def leaves(where: str, value: object) -> Iterator[tuple[str, object]]:
    """Each single value inside nested tables and lists, with its dotted key."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(f"{where}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from leaves(where, item)
    else:
        yield where, value


def parser_for(field: Field) -> Callable[[Any], Any]:
    """The parser of a field's value in the config. For a secret, that value is a reference."""
    if field.secret:
        return secrets.reference
    return field.parse or values.text


def read_value(path: Path, key: str, parse: Callable[[Any], Any], value: object) -> Any:
    check_readable(path, key, value)
    try:
        return parse(value)
    except ValueError as error:
        raise ConfigError(path, key, str(error)) from None


def find_field(path: Path, prefix: str, key: str, fields: Sequence[Field], already_set: Container[str]) -> Field:
    """The field that a key names. Raises ConfigError if there is none, or if another spelling has set it."""
    for field in fields:
        if spelling(field.name) != spelling(key):
            continue
        if field.name in already_set:
            raise ConfigError(path, prefix + key, "is set twice, in different spellings. Remove one")
        return field
    names = [field.name for field in fields]
    hint = did_you_mean(key, names) or f" Settings here are {', '.join(names)}."
    raise ConfigError(path, prefix + key, f"is not a setting.{hint}")


def read_table(path: Path, prefix: str, table: Mapping[str, Any], fields: Sequence[Field]) -> dict[str, Any]:
    """The value of every field, from the table or else by default."""
    settings: dict[str, Any] = {}
    for key, value in table.items():
        field = find_field(path, prefix, key, fields, settings)
        settings[field.name] = read_value(path, prefix + key, parser_for(field), value)
    for field in fields:
        if field.name in settings:
            continue
        if not field.required:
            settings[field.name] = field.default
        elif field.secret:
            settings[field.name] = secrets.KEYRING
        else:
            raise ConfigError(path, prefix + field.name, f'is missing. Add {field.name} = "..." ({field.help})')
    return settings
