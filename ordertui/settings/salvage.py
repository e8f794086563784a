"""Reads a config that may not be valid TOML, so that one bad line spoils only its own account or setting."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.settings.files import parse_toml, read_document

# Also a heading that has lost its first bracket.
_HEADING = re.compile(r"\s*(?:\[(?![^#]*,\s*(?:#|$))|accounts\s*\.[^=]*$)", re.IGNORECASE)
_KEY_PART = re.compile(r"""["']([^"']*)["']|([^.\[\]"'“”‘’]+)""")
_NOT_TEXT = "\ufffd"
_LONGEST_VALUE = 40
_MOST_LINES = 5000

Place = tuple[str, ...]


@dataclass(frozen=True)
class Unreadable:
    """Stands where a value or a table could not be read."""

    error: UsageError


def read_config_file(path: Path) -> tuple[dict[str, Any], list[UsageError]]:
    """The document, and mistakes that cost it nothing."""
    harmless: list[UsageError] = []
    try:
        lines = read_document(path).split("\n")
    except UsageError as error:
        harmless.append(error)
        # A control character makes a value invalid, where a guess at it might name another file or account.
        uncommented = re.sub(r"""(?m)#[^\n"']*$|^\s*?#.*$""", _blank, read_document(path, "replace"))
        lines = uncommented.replace(_NOT_TEXT, "\0").split("\n")
    try:
        return parse_toml(path, "\n".join(lines)), harmless
    except UsageError as error:
        if len(lines) > _MOST_LINES:
            raise
        salvage = _Salvage(path, lines)
        return salvage.document, harmless + [error] * (not salvage.lost_something)


def _blank(comment: re.Match[str]) -> str:
    return comment[0].replace(_NOT_TEXT, "?")


def _place(text: str) -> Place:
    parts = ((quoted or bare).strip() for quoted, bare in _KEY_PART.findall(text.partition("#")[0]))
    return tuple(filter(None, parts))


class _Salvage:
    def __init__(self, path: Path, lines: Sequence[str]) -> None:
        self.document: dict[str, Any] = {}
        self.lost_something = False
        self._path, self._lines = path, lines
        accounts: dict[Place, list[int]] = {}
        for heading, numbers in self._sections():
            if len(heading) > 1 and heading[0].lower() == "accounts":
                accounts.setdefault(heading[:2], []).extend(numbers)
            else:
                self._read_line_by_line(heading, numbers[bool(heading) :])
        # An account is whole or nothing: the line that is lost may be the one that makes it read-only.
        for place, numbers in accounts.items():
            try:
                self._merge((), self._parse(numbers))
            except UsageError as error:
                self._spoil(place, error)

    def _sections(self) -> list[tuple[Place, list[int]]]:
        sections: list[tuple[Place, list[int]]] = [((), [])]
        for number, line in enumerate(self._lines):
            if _HEADING.match(line):
                sections.append((_place(line) or ("?",), []))
            sections[-1][1].append(number)
        return sections

    def _parse(self, numbers: Sequence[int]) -> dict[str, Any]:
        """The other lines are left blank, so that an error gives the right line."""
        wanted = set(numbers)
        kept = (self._lines[number] * (number in wanted) for number in range(max(numbers) + 1))
        return parse_toml(self._path, "\n".join(kept) + "\n")

    def _read_line_by_line(self, heading: Place, numbers: list[int]) -> None:
        while numbers:
            taken = 1
            try:
                self._merge(heading, self._parse(numbers[:1]))
            except UsageError as error:
                taken = self._read_long_value(heading, numbers)
                if not taken:
                    key = re.split("[=:]", self._lines[numbers[0]])[0]
                    self._spoil((*heading, *(_place(key) or ("?",))), error)
            del numbers[: taken or 1]

    def _read_long_value(self, heading: Place, numbers: Sequence[int]) -> int:
        is_open = re.search(r"""=\s*(\[|\"{3}|'{3})""", self._lines[numbers[0]])
        for length in range(2, min(len(numbers), _LONGEST_VALUE) + 1) if is_open else ():
            with contextlib.suppress(UsageError):
                self._merge(heading, self._parse(numbers[:length]))
                return length
        return 0

    def _merge(self, place: Place, values: dict[str, Any]) -> None:
        for key, value in values.items():
            if isinstance(value, dict) and value:
                self._merge((*place, key), value)
            elif (table := self._table(place)) is not None and table.setdefault(key, value) is not value:
                self._spoil((*place, key), UsageError(f"{self._path}: {key[:20]} is set twice. Remove one."))

    def _spoil(self, place: Place, error: UsageError) -> None:
        self.lost_something = True
        place = place[:2] if place[0].lower() == "accounts" else place
        if (table := self._table(place[:-1])) is not None:
            table[place[-1]] = Unreadable(error)

    def _table(self, place: Place) -> dict[str, Any] | None:
        table = self.document
        for key in place:
            if not isinstance(table := table.setdefault(key, {}), dict):
                return None
        return table
