"""Reads the journal back as interventions."""

import contextlib
import os
import re
import socket
import time
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from ordertui.core.errors import OrdertuiError
from ordertui.core.journal.followed_file import FollowedFile
from ordertui.core.orders.order import id_within

# No intervention runs this long, so one that seems to has died, on whatever host.
_LONGEST_RUN = 3600.0
# A hold writes a record at least every 20 s.
_LONGEST_SILENCE = 120.0
STARTS, ENDS = ("intent", "hold", "holding"), ("end", "hold_end")
_BLOCK, _LONGEST_HEAD = 1 << 20, 200
_INTENT = re.compile(rb'\n{"v": ?\d+, ?"type": ?"(?:intent|hold)", ?"id": ?"([^"]+)"')
_HEAD = re.compile(rb'{"v": ?\d+, ?"type": ?"(\w+)", ?"id": ?"([^"]+)"')


class Record(msgspec.Struct):
    """One line. Fields and types that this release does not know are ignored."""

    v: int
    type: str
    id: str
    time: datetime
    user: str = ""
    host: str = ""
    ssh_client: str | None = None
    pid: int = 0
    action: str = ""
    reason: str | None = None
    filter: str = ""
    keep_stops: bool = False
    accounts: list[dict[str, Any]] = []
    orders: list[dict[str, Any]] = []
    exit: int | None = None
    summary: str = ""
    warnings: list[str] = []
    recovered: bool = False
    until: datetime | None = None
    removed: int = 0
    filled_first: int = 0
    not_held: list[str] = []


@dataclass
class Entry:
    """One intervention, as far as the journal tells of it."""

    intent: Record
    accounts: dict[str, dict[str, Any]] = field(default_factory=dict)
    orders: dict[tuple[str, str, str], dict[str, Any]] = field(default_factory=dict)
    reported: set[str] = field(default_factory=set)
    """Accounts whose outcomes are written."""
    end: Record | None = None
    last_time: datetime = field(init=False)
    figures: Record = field(init=False)
    """For a hold, the latest record that counts its orders."""

    def add(self, record: Record) -> None:
        self.last_time = record.time
        self.figures = record if record.type in STARTS else self.figures
        self.accounts.update((str(account.get("name")), account) for account in record.accounts)
        for order in record.orders:
            self.orders[self._key(order)] = order
        if record.type == "outcomes":
            self.reported.update(str(account.get("name")) for account in record.accounts)
        elif record.type in ENDS:
            self.end = record

    def _key(self, order: dict[str, Any]) -> tuple[str, str, str]:
        """Some venues use an id in several markets. An order's first record may not know its market yet."""
        account, family, name = (str(order.get(part)) for part in ("account", "family", "id"))
        market, taken = order.get("market"), self.orders.get((account, family, name), {}).get("market")
        return account, family, id_within(str(market), name) if market and taken and market != taken else name

    @property
    def abandoned(self) -> bool:
        """Whether it has no end and its process is gone."""
        intent = self.intent
        if self.end is not None:
            return False
        since, longest = (self.last_time, _LONGEST_SILENCE) if intent.until else (intent.time, _LONGEST_RUN)
        if time.time() - since.timestamp() > longest:
            return True
        return intent.host == socket.gethostname() and not _is_running(intent.pid)

    @property
    def status(self) -> str:
        if self.end is not None:
            return "recovered" if self.end.recovered else "finished"
        return "unfinished" if self.abandoned else "running"

    @property
    def what(self) -> str:
        intent = self.intent
        action = "hold" if intent.until else intent.action
        scope = intent.filter or "everything" * bool(intent.until)
        until = f"until {intent.until:%H:%M:%S}Z" if intent.until else ""
        return " ".join(filter(None, [action, scope, "(keep stops)" * intent.keep_stops, until]))

    @property
    def ending(self) -> str:
        return self.end.summary if self.end else f"{self.what} DID NOT FINISH: its process is gone"

    @property
    def by(self) -> str:
        intent = self.intent
        return f"{intent.user}@{intent.host}" + (f" from {intent.ssh_client}" if intent.ssh_client else "")


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except PermissionError:
        return True
    except (OSError, OverflowError):
        return False
    return pid > 0


def start_of_last(path: Path, interventions: int) -> int:
    """Where the last so many begin."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = os.fstat(file.fileno()).st_size
        found: set[bytes] = set()
        while start and interventions:
            end, start = start, max(0, start - _BLOCK)
            file.seek(start)
            # A little of the next block too, for a head that lies across the join.
            for head in reversed(list(_INTENT.finditer(file.read(end - start + _LONGEST_HEAD)))):
                found.add(head[1])
                if len(found) == interventions:
                    return start + head.start() + 1
        return start
    return 0


def start_of_tail(path: Path, size: int) -> int:
    with contextlib.suppress(OSError):
        return max(0, path.stat().st_size - size)
    return 0


def ended_ids(path: Path, start: int) -> set[bytes]:
    """Every start looks for unfinished work, so this search parses nothing."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(start)
        heads = (_HEAD.match(line) for line in file if line.endswith(b"}\n"))
        return {head[2] for head in heads if head and head[1] in (b"end", b"hold_end")}
    return set()


class JournalReader:
    """Reads on from where it last stopped, and from the top of the new file after a rotation."""

    def __init__(
        self, path: Path, start: int = 0, skipping: Collection[bytes] = (), *, keeps_orders: bool = True
    ) -> None:
        self._keeps_orders = keeps_orders
        self.entries: dict[str, Entry] = {}
        self.damaged_lines = 0
        self._path = path
        self._file = FollowedFile(path, start)
        self._skipping = skipping
        self._decoder = msgspec.json.Decoder(Record)

    def read(self) -> list[tuple[Entry, Record]]:
        return list(self._news())

    def whole_entries(self) -> Iterator[Entry]:
        """In the order in which they began. Each that has ended is then forgotten, so that memory stays small."""
        ended = ended_ids(self._path, self._file.position)
        # One that never ends would hold back all the rest, so those are gathered apart.
        unfinished = JournalReader(self._path, self._file.position, skipping=ended)
        unfinished.read()
        waiting: deque[Entry] = deque()
        for entry, record in self._news():
            waiting += [entry] if record is entry.intent else []
            while waiting and (waiting[0].end or waiting[0].intent.id in unfinished.entries):
                name = waiting.popleft().intent.id
                yield unfinished.entries.get(name) or self.entries.pop(name)
        yield from waiting

    def _news(self) -> Iterator[tuple[Entry, Record]]:
        try:
            for record in self._records():
                if record.type in ("intent", "hold") and record.id in self.entries:
                    continue  # Written again, after the file was rotated.
                if record.type in STARTS and record.id not in self.entries:
                    self.entries[record.id] = Entry(record)
                if entry := self.entries.get(record.id):
                    record.orders = record.orders if self._keeps_orders else []
                    entry.add(record)
                    yield entry, record
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            raise OrdertuiError(f"The journal ({self._path}) cannot be read: {error.strerror}") from None

    def _records(self) -> Iterator[Record]:
        for line in self._file.new_lines():
            if self._skipping and (head := _HEAD.match(line)) and head[2] in self._skipping:
                continue
            try:
                yield self._decoder.decode(line)
            except (ValueError, RecursionError):
                self.damaged_lines += bool(line.strip())
