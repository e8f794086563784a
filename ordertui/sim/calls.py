"""One request, whichever transport carried it, and the ways in which it can be refused."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
from aiohttp import web

from ordertui.sim.sockets import Socket

Json = dict[str, Any]
Cause = Literal["missing", "malformed", "no_route", "rate_limit", "server_error", "refuse", "maintenance", "read_only"]

Handler = Callable[["Call"], Any]
"""A function that carries out a call, and returns the body of the reply."""
ActionTable = dict[str, tuple[str, Handler]]
"""The kind and the handler of each action, by the venue's name for it."""

_REQUIRED: Any = object()
_SECRET_FIELDS = {"signature", "Signature", "AccessKeyId", "message", "key", "auth"}
_ID_FIELDS = ("orderIds", "clientOrderIds", "orderId", "digests", "order_id", "client_order_id", "orderID")


class Refusal(Exception):
    """An error in the venue's own terms."""

    def __init__(
        self, status: int, code: int | str, message: str, details: Json | None = None, *, limited: bool = False
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.message = message
        self.details = details or {}
        self.limited = limited
        """Whether the cause is a limit that names no wait, such as one on the number of sockets."""


class Problem(Exception):
    """An error that every venue has. `Venue.refusal` turns it into that venue's Refusal."""

    def __init__(self, cause: Cause, detail: str = "", wait: float = 0.0) -> None:
        super().__init__(detail)
        self.cause = cause
        self.detail = detail
        self.wait = wait
        """The seconds until a rate limit has room again."""


@dataclass(eq=False, slots=True)
class Call:
    """An HTTP request or a socket's frame, together with what is gathered for its reply."""

    request: web.BaseRequest
    """For a frame, this is the upgrade request that opened its socket."""
    raw: bytes
    arrived: float
    socket: Socket | None = None

    # Filled in when the venue routes the call:
    action: str = "unknown"
    """The venue's own name for the call."""
    kind: str = "other"
    """What the call does, in words that are the same on every venue, such as "cancel" or "list"."""
    args: Json = field(default_factory=dict)
    loose_types: bool = False
    """Whether numbers may come as text, as they do in a query string."""

    # Gathered for the reply:
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    envelope: Json = field(default_factory=dict)
    """Fields that the reply carries whether the call succeeds or fails, such as the request's id."""

    @property
    def is_write(self) -> bool:
        return self.kind in ("cancel", "sweep")

    def body(self) -> Json:
        try:
            return msgspec.json.decode(self.raw, type=Json)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise Problem("malformed", "the body is not a JSON object") from None

    def read_query(self) -> None:
        """Take the call's arguments from its query string."""
        self.args = dict(self.request.query)
        self.loose_types = True

    def take(self, name: str, shape: Any, default: Any = _REQUIRED, source: Json | None = None) -> Any:
        """Return one of the arguments, or a field of `source`, converted to the type `shape`.

        The call is refused if the value does not fit, or if it is absent and has no default.
        """
        if source is None:
            source = self.args
        value = source.get(name)
        if value is None:
            if default is _REQUIRED:
                raise Problem("missing", f"{name} is required")
            return default
        try:
            return msgspec.convert(value, shape, strict=not self.loose_types)
        except msgspec.ValidationError as error:
            raise Problem("malformed", f"{name}: {error}") from None

    def select(self, actions: Mapping[str, tuple[str, Handler]], action: object) -> Handler:
        """Set the call's action and kind from a venue's table, and return its handler."""
        self.action = str(action)
        if self.action not in actions:
            raise Problem("malformed", f"unknown request {self.action}")
        self.kind, handler = actions[self.action]
        return handler

    def logged_params(self) -> Json:
        """Return the arguments without secrets, and with the orders that they name under `ids`."""
        arguments = dict(self.args)
        # Nado keeps the signed arguments in an object of their own.
        signed = arguments.get("tx")
        if isinstance(signed, dict):
            arguments |= signed
        arguments.pop("tx", None)

        params = {name: value for name, value in arguments.items() if name not in _SECRET_FIELDS}
        for name in _ID_FIELDS:
            if ids := params.get(name):
                params["ids"] = ids.split(",") if isinstance(ids, str) else ids
                break
        return params
