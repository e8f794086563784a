"""The venue's end of one WebSocket."""

import asyncio
import struct
import time
from functools import partial
from typing import Any

from ordertui.sim.payloads import Bomb, encode, gzip
from ordertui.sim.timing import DelayLine, Tasks

TEXT, BINARY, CLOSE, PONG = 0x1, 0x2, 0x8, 0xA
_FINAL, _DEFLATED = 0x80, 0x40
CLOSE_GRACE_SECONDS = 1.0


def _frame(opcode: int, payload: bytes) -> bytes:
    length = len(payload)
    if length < 126:
        return struct.pack("!BB", _FINAL | opcode, length) + payload
    if length < 1 << 16:
        return struct.pack("!BBH", _FINAL | opcode, 126, length) + payload
    return struct.pack("!BBQ", _FINAL | opcode, 127, length) + payload


class Socket:
    """Writes its own frames: aiohttp's writer is asynchronous, and compresses large ones on a thread."""

    def __init__(
        self,
        path: str,
        transport: asyncio.Transport,
        tasks: Tasks,
        one_way: float,
        *,
        gzips: bool,
        deflate: bool,
    ) -> None:
        self.path = path
        self.identity: str | None = None
        self.subscriptions: dict[Any, Any] = {}
        self.pushes = 0
        self.last_heartbeat = time.monotonic()
        self.unanswered_pings = 0
        self.silent = False
        self.closing = False
        self.turn = asyncio.Lock()
        self._transport = transport
        self._tasks = tasks
        self._one_way = one_way
        self._gzips, self._deflate = gzips, deflate
        self._outbound, self._held_back = DelayLine(tasks), DelayLine(tasks)

    @property
    def is_open(self) -> bool:
        return not self.closing and not self._transport.is_closing()

    def heard_heartbeat(self) -> None:
        self.last_heartbeat = time.monotonic()

    def send(self, message: Any) -> None:
        """Send JSON, ready-made bytes or a bomb."""
        if isinstance(message, Bomb):
            if self._deflate:
                self.send_frame(TEXT | _DEFLATED, message.as_deflated_message())
            else:
                self.send_frame(BINARY, message.as_gzip())
            return
        payload = message if isinstance(message, bytes) else encode(message)
        if self._gzips:
            self.send_frame(BINARY, gzip(payload))
        else:
            self.send_frame(TEXT, payload)

    def send_late(self, message: Any, seconds: float) -> None:
        self._held_back.after(seconds, partial(self.send, message))

    def send_frame(self, opcode: int, payload: bytes) -> None:
        if not self.silent and not self.closing:
            self._outbound.after(self._one_way, partial(self._write, _frame(opcode, payload)))

    def close(self, code: int = 1000, reason: str = "") -> None:
        if self.is_open and not self.silent:
            self.send_frame(CLOSE, struct.pack("!H", code) + reason.encode())
            self.closing = True
            self._tasks.later(self._one_way + CLOSE_GRACE_SECONDS, self.cut)

    def finish(self) -> None:
        """Answer the client's close frame, and hang up once that has left."""
        self.send_frame(CLOSE, struct.pack("!H", 1000))
        self.closing = True
        if not self.silent:
            self._outbound.after(self._one_way, self._transport.close)

    def cut(self) -> None:
        self._transport.abort()

    def _write(self, frame: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(frame)
