"""Reads the journal back as interventions."""

import os
import re
import socket
import time
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ordertui.core.errors import OrdertuiError
from ordertui.core.journal.followed_file import FollowedFile
from ordertui.core.orders.order import id_within

# No intervention but a hold runs this long, so one that seems to has died, on whatever host.
_LONGEST_RUN_SECONDS = 3600.0
# A hold writes a record at least every 20 s, so one that is silent for this long has died.
_LONGEST_SILENCE_SECONDS = 120.0
# How much is read at a time when searching from the end, so that memory stays small however long the journal is.
_BLOCK_BYTES = 1 << 20
# A record's head, meaning its version, type and id, fits in this.
_LONGEST_HEAD_BYTES = 200

_FIRST_TYPES = ("intent", "hold")
# A `holding` record repeats its hold's first, so it too can start an entry.
_STARTING_TYPES = (*_FIRST_TYPES, "holding")
_ENDING_TYPES = ("end", "hold_end")

# These find records by their heads, which is far quicker than decoding them.
_HEAD = re.compile(rb'{"v": ?\d+, ?"type": ?"(?P<type>\w+)", ?"id": ?"(?P<id>[^"]+)"')
_HEAD_OF_A_FIRST_RECORD = re.compile(rb'\n{"v": ?\d+, ?"type": ?"(?:intent|hold)", ?"id": ?"(?P<id>[^"]+)"')


class Record(msgspec.Struct):
    """One line of the journal. Fields and types that this release does not know are ignored."""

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
    """The first record, which says who asked for what."""
    accounts: dict[str, dict[str, Any]] = field(default_factory=dict)
    orders: dict[tuple[str, str, str], dict[str, Any]] = field(default_factory=dict)
    """The latest that was written of each order, by its account, family and id."""
    reported: set[str] = field(default_factory=set)
    """Accounts whose outcomes are written."""
    end: Record | None = None
    last_time: datetime = field(init=False)
    figures: Record = field(init=False)
    """For a hold, the latest record that counts its orders."""

    def add(self, record: Record) -> None:
        self.last_time = record.time
        if record.type in _STARTING_TYPES:
            self.figures = record
        for account in record.accounts:
            self.accounts[str(account.get("name"))] = account
        for order in record.orders:
            self.orders[self._key(order)] = order
        if record.type == "outcomes":
            self.reported.update(str(account.get("name")) for account in record.accounts)
        elif record.type in _ENDING_TYPES:
            self.end = record

    def _key(self, order: dict[str, Any]) -> tuple[str, str, str]:
        account = str(order.get("account"))
        family = str(order.get("family"))
        order_id = str(order.get("id"))
        # Some venues use an id in several markets. An order's first record may not know its market yet.
        market = order.get("market")
        earlier_market = self.orders.get((account, family, order_id), {}).get("market")
        if market and earlier_market and market != earlier_market:
            order_id = id_within(str(market), order_id)
        return account, family, order_id

    @property
    def is_hold(self) -> bool:
        return self.intent.until is not None

    @property
    def action(self) -> str:
        return "hold" if self.is_hold else self.intent.action

    @property
    def abandoned(self) -> bool:
        """Whether the entry has no end and its process is gone."""
        if self.end is not None:
            return False
        if self._is_overdue():
            return True
        return self.intent.host == socket.gethostname() and not _is_running(self.intent.pid)

    def _is_overdue(self) -> bool:
        if self.is_hold:
            return time.time() - self.last_time.timestamp() > _LONGEST_SILENCE_SECONDS
        return time.time() - self.intent.time.timestamp() > _LONGEST_RUN_SECONDS

    @property
    def status(self) -> str:
        if self.end is not None:
            return "recovered" if self.end.recovered else "finished"
        return "unfinished" if self.abandoned else "running"

    @property
    def what(self) -> str:
        """What was asked for, as in `sweep side:buy (keep stops)`."""
        intent = self.intent
        words = []
        if self.action:
            words.append(self.action)
        if intent.filter:
            words.append(intent.filter)
        elif self.is_hold:
            words.append("everything")
        if intent.keep_stops:
            words.append("(keep stops)")
        if intent.until:
            words.append(f"until {intent.until:%H:%M:%S}Z")
        return " ".join(words)

    @property
    def ending(self) -> str:
        """How it ended, for an entry that is not running."""
        if self.end is None:
            return f"{self.what} DID NOT FINISH: its process is gone"
        return self.end.summary

    @property
    def by(self) -> str:
        """Who asked for it, and from where."""
        who = f"{self.intent.user}@{self.intent.host}"
        if self.intent.ssh_client:
            return f"{who} from {self.intent.ssh_client}"
        return who


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except PermissionError:
        return True
    except (OSError, OverflowError):
        return False
    # Zero and negative numbers name groups of processes.
    return pid > 0


def start_of_last(path: Path, interventions: int) -> int:
    """The offset at which the last so many interventions begin. It is 0 if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return _search_backwards(file, interventions)
    except OSError:
        return 0


def _search_backwards(file: BinaryIO, interventions: int) -> int:
    end = os.fstat(file.fileno()).st_size
    if not interventions:
        return end
    ids: set[bytes] = set()
    while end > 0:
        start = max(0, end - _BLOCK_BYTES)
        file.seek(start)
        # A little of the next block too, for a head that lies across the join.
        block = file.read(end - start + _LONGEST_HEAD_BYTES)
        for head in reversed(list(_HEAD_OF_A_FIRST_RECORD.finditer(block))):
            ids.add(head["id"])
            if len(ids) == interventions:
                return start + head.start() + len(b"\n")
        end = start
    return 0


def start_of_tail(path: Path, size: int) -> int:
    """The offset of the file's last `size` bytes."""
    try:
        return max(0, path.stat().st_size - size)
    except OSError:
        return 0


def ended_ids(path: Path, start: int) -> set[bytes]:
    """The ids of the interventions that end after this offset. Every start asks, so nothing is decoded."""
    ids = set()
    try:
        with path.open("rb") as file:
            file.seek(start)
            for line in file:
                head = _HEAD.match(line)
                if head and head["type"] in (b"end", b"hold_end") and line.endswith(b"}\n"):
                    ids.add(head["id"])
    except OSError:
        return set()
    return ids


class JournalReader:
    """Gathers the journal's records into entries.

    It reads on from where it last stopped, and from the top of the new file after a rotation. It begins at the offset
    `start`, and passes over the interventions whose ids are in `skipping`.
    """

    def __init__(
        self, path: Path, start: int = 0, skipping: Collection[bytes] = (), *, keeps_orders: bool = True
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.damaged_lines = 0
        self._path = path
        self._file = FollowedFile(path, start)
        self._skipping = skipping
        self._keeps_orders = keeps_orders
        self._decoder = msgspec.json.Decoder(Record)

    def read(self) -> list[tuple[Entry, Record]]:
        """The records written since the last read, each with the entry that it has been added to."""
        return list(self._add_new_records())

    def whole_entries(self) -> Iterator[Entry]:
        """The entries in the order in which they began. Each that has ended is then forgotten, to save memory."""
        ended = ended_ids(self._path, self._file.position)
        # One that never ends would hold back all the rest, so those are gathered apart.
        unfinished = JournalReader(self._path, self._file.position, skipping=ended)
        unfinished.read()

        waiting: deque[Entry] = deque()
        for entry, record in self._add_new_records():
            if record is entry.intent:
                waiting.append(entry)
            while waiting:
                oldest_id = waiting[0].intent.id
                if oldest_id in unfinished.entries:
                    yield unfinished.entries[oldest_id]
                elif waiting[0].end:
                    yield self.entries.pop(oldest_id)
                else:
                    break
                waiting.popleft()
        yield from waiting

    def _add_new_records(self) -> Iterator[tuple[Entry, Record]]:
        try:
            for record in self._new_records():
                entry = self._entry_for(record)
                if entry is None:
                    continue
                if not self._keeps_orders:
                    record.orders = []
                entry.add(record)
                yield entry, record
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            raise OrdertuiError(f"The journal ({self._path}) cannot be read: {error.strerror}") from None

    def _entry_for(self, record: Record) -> Entry | None:
        """The entry that a record adds to, which may be a new one. None if the record is to be passed over."""
        if record.id in self.entries:
            if record.type in _FIRST_TYPES:
                return None  # Written again, after the file was rotated.
        elif record.type in _STARTING_TYPES:
            self.entries[record.id] = Entry(record)
        return self.entries.get(record.id)

    def _new_records(self) -> Iterator[Record]:
        for line in self._file.new_lines():
            if self._skipping and self._is_skipped(line):
                continue
            try:
                yield self._decoder.decode(line)
            except (ValueError, RecursionError):
                if line.strip():
                    self.damaged_lines += 1

    def _is_skipped(self, line: bytes) -> bool:
        head = _HEAD.match(line)
        return head is not None and head["id"] in self._skipping
