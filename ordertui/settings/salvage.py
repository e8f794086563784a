"""Reads a config that may not be valid TOML, so that one bad line spoils only its own account or setting."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.settings.files import parse_toml, read_document

# A line that starts with a bracket and is not a row of a list, or an account's heading that has lost its first bracket.
_HEADING = re.compile(r"\s*(?:\[(?![^#]*,\s*(?:#|$))|accounts\s*\.[^=]*$)", re.IGNORECASE)
# One part of a dotted key, in quotes or bare.
_KEY_PART = re.compile(r"""["']([^"']*)["']|([^.\[\]"'“”‘’]+)""")
_COMMENT = re.compile(r"""(?m)#[^\n"']*$|^\s*?#.*$""")
_OPENS_MULTILINE_VALUE = re.compile(r"""=\s*(\[|\"{3}|'{3})""")
# What decoding leaves in place of bytes that are not text.
_REPLACEMENT_CHARACTER = "\ufffd"
# Salvaging parses the file once for each line, so these two limits, both in lines, bound its time.
_LONGEST_VALUE = 40
_LONGEST_FILE = 5000
# Characters of a key that an error repeats, which are too few to give away a secret that was pasted as one.
_KEY_SHOWN = 20

KeyPath = tuple[str, ...]
"""The parts of a dotted key: `accounts.htx` is ("accounts", "htx")."""

_UNKNOWN_KEY: KeyPath = ("?",)


@dataclass(frozen=True)
class Unreadable:
    """A marker in the document for a value or a table that could not be read."""

    error: UsageError


def read_config_file(path: Path) -> tuple[dict[str, Any], list[UsageError]]:
    """Return the document, and the errors that no `Unreadable` in it stands for."""
    harmless_errors: list[UsageError] = []
    try:
        text = read_document(path)
    except UsageError as error:
        harmless_errors.append(error)
        text = _read_despite_bad_bytes(path)
    try:
        return parse_toml(path, text), harmless_errors
    except UsageError as error:
        lines = text.split("\n")
        if len(lines) > _LONGEST_FILE:
            raise
        salvage = _Salvage(path, lines)
        salvage.read()
        if not salvage.lost_something:
            harmless_errors.append(error)
        return salvage.document, harmless_errors


def _read_despite_bad_bytes(path: Path) -> str:
    """The text, in which bad bytes leave a comment valid and make any other line invalid."""
    text = read_document(path, errors="replace")
    text = _COMMENT.sub(lambda comment: comment[0].replace(_REPLACEMENT_CHARACTER, "?"), text)
    # TOML refuses a control character. A guess at the value might name another file or account.
    return text.replace(_REPLACEMENT_CHARACTER, "\0")


def _key_path(text: str) -> KeyPath:
    """The best guess at the key or heading that the text gives."""
    parts = []
    for quoted, bare in _KEY_PART.findall(text.partition("#")[0]):
        if part := (quoted or bare).strip():
            parts.append(part)
    return tuple(parts) or _UNKNOWN_KEY


class _Salvage:
    """Builds a document from the parts of a file that are valid TOML. Lines are numbered from 0."""

    def __init__(self, path: Path, lines: Sequence[str]) -> None:
        self.document: dict[str, Any] = {}
        self.lost_something = False
        self._path = path
        self._lines = lines

    def read(self) -> None:
        lines_by_account: dict[KeyPath, list[int]] = {}
        for heading, line_numbers in self._sections():
            if not heading:
                self._read_line_by_line(heading, line_numbers)
            elif len(heading) > 1 and heading[0].lower() == "accounts":
                lines_by_account.setdefault(heading[:2], []).extend(line_numbers)
            else:
                self._read_line_by_line(heading, line_numbers[1:])
        # An account is whole or nothing: the line that is lost may be the one that makes it read-only.
        for account, line_numbers in lines_by_account.items():
            try:
                self._merge((), self._parse(line_numbers))
            except UsageError as error:
                self._mark_unreadable(account, error)

    def _sections(self) -> list[tuple[KeyPath, list[int]]]:
        """Each heading with its lines, its own included. The top of the file has the empty heading."""
        line_numbers: list[int] = []
        sections: list[tuple[KeyPath, list[int]]] = [((), line_numbers)]
        for number, line in enumerate(self._lines):
            if _HEADING.match(line):
                line_numbers = []
                sections.append((_key_path(line), line_numbers))
            line_numbers.append(number)
        return sections

    def _parse(self, line_numbers: Sequence[int]) -> dict[str, Any]:
        """Parse only these lines. The others are left blank, so that an error gives the right line."""
        lines = [""] * (max(line_numbers) + 1)
        for number in line_numbers:
            lines[number] = self._lines[number]
        return parse_toml(self._path, "\n".join(lines) + "\n")

    def _read_line_by_line(self, heading: KeyPath, line_numbers: list[int]) -> None:
        while line_numbers:
            lines_used = self._read_next_setting(heading, line_numbers)
            line_numbers = line_numbers[lines_used:]

    def _read_next_setting(self, heading: KeyPath, line_numbers: Sequence[int]) -> int:
        """Read the setting that starts on the first of these lines, and return how many lines it has."""
        try:
            self._merge(heading, self._parse(line_numbers[:1]))
        except UsageError as error:
            if lines_used := self._read_multiline_value(heading, line_numbers):
                return lines_used
            key = re.split("[=:]", self._lines[line_numbers[0]])[0]
            self._mark_unreadable((*heading, *_key_path(key)), error)
        return 1

    def _read_multiline_value(self, heading: KeyPath, line_numbers: Sequence[int]) -> int:
        """Return how many lines the value has, or 0 if no such value starts here."""
        if not _OPENS_MULTILINE_VALUE.search(self._lines[line_numbers[0]]):
            return 0
        for length in range(2, min(len(line_numbers), _LONGEST_VALUE) + 1):
            with contextlib.suppress(UsageError):
                self._merge(heading, self._parse(line_numbers[:length]))
                return length
        return 0

    def _merge(self, parent: KeyPath, values: dict[str, Any]) -> None:
        for key, value in values.items():
            if isinstance(value, dict) and value:
                self._merge((*parent, key), value)
                continue
            table = self._table_at(parent)
            if table is None:
                continue
            if key not in table:
                table[key] = value
            elif table[key] is not value:
                twice = UsageError(f"{self._path}: {key[:_KEY_SHOWN]} is set twice. Remove one.")
                self._mark_unreadable((*parent, key), twice)

    def _mark_unreadable(self, key_path: KeyPath, error: UsageError) -> None:
        """Mark the value, or the whole account if the value is part of one."""
        self.lost_something = True
        if key_path[0].lower() == "accounts":
            key_path = key_path[:2]
        table = self._table_at(key_path[:-1])
        if table is not None:
            table[key_path[-1]] = Unreadable(error)

    def _table_at(self, key_path: KeyPath) -> dict[str, Any] | None:
        """The table, which is made if it is missing. None if something that is not a table is in the way."""
        table = self.document
        for key in key_path:
            inner = table.setdefault(key, {})
            if not isinstance(inner, dict):
                return None
            table = inner
        return table
