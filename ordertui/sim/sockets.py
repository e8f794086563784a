"""The venue's end of one WebSocket."""

import asyncio
import struct
import time
from functools import partial
from typing import Any

from ordertui.sim.payloads import Bomb, encode, gzip
from ordertui.sim.timing import DelayLine, Tasks

# A frame's first byte holds an opcode and these flags.
TEXT = 0x1
BINARY = 0x2
CLOSE = 0x8
PONG = 0xA
_FINAL = 0x80
_DEFLATED = 0x40

# Close codes.
NORMAL_CLOSURE = 1000
UNSUPPORTED_DATA = 1003
POLICY_VIOLATION = 1008

CLOSE_GRACE_SECONDS = 1.0
"""How long a client has to answer a close frame before its connection is cut."""


def _frame(opcode: int, payload: bytes) -> bytes:
    """Frame a payload. A second byte of 126 or 127 says that a length of 16 or 64 bits follows."""
    length = len(payload)
    if length < 126:
        return struct.pack("!BB", _FINAL | opcode, length) + payload
    if length < 1 << 16:
        return struct.pack("!BBH", _FINAL | opcode, 126, length) + payload
    return struct.pack("!BBQ", _FINAL | opcode, 127, length) + payload


class Socket:
    """One client's WebSocket, with its login and subscriptions.

    It writes its own frames, because aiohttp's writer is asynchronous and compresses large ones on a thread.
    """

    def __init__(
        self,
        path: str,
        transport: asyncio.Transport,
        tasks: Tasks,
        one_way_seconds: float,
        *,
        gzips: bool,
        deflate: bool,
    ) -> None:
        self.path = path
        self.identity: str | None = None
        """Who has logged in, in the venue's own terms."""
        self.subscriptions: dict[Any, Any] = {}
        self.pushes = 0
        """How many pushes it has been sent, on venues that number them."""
        self.last_heartbeat = time.monotonic()
        self.unanswered_pings = 0
        self.silent = False
        """Whether a fault has stopped it from sending anything."""
        self.closing = False
        self.turn = asyncio.Lock()
        """Locked while a call is answered, on sockets that answer one at a time."""
        self._transport = transport
        self._tasks = tasks
        self._one_way_seconds = one_way_seconds
        self._gzips = gzips
        self._deflate = deflate
        self._outbound = DelayLine(tasks)
        self._held_back = DelayLine(tasks)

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
        """Send a message after a delay, during which others can overtake it."""
        self._held_back.after(seconds, partial(self.send, message))

    def send_frame(self, opcode: int, payload: bytes) -> None:
        if not self.silent and not self.closing:
            self._outbound.after(self._one_way_seconds, partial(self._write, _frame(opcode, payload)))

    def close(self, code: int = NORMAL_CLOSURE, reason: str = "") -> None:
        """Send a close frame, and cut the connection if the client does not answer it."""
        if self.is_open and not self.silent:
            self.send_frame(CLOSE, struct.pack("!H", code) + reason.encode())
            self.closing = True
            self._tasks.later(self._one_way_seconds + CLOSE_GRACE_SECONDS, self.cut)

    def answer_close(self) -> None:
        """Answer the client's close frame, and hang up once that has left."""
        self.send_frame(CLOSE, struct.pack("!H", NORMAL_CLOSURE))
        self.closing = True
        if not self.silent:
            self._outbound.after(self._one_way_seconds, self._transport.close)

    def cut(self) -> None:
        """Abort the connection, without a close frame."""
        self._transport.abort()

    def _write(self, frame: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(frame)
