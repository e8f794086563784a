"""Notes requests in the trace.

Nothing of a request is recorded unless it is picked out here: its method, host and path, and the venue's name for the
action. Headers, query strings and the rest of a body are never read, because that is where keys and signatures are.
"""

import asyncio
import functools
import itertools
import re
import time
from types import TracebackType
from typing import Self
from urllib.parse import urlsplit

from ordertui.core import samples, trace
from ordertui.core.errors import OrdertuiError
from ordertui.core.text import redact_typed

# Where venues write what a message asks for, at its top level or one level down.
_ACTION_FIELDS = ("method", "op", "cmd", "event", "action", "type", "topic", "channel")
_NESTED_FIELDS = ("params", "action", "subscription", "stream")
# Where venues write how it went, which is often in a reply with the status 200.
_VERDICT_FIELDS = ("status", "code", "err_code", "err-code", "error_code", "errorCode", "retCode")
_GOOD_VERDICTS = ("ok", "success", "0", "200")
_HEARTBEAT = re.compile(r"\b(ping|pong|heartbeat)\b", re.IGNORECASE)
# Only short words get into the trace, in case a venue uses one of these fields for a key or a signature.
_NAME = re.compile(r"[A-Za-z][\w./*-]{0,39}", re.ASCII)
_CODE = re.compile(r"[\w.-]{1,40}", re.ASCII)

_request_numbers = itertools.count(1)


@functools.lru_cache(maxsize=64)
def address_of(url: str) -> str:
    """The host and path of a configured URL. Some providers put an access token in the path, and that is hidden."""
    parts = urlsplit(url)
    segments = [redact_typed(segment) for segment in parts.path.split("/")]
    return host_of(url) + "/".join(segments)


def host_of(url: str) -> str:
    """The host and port, without any login."""
    return urlsplit(url).netloc.rpartition("@")[2]


def action_of(message: object) -> str:
    """The venue's name for what a body or a frame asks for, such as `cancelOrders`. It is empty if there is none."""
    if not isinstance(message, dict):
        return ""
    candidates = [message.get(field) for field in _ACTION_FIELDS]
    for outer in _NESTED_FIELDS:
        nested = message.get(outer)
        if isinstance(nested, dict):
            candidates += [nested.get(field) for field in _ACTION_FIELDS]
    if len(message) == 1:
        # Nado wraps the arguments in the action's name.
        ((name, arguments),) = message.items()
        if isinstance(arguments, dict) and name not in _NESTED_FIELDS:
            candidates.append(name)
    names = [candidate for candidate in candidates if isinstance(candidate, str) and _NAME.fullmatch(candidate)]
    return " ".join(names)


def is_heartbeat(message: object) -> bool:
    """Whether a frame only keeps its socket alive. Such frames would crowd the trace."""
    if isinstance(message, dict) and ("ping" in message or "pong" in message):
        return True
    name = message if isinstance(message, str) else action_of(message)
    return _HEARTBEAT.search(name) is not None


def verdict_of(reply: object) -> str:
    """The status and error codes in a reply's body, unless they only say that all is well."""
    if not isinstance(reply, dict):
        return ""
    candidates = [reply.get(field) for field in _VERDICT_FIELDS]
    error = reply.get("error")
    if isinstance(error, dict):
        candidates += [error.get(field) for field in _VERDICT_FIELDS]
    codes = [str(candidate) for candidate in candidates if isinstance(candidate, str | int)]
    bad_codes = [code for code in codes if _CODE.fullmatch(code) and code.lower() not in _GOOD_VERDICTS]
    return " ".join(dict.fromkeys(bad_codes))


def cause_of(error: BaseException) -> str:
    """Why a request failed. A library's own message may quote the signed URL, so only its type is given."""
    if isinstance(error, OrdertuiError):
        return str(error)
    if isinstance(error, asyncio.CancelledError):
        return "no longer waited for"
    if isinstance(error, TimeoutError):
        return "no reply in time"
    return type(error).__name__


def note_frame(address: str, message: object) -> None:
    """Note a frame that has been sent, and whose reply nobody waits for."""
    if not is_heartbeat(message):
        trace.note("socket %s: sent %s", address, action_of(message) or "a frame")


class TracedRequest:
    """A context that gives one request two lines in the trace: when it has left, and how it ended.

    The lines share a number, since many requests to one path may be in flight. Nothing is worked out until `sent`, so
    that a cancel's bytes leave first.
    """

    def __init__(self, method: str, address: str, path: str, message: object) -> None:
        self._method = method
        self._address = address
        self._path = path
        self._message = message
        self._began = time.monotonic()
        self._title = ""
        self._status = ""
        self._verdict = ""
        self._failure: OrdertuiError | None = None
        self._is_left_out = False

    def __enter__(self) -> Self:
        return self

    def leave_out(self) -> None:
        """Note nothing of this request. Call it in place of `sent`."""
        self._is_left_out = True

    def sent(self) -> None:
        """Note that the request has left."""
        # Through a proxy this is called twice, because the tunnel's handshake is written first.
        if not self._title:
            self._title = self._make_title()
            trace.note("%s: sent", self._title)

    def got_status(self, status: int) -> None:
        """Record the reply's HTTP status."""
        self._status = f"HTTP {status}"

    def got_reply(self, reply: object) -> None:
        """Record the error codes in the reply's parsed body. The body is only held, for a possible sample."""
        samples.remember(self._title or self._address, reply)
        self._status = self._status or "answered"
        self._verdict = verdict_of(reply)

    def failed_with(self, failure: OrdertuiError) -> None:
        """Give the cause in safe words, ahead of a library's error."""
        self._failure = failure

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._is_left_out:
            return
        milliseconds = (time.monotonic() - self._began) * 1000
        title = self._title or self._make_title()
        status = self._status or "no reply"
        if self._verdict:
            status += f" ({self._verdict})"
        if error is None:
            trace.note("%s: %s in %.0f ms", title, status, milliseconds)
        else:
            trace.note("%s: %s after %.0f ms: %s", title, status, milliseconds, cause_of(self._failure or error))

    def _make_title(self) -> str:
        path_without_query = self._path.partition("?")[0]
        title = f"#{next(_request_numbers)} {self._method} {self._address}{path_without_query}"
        action = action_of(self._message)
        if action:
            return f"{title} {action}"
        return title
