"""Keeps a hold's uneventful orders in a temporary file, so that its memory stays flat and its JSON has them all."""

import contextlib
import tempfile
from collections.abc import Collection, Iterable, Iterator
from typing import IO, Any

import msgspec

from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.result import outcome_json

OrderName = tuple[str, str, str]
"""An order's account, family and id."""


def name_of(outcome: Outcome) -> OrderName:
    return outcome.order.account, outcome.order.family, outcome.order.id


class Spool:
    """A temporary file of orders, as they appear in the JSON. A spool that is not `wanted` drops them."""

    def __init__(self, *, wanted: bool) -> None:
        self.warning: str | None = None
        self.superseded: Collection[OrderName] = ()
        """Orders that came back after they were written, and that the result shows itself."""
        self._wanted = wanted
        self._file: IO[bytes] | None = None

    def add(self, outcomes: Iterable[Outcome]) -> None:
        if not self._wanted:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="ordertui-")  # noqa: SIM115
            for outcome in outcomes:
                self._file.write(msgspec.json.encode((name_of(outcome), outcome_json(outcome))) + b"\n")
        except OSError as error:
            self._wanted = False
            self.warning = f"some cancelled orders are only in the journal: no temporary file ({error.strerror})"

    def rows(self) -> Iterator[dict[str, Any]]:
        """The orders that were added. They can be read only once, since that closes the file."""
        if self._file is None:
            return
        with contextlib.suppress(OSError, msgspec.DecodeError), self._file as file:
            file.seek(0)
            for line in file:
                name, row = msgspec.json.decode(line, type=tuple[OrderName, dict[str, Any]])
                if name not in self.superseded:
                    yield row
