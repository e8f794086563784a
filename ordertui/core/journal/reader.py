"""Reads the journal back as interventions."""

import contextlib
import os
import re
import socket
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from ordertui.core.errors import OrdertuiError

# No intervention runs this long, so one that seems to has died, on whatever host.
_LONGEST_RUN = 3600.0
_BLOCK, _LONGEST_HEAD = 1 << 20, 200
_INTENT = re.compile(rb'\n{"v": ?\d+, ?"type": ?"intent", ?"id": ?"([^"]+)"')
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

    def add(self, record: Record) -> None:
        self.last_time = record.time
        self.accounts.update((str(account.get("name")), account) for account in record.accounts)
        for order in record.orders:
            self.orders[str(order.get("account")), str(order.get("family")), str(order.get("id"))] = order
        if record.type == "outcomes":
            self.reported.update(str(account.get("name")) for account in record.accounts)
        elif record.type == "end":
            self.end = record

    @property
    def abandoned(self) -> bool:
        """Whether it has no end and its process is gone."""
        intent = self.intent
        if self.end is not None:
            return False
        if time.time() - intent.time.timestamp() > _LONGEST_RUN:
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
        return " ".join(filter(None, [intent.action, intent.filter, "(keep stops)" * intent.keep_stops]))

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


def bytes_of_last(path: Path, interventions: int) -> int | None:
    """How far from the end the last so many begin, or None if that is the whole file."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        size = start = os.fstat(file.fileno()).st_size
        found: set[bytes] = set()
        while start and interventions:
            end, start = start, max(0, start - _BLOCK)
            file.seek(start)
            # A little of the next block too, for a head that lies across the join.
            for head in reversed(list(_INTENT.finditer(file.read(end - start + _LONGEST_HEAD)))):
                found.add(head[1])
                if len(found) == interventions:
                    return size - start - head.start() - 1
        return None if interventions else 0
    return None


class JournalReader:
    """Reads on from where it last stopped."""

    def __init__(self, path: Path, *, last_bytes: int | None = None, unfinished_only: bool = False) -> None:
        self.entries: dict[str, Entry] = {}
        self.damaged_lines = 0
        self._path = path
        self._last_bytes = last_bytes
        self._unfinished_only = unfinished_only
        self._apart: JournalReader | None = None
        self._position = 0
        self._inode: int | None = None
        self._decoder = msgspec.json.Decoder(Record)

    def read(self) -> list[tuple[Entry, Record]]:
        return list(self.news())

    def news(self) -> Iterator[tuple[Entry, Record]]:
        try:
            for record in self._records():
                if record.type == "intent":
                    if record.id in self.entries:
                        continue  # Written again, after the file was rotated.
                    self.entries[record.id] = Entry(record)
                if entry := self.entries.get(record.id):
                    entry.add(record)
                    yield entry, record
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            raise OrdertuiError(f"The journal ({self._path}) cannot be read: {error.strerror}") from None

    def whole_entries(self) -> Iterator[Entry]:
        """In the order in which they began. Each that has ended is then forgotten, so that memory stays small."""
        ended = self._read_ends()
        waiting: deque[Entry] = deque()
        for entry, record in self.news():
            waiting += [entry] if record is entry.intent else []
            # One that never ends would hold back all the rest, so its records are gathered apart.
            while waiting and (waiting[0].end or waiting[0].intent.id.encode() not in ended):
                first = waiting.popleft()
                yield self.entries.pop(first.intent.id) if first.end else self._unfinished(first.intent.id)
        yield from waiting

    def _unfinished(self, intervention: str) -> Entry:
        if self._apart is None:
            self._apart = JournalReader(self._path, last_bytes=self._last_bytes, unfinished_only=True)
            self._apart.read()
        return self._apart.entries.get(intervention) or self.entries[intervention]

    def _read_ends(self) -> set[bytes]:
        """Every start looks for unfinished work, so this search parses nothing."""
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            file.seek(0 if self._last_bytes is None else max(0, size - self._last_bytes))
            heads = (_HEAD.match(line) for line in file if line.endswith(b"}\n"))
            return {head[2] for head in heads if head and head[1] == b"end"}
        return set()

    def _records(self) -> Iterator[Record]:
        status = self._path.stat()
        if status.st_ino != self._inode or status.st_size < self._position:
            self._inode = status.st_ino
            self._position = max(0, status.st_size - self._last_bytes) if self._last_bytes is not None else 0
        if status.st_size == self._position:
            return
        ended = self._read_ends() if self._unfinished_only else set()
        with self._path.open("rb") as file:
            file.seek(self._position)
            for line in file:
                if not line.endswith(b"\n"):
                    return  # Torn, or still being written.
                self._position += len(line)
                if ended and (head := _HEAD.match(line)) and head[2] in ended:
                    continue
                try:
                    yield self._decoder.decode(line)
                except (ValueError, RecursionError):
                    self.damaged_lines += bool(line.strip())
