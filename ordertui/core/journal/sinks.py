"""Where journal records go. Each sink has a thread, so a hung disk or network cannot hold up a cancel."""

import contextlib
import os
import queue
import socket
import stat
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from ordertui.core.text import one_line, plain

Record = dict[str, Any]

# Enough of a line to tell it from any other, since a record's type and id come first.
_HEAD_BYTES = 64
# How much of a hold's latest records is written again after a rotation: those of its last few hundred orders.
_HOLD_KEPT_BYTES = 256 * 1024
# A quiet hold writes only every 20 s, and `log` should not lose sight of it for that long after a rotation.
_ROTATION_CHECK_SECONDS = 1.0
_SYSLOG_PORT = 514
# The priority of a message: the facility `user`, at the level `notice`.
_SYSLOG_USER_NOTICE = 13
# A daemon that has stopped reading its socket would otherwise block the sink for ever.
_SYSLOG_TIMEOUT_SECONDS = 2
# Keeps each message within the 8 KB that syslog daemons commonly accept.
_SYSLOG_ORDERS = 10


def _encode(record: Record) -> bytes:
    try:
        return msgspec.json.encode(record)
    except UnicodeEncodeError:  # An argument that was not valid UTF-8.
        printable = {key: plain(value) for key, value in record.items() if isinstance(value, str)}
        return msgspec.json.encode(record | printable)


class Sink(ABC):
    """A destination for records, with a thread that writes them in order.

    Besides records, its queue takes a lock, which the thread releases on reaching it, and None, which ends the thread.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._queue: queue.SimpleQueue[Record | threading.Lock | None] = queue.SimpleQueue()
        self._error: str | None = None
        self.stuck = False
        """Whether a wait has timed out, and the thread has not caught up since."""
        threading.Thread(target=self._drain, name="ordertui-journal", daemon=True).start()

    def put(self, record: Record) -> None:
        self._queue.put(record)

    def close(self) -> None:
        self._queue.put(None)

    def wait(self, seconds: float) -> str | None:
        """Block until every record so far is written. Returns what went wrong since the last wait."""
        written = threading.Lock()
        written.acquire()
        self._queue.put(written)
        if not written.acquire(timeout=seconds):
            self.stuck = True
            return f"{self._name} is slow or hung, so its record of this may be late or missing"
        error = self._error
        self._error = None
        return error

    def _next_item(self) -> "Record | threading.Lock | None":
        while True:
            try:
                return self._queue.get(timeout=self._idle_seconds())
            except queue.Empty:
                self._when_idle()

    def _drain(self) -> None:
        while (item := self._next_item()) is not None:
            if not isinstance(item, dict):
                self.stuck = False
                item.release()
                continue
            try:
                self._write(item)
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                self._error = f"{self._name} could not be written: {one_line(cause)}"

    def _idle_seconds(self) -> float | None:
        """How long to wait for a record before calling `_when_idle`. None means for ever."""
        return None

    def _when_idle(self) -> None:
        return

    @abstractmethod
    def _write(self, record: Record) -> None: ...


class _RunningEntry:
    """The lines of an entry that has not ended, which are written again if the journal is rotated.

    A hold may run for a day, so it keeps only its first line and its latest ones. Any other entry keeps them all.
    """

    def __init__(self, first_line: bytes, *, is_hold: bool) -> None:
        self._first_line = first_line
        self._is_hold = is_hold
        self._later_lines: deque[bytes] = deque()
        self._later_bytes = 0
        self.offset: int | None = None
        """Where in the file its first line went, once that has been written."""

    def add(self, line: bytes) -> None:
        self._later_lines.append(line)
        self._later_bytes += len(line)
        # A line stays until enough has followed it, so the last outcomes are kept however long they are.
        while self._is_hold and self._later_bytes - len(self._later_lines[0]) >= _HOLD_KEPT_BYTES:
            self._later_bytes -= len(self._later_lines.popleft())

    def lines(self) -> bytes:
        return b"".join([self._first_line, *self._later_lines])

    def is_in(self, descriptor: int) -> bool:
        """Whether this file has the entry's first line, without which no reader would show the rest."""
        if self.offset is None:
            return False
        return os.pread(descriptor, _HEAD_BYTES, self.offset) == self._first_line[:_HEAD_BYTES]


def _append(descriptor: int, lines: bytes) -> int:
    """Add lines to the file, and return the offset at which they begin."""
    size = os.fstat(descriptor).st_size
    data = lines
    if size and os.pread(descriptor, 1, size - 1) != b"\n":
        data = b"\n" + lines  # Leave a torn line on its own.
    # One appending write, so that records from several processes never mix.
    if os.write(descriptor, data) < len(data):
        raise OSError("the disk is full")
    return os.lseek(descriptor, 0, os.SEEK_CUR) - len(lines)


class FileSink(Sink):
    """Appends records to the journal's file. After a rotation, it writes the running entries again in the new one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._running: dict[str, _RunningEntry] = {}
        super().__init__(f"The journal ({path})")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[int]:
        # Opened for each record, so that the file can be rotated.
        flags = os.O_RDWR | os.O_APPEND | os.O_CREAT
        try:
            descriptor = os.open(self._path, flags, 0o600)
        except FileNotFoundError:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self._path, flags, 0o600)
        try:
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                raise OSError("it is not a regular file")
            yield descriptor
        finally:
            os.close(descriptor)

    def _write(self, record: Record) -> None:
        line = _encode(record) + b"\n"
        entry_id = record["id"]
        kind = record["type"]
        entry = self._running.get(entry_id)
        if entry is not None:
            entry.add(line)
        elif kind in ("intent", "hold"):
            entry = _RunningEntry(line, is_hold=kind == "hold")
            self._running[entry_id] = entry
        is_last = kind in ("end", "hold_end")
        if is_last:
            self._running.pop(entry_id, None)

        with self._opened() as descriptor:
            if entry is None or entry.is_in(descriptor):
                _append(descriptor, line)
            else:
                entry.offset = _append(descriptor, entry.lines())
        if entry is not None and is_last:
            # The file may have been rotated between that check and the write, and no later record would notice.
            self._restore(entry)

    def _restore(self, entry: _RunningEntry) -> None:
        with self._opened() as descriptor:
            if not entry.is_in(descriptor):
                entry.offset = _append(descriptor, entry.lines())

    def _idle_seconds(self) -> float | None:
        return _ROTATION_CHECK_SECONDS if self._running else None

    def _when_idle(self) -> None:
        for entry in self._running.values():
            # The next record meets the same error, and reports it.
            with contextlib.suppress(OSError):
                self._restore(entry)

    def sync(self) -> None:
        """Flush the file to disk. The writing thread does not, because the next intent would have to wait."""
        with contextlib.suppress(OSError), self._path.open("rb+") as file:
            os.fsync(file)


def syslog_address(text: str) -> str | tuple[str, int]:
    """A socket's path, or a UDP host and port."""
    if text.startswith("/"):
        return text
    host, _, port = text.removeprefix("udp://").partition(":")
    is_valid_port = not port or (port.isdecimal() and 0 < int(port) < 65536)
    if not host or "/" in host or not is_valid_port:
        raise ValueError('must be a socket such as "/dev/log", or "HOST:PORT" for UDP')
    return host, int(port or _SYSLOG_PORT)


class SyslogSink(Sink):
    """Sends records to a syslog daemon."""

    def __init__(self, address: str) -> None:
        self._address = syslog_address(address)
        super().__init__(f"Syslog ({address})")

    def _write(self, record: Record) -> None:
        messages = _split_for_syslog(record)
        family = socket.AF_UNIX if isinstance(self._address, str) else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as channel:
            channel.settimeout(_SYSLOG_TIMEOUT_SECONDS)
            for message in messages:
                channel.sendto(b"<%d>ordertui: %s" % (_SYSLOG_USER_NOTICE, _encode(message)), self._address)


def _split_for_syslog(record: Record) -> list[Record]:
    """Copies of the record, each with a few of its orders."""
    # The orders may have been encoded in advance, and the round trip gives a list either way.
    orders = msgspec.json.decode(msgspec.json.encode(record.get("orders", [])))
    if not orders:
        return [record]
    starts = range(0, len(orders), _SYSLOG_ORDERS)
    return [record | {"orders": orders[start : start + _SYSLOG_ORDERS]} for start in starts]
