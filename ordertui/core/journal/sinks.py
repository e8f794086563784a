"""Where journal records go. Each sink has a thread, so a hung disk or network cannot hold up a cancel."""

import contextlib
import os
import queue
import socket
import stat
import threading
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import msgspec

from ordertui.core.text import one_line, plain

Record = dict[str, Any]

_HEAD_BYTES = 64
_SYSLOG_PORT = 514
_SYSLOG_USER_NOTICE = 13
# Keeps each message within the 8 KB that syslog daemons commonly accept.
_SYSLOG_ORDERS = 10


def _encode(record: Record) -> bytes:
    try:
        return msgspec.json.encode(record)
    except UnicodeEncodeError:  # An argument that was not valid UTF-8.
        return msgspec.json.encode({key: plain(v) if isinstance(v, str) else v for key, v in record.items()})


class Sink(ABC):
    def __init__(self, name: str) -> None:
        self._name = name
        self._queue: queue.SimpleQueue[Record | threading.Lock | None] = queue.SimpleQueue()
        self._error: str | None = None
        self.stuck = False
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
        error, self._error = self._error, None
        return error

    def _drain(self) -> None:
        while (item := self._queue.get()) is not None:
            if not isinstance(item, dict):
                self.stuck = False
                item.release()
                continue
            try:
                self._write(item)
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                self._error = f"{self._name} could not be written: {one_line(cause)}"

    @abstractmethod
    def _write(self, record: Record) -> None: ...


class FileSink(Sink):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._unfinished: dict[str, tuple[int, list[bytes]]] = {}
        """Where each intervention's first line went, and all its lines so far."""
        super().__init__(f"The journal ({path})")

    def _open(self) -> int:
        # Opened for each record, so that the file can be rotated.
        flags = os.O_RDWR | os.O_APPEND | os.O_CREAT
        try:
            return os.open(self._path, flags, 0o600)
        except FileNotFoundError:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            return os.open(self._path, flags, 0o600)

    def _write(self, record: Record) -> None:
        line = _encode(record) + b"\n"
        offset, earlier = self._unfinished.pop(record["id"], (0, []))
        if record["type"] != "end" and (earlier or record["type"] == "intent"):
            self._unfinished[record["id"]] = (offset, [*earlier, line])
        descriptor = self._open()
        try:
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise OSError("it is not a regular file")
            # After a rotation the new file gets the whole intervention, or no reader would show its end.
            rotated = earlier and os.pread(descriptor, _HEAD_BYTES, offset) != earlier[0][:_HEAD_BYTES]
            lines = b"".join([*earlier, line]) if rotated else line
            torn = status.st_size and os.pread(descriptor, 1, status.st_size - 1) != b"\n"
            data = b"\n" + lines if torn else lines  # Leave a torn line on its own.
            # One appending write, so that records from several processes never mix.
            if os.write(descriptor, data) < len(data):
                raise OSError("the disk is full")
            if (rotated or not earlier) and record["id"] in self._unfinished:
                self._unfinished[record["id"]] = (os.lseek(descriptor, 0, os.SEEK_CUR) - len(lines), [*earlier, line])
        finally:
            os.close(descriptor)

    def sync(self) -> None:
        """Not for the writing thread: the next intent would have to wait for the disk."""
        with contextlib.suppress(OSError), self._path.open("rb+") as file:
            os.fsync(file)


def syslog_address(text: str) -> str | tuple[str, int]:
    """A socket's path, or a UDP host and port."""
    if text.startswith("/"):
        return text
    host, _, port = text.removeprefix("udp://").partition(":")
    if not host or "/" in host + port or (port and not (port.isdecimal() and 0 < int(port) < 65536)):
        raise ValueError('must be a socket such as "/dev/log", or "HOST:PORT" for UDP')
    return host, int(port or _SYSLOG_PORT)


class SyslogSink(Sink):
    def __init__(self, address: str) -> None:
        self._address = syslog_address(address)
        super().__init__(f"Syslog ({address})")

    def _write(self, record: Record) -> None:
        orders = msgspec.json.decode(msgspec.json.encode(record.get("orders", [])))
        parts = [orders[start : start + _SYSLOG_ORDERS] for start in range(0, len(orders), _SYSLOG_ORDERS)]
        family = socket.AF_UNIX if isinstance(self._address, str) else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as channel:
            channel.settimeout(2)
            for message in [record | {"orders": part} for part in parts] or [record]:
                channel.sendto(b"<%d>ordertui: %s" % (_SYSLOG_USER_NOTICE, _encode(message)), self._address)
