"""One request, whichever transport carried it, and the ways in which it can be refused."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
from aiohttp import web

from ordertui.sim.sockets import Socket

Json = dict[str, Any]
Cause = Literal["missing", "malformed", "no_route", "rate_limit", "server_error", "refuse", "maintenance", "read_only"]

_REQUIRED: Any = object()
_SECRET_FIELDS = {"signature", "Signature", "AccessKeyId", "message", "key", "auth"}
_ID_FIELDS = ("orderIds", "clientOrderIds", "orderId", "digests", "order_id", "client_order_id", "orderID")


class Refusal(Exception):
    """An error in the venue's own terms."""

    def __init__(self, status: int, code: int | str, message: str, details: Json | None = None) -> None:
        super().__init__(message)
        self.status, self.code, self.message, self.details = status, code, message, details or {}


class Problem(Exception):
    """An error that every venue has, and that each spells in its own way."""

    def __init__(self, cause: Cause, detail: str = "", wait: float = 0.0) -> None:
        super().__init__(detail)
        self.cause, self.detail, self.wait = cause, detail, wait


@dataclass(eq=False, slots=True)
class Call:
    request: web.BaseRequest  # for a frame, the upgrade that opened its socket
    raw: bytes
    arrived: float
    socket: Socket | None = None
    # Filled in when the venue routes the call:
    action: str = "unknown"
    kind: str = "other"
    args: Json = field(default_factory=dict)
    loose_types: bool = False  # numbers may come as text, as they do in a query string
    # Gathered for the reply:
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    envelope: Json = field(default_factory=dict)

    def body(self) -> Json:
        try:
            return msgspec.json.decode(self.raw, type=Json)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            raise Problem("malformed", "the body is not a JSON object") from None

    def read_query(self) -> None:
        self.args, self.loose_types = dict(self.request.query), True

    def take(self, name: str, shape: Any, default: Any = _REQUIRED, source: Json | None = None) -> Any:
        """One argument, checked against a type."""
        value = (self.args if source is None else source).get(name)
        if value is None:
            if default is _REQUIRED:
                raise Problem("missing", f"{name} is required")
            return default
        try:
            return msgspec.convert(value, shape, strict=not self.loose_types)
        except msgspec.ValidationError as error:
            raise Problem("malformed", f"{name}: {error}") from None

    def select(self, actions: Mapping[str, tuple[str, "Handler"]], action: object) -> "Handler":
        """Name the call, and find its class and handler in a venue's table."""
        self.action = str(action)
        if self.action not in actions:
            raise Problem("malformed", f"unknown request {self.action}")
        self.kind, handler = actions[self.action]
        return handler

    def logged_params(self) -> Json:
        signed = self.args.get("tx")
        merged = {**self.args, **signed} if isinstance(signed, dict) else self.args
        params = {name: value for name, value in merged.items() if name not in _SECRET_FIELDS and name != "tx"}
        if ids := next((params[name] for name in _ID_FIELDS if params.get(name)), None):
            params["ids"] = ids.split(",") if isinstance(ids, str) else ids
        return params


Handler = Callable[[Call], Any]
