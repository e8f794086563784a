"""The catalogue of faults, and which of them are armed on one account."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import msgspec

from ordertui.sim.calls import Call
from ordertui.sim.trader import amount, one_of

CLASSES = {
    "cancel": {"cancel"},
    "sweep": {"sweep"},
    "write": {"cancel", "sweep"},
    "list": {"list"},
    "lookup": {"lookup"},
    "positions": {"positions"},
    "read": {"list", "lookup", "positions"},
    "public": {"public"},
    "connect": {"connect"},
    "session": {"session"},
    "any": {"cancel", "sweep", "list", "lookup", "positions", "public", "connect", "session"},
}
# What stands in a call class's place for the faults that no call sets off.
EVENTS, AT_ONCE, STANDING = "events", "at once", "standing"
REQUIRED: Any = object()

_Count = Annotated[int, msgspec.Meta(ge=1)]
_OPTION_TYPES: dict[str, Any] = {
    "applied": bool,
    "budget": Literal["write", "read"],
    "code": int,
    "count": _Count,
    "depth": _Count,
    "field": Literal["market", "status", "type", "price", "size"],
    "id": str,
    "ids": list[str] | None,
    "megabytes": _Count,
    "reason": str | int | None,
    "seconds": float,
    "share": Annotated[float, msgspec.Meta(ge=0, le=1)],
    "status": Literal[200, 403, 502],
    "text": str,
}
_ORDER_FIELDS = dict.fromkeys(("market", "side", "kind", "price", "size", "outcome", "offset"))


@dataclass(frozen=True)
class Spec:
    on: str
    options: Mapping[str, Any] = field(default_factory=dict)  # with their defaults
    only_venues: tuple[str, ...] = ()


CATALOGUE = {
    "drop_request": Spec("write"),
    "drop_reply": Spec("write"),
    "reset": Spec("write", {"applied": False}),
    "delay_request": Spec("write", {"seconds": 1.0}),
    "delay_reply": Spec("list", {"seconds": 1.0}),
    "duplicate_reply": Spec("write"),
    "rate_limit": Spec("write", {"seconds": 0.0}),
    "server_error": Spec("write", {"applied": False}),
    "html": Spec("write", {"status": 502, "applied": False}),
    "refuse": Spec("write"),
    "maintenance": Spec("any"),
    "huge_reply": Spec("list", {"megabytes": 80}),
    "deep_reply": Spec("list", {"depth": 100_000}),
    "gzip_bomb": Spec("list", {"megabytes": 256}),
    "accept_but_keep": Spec("write", {"ids": None}),
    "refuse_ids": Spec("write", {"ids": None, "reason": None}),
    "refuse_finished": Spec("cancel", {"ids": None, "reason": None}),
    "omit_ids": Spec("write", {"ids": None}),
    "fill_first": Spec("write", {"ids": None, "size": None}),
    "fill_after": Spec("write", {"ids": None, "size": None, "seconds": 0.0}, ("predictstreet", "polymarket")),
    "overreach": Spec("sweep"),
    "requote": Spec("write", {"count": 1, **_ORDER_FIELDS}),
    "close_between_pages": Spec("list", {"count": 1}),
    "take_nonce": Spec("write", only_venues=("synthetix", "hyperliquid")),
    "refuse_sockets": Spec("connect"),
    "drop_events": Spec(EVENTS),
    "duplicate_events": Spec(EVENTS),
    "delay_events": Spec(EVENTS, {"seconds": 1.0}),
    "silent_socket": Spec(AT_ONCE),
    "silent_connections": Spec(AT_ONCE),
    "huge_frame": Spec(AT_ONCE, {"megabytes": 80}),
    "deep_frame": Spec(AT_ONCE, {"depth": 100_000}),
    "bomb_frame": Spec(AT_ONCE, {"megabytes": 256}),
    "unreachable": Spec(STANDING),
    "clock_skew": Spec(STANDING, {"seconds": REQUIRED}),
    "odd_order": Spec(STANDING, {"id": REQUIRED, "field": REQUIRED}),
    "hostile_text": Spec(STANDING, {"text": REQUIRED}),
    "page_size": Spec(STANDING, {"size": REQUIRED}),
    "history_lag": Spec(STANDING, {"seconds": REQUIRED}),
    "list_lag": Spec(STANDING, {"seconds": REQUIRED}),
    "list_keeps_filled": Spec(STANDING, only_venues=("synthetix", "htx", "predictstreet", "polymarket")),
    "busy_bot": Spec(STANDING, {"share": REQUIRED, "budget": "write"}),
    "contract_status": Spec(STANDING, {"market": REQUIRED, "code": REQUIRED}, ("htx",)),
    "read_only_key": Spec(STANDING),
    "variant": Spec(STANDING, {"name": REQUIRED, "value": True}),
}

# A variant lists its values, the default first, or names the type of a value that is None by default.
Variants = Mapping[str, tuple[Any, ...] | type]
FLAG = (False, True)


@dataclass(eq=False)
class Fault:
    name: str
    on: str
    times: int | None
    skip: int
    options: dict[str, Any]

    def __getitem__(self, option: str) -> Any:
        return self.options[option]

    def matches(self, call: Call) -> bool:
        return call.kind in CLASSES[self.on] if self.on in CLASSES else call.action == self.on

    def covers(self, order_id: str) -> bool:
        return self["ids"] is None or order_id in self["ids"]


def checked(name: str, value: Any, shape: Any) -> Any:
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise ValueError(f"bad {name}: {error}") from None


def _checked_options(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    options = dict(CATALOGUE[name].options)
    for option, value in given.items():
        one_of(f"option of {name}", option, options)
        options[option] = checked(option, value, _OPTION_TYPES.get(option, Any))
    if missing := [option for option, value in options.items() if value is REQUIRED]:
        raise ValueError(f"{name} needs {' and '.join(missing)}")
    if name == "page_size":
        checked("size", options["size"], _Count)
    elif options.get("size") is not None:
        options["size"] = amount("size", options["size"])
    return options


class Faults:
    def __init__(self, venue: str, variants: Variants, actions: Collection[str]) -> None:
        self._venue, self._variants, self._actions = venue, variants, actions
        self.standing: dict[str, Fault] = {}
        self.oddities: dict[str, set[str]] = {}  # fields, by order id
        self._armed: dict[str, list[Fault]] = {}
        self._chosen: dict[str, Any] = {}
        self._lockouts: dict[Fault, float] = {}

    def parse(self, name: str, on: str | None, times: int | None, skip: int, options: Mapping[str, Any]) -> Fault:
        spec = CATALOGUE[one_of("fault", name, CATALOGUE)]
        if spec.only_venues and self._venue not in spec.only_venues:
            raise ValueError(f"{name} applies to {' and '.join(spec.only_venues)} only")
        if on is not None:
            if spec.on not in CLASSES:
                raise ValueError(f"{name} is not set off by a call, so it takes no 'on'")
            one_of("call class or action", on, [*CLASSES, *self._actions])
        checked("times", times, _Count | None)
        checked("skip", skip, Annotated[int, msgspec.Meta(ge=0)])
        return Fault(name, on or spec.on, times, skip, _checked_options(name, options))

    def arm(self, fault: Fault) -> None:
        if fault.name == "variant":
            self._choose(fault["name"], fault["value"])
        elif fault.name == "odd_order":
            self.oddities.setdefault(fault["id"], set()).add(fault["field"])
        elif fault.on == STANDING:
            self.standing[fault.name] = fault
        else:
            self._armed.setdefault(fault.name, []).append(fault)

    def clear(self) -> None:
        for table in (self.standing, self.oddities, self._armed, self._chosen, self._lockouts):
            table.clear()

    def is_armed(self, name: str) -> bool:
        return bool(self._armed.get(name))

    def setting(self, name: str, option: str, default: Any) -> Any:
        return self.standing[name][option] if name in self.standing else default

    def variant(self, name: str) -> Any:
        choices = self._variants[name]
        return self._chosen.get(name, choices[0] if isinstance(choices, tuple) else None)

    def take(self, name: str, call: Call | None = None) -> Fault | None:
        """Use up one firing of the first such fault that is due. Without a call, it is due on an event."""
        for fault in self._armed.get(name, ()):
            if (call is None or fault.matches(call)) and self._fire(fault):
                return fault
        return None

    def take_for_orders(self, name: str, call: Call, ids: Collection[str]) -> list[Fault]:
        """A fault on certain orders is spent only by a call that reaches one of them."""
        return [
            fault
            for fault in list(self._armed.get(name, ()))
            if fault.matches(call) and any(map(fault.covers, ids)) and self._fire(fault)
        ]

    def rate_limit_wait(self, call: Call) -> float:
        """The wait to advertise, or zero. Calls that come back too early are refused as well."""
        now = time.monotonic()
        self._lockouts = {fault: until for fault, until in self._lockouts.items() if until > now + 1e-6}
        for locked, until in self._lockouts.items():
            if locked.matches(call):
                return until - now
        if fault := self.take("rate_limit", call):
            self._lockouts[fault] = now + fault["seconds"]
            return float(fault["seconds"] or 1)
        return 0.0

    def _fire(self, fault: Fault) -> bool:
        if fault.skip:
            fault.skip -= 1
            return False
        if fault.times is not None:
            fault.times -= 1
            if not fault.times:
                self._armed[fault.name].remove(fault)
        return True

    def _choose(self, name: str, value: Any) -> None:
        choices = self._variants[one_of(f"variant of {self._venue}", name, self._variants)]
        if isinstance(choices, tuple):
            # By spelling, so that 404 and "404" are the same choice.
            spelt = {str(choice).lower(): choice for choice in choices}
            self._chosen[name] = spelt[one_of(f"value of {name}", str(value).lower(), spelt)]
        else:
            self._chosen[name] = checked(f"value of {name}", value, choices)
