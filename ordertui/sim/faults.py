"""The catalogue of faults, and which of them are armed on one account."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ordertui.sim.calls import Call
from ordertui.sim.usage import ROUNDING_SLACK_SECONDS
from ordertui.sim.validation import NonNegativeInt, PositiveInt, Share, checked, one_of, positive_decimal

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
"""The kinds of call that each class covers. A fault's `on` names one of these classes, or a venue's action."""

# The faults that no call sets off have one of these as their `on`.
EVENTS = "events"
"""The fault fires when an order event is pushed."""
AT_ONCE = "at once"
"""The fault acts on the open sockets as soon as it is injected."""
STANDING = "standing"
"""The fault is a condition that lasts until it is cleared."""

REQUIRED: Any = object()
"""Stands for the default of an option that must be given."""

_OPTION_TYPES: dict[str, Any] = {
    "applied": bool,
    "budget": Literal["write", "read"],
    "code": int,
    "count": PositiveInt,
    "depth": PositiveInt,
    "field": Literal["market", "status", "type", "price", "size"],
    "id": str,
    "ids": list[str] | None,
    "left": NonNegativeInt,
    "megabytes": PositiveInt,
    "reason": str | int | None,
    "seconds": float,
    "share": Share,
    "status": Literal[200, 403, 429, 502],
    "text": str,
}
_ORDER_FIELDS = dict.fromkeys(("market", "side", "kind", "price", "size", "outcome", "offset"))


@dataclass(frozen=True)
class Spec:
    """The definition of a fault: what sets it off by default, and its options with their defaults."""

    on: str
    options: Mapping[str, Any] = field(default_factory=dict)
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
    "positions_lag": Spec(STANDING, {"seconds": REQUIRED}),
    "list_keeps_filled": Spec(STANDING, only_venues=("synthetix", "htx", "predictstreet", "polymarket")),
    "busy_bot": Spec(STANDING, {"share": REQUIRED, "budget": "write"}),
    "address_limit": Spec(STANDING, {"left": 0}, ("hyperliquid",)),
    "contract_status": Spec(STANDING, {"market": REQUIRED, "code": REQUIRED}, ("htx",)),
    "read_only_key": Spec(STANDING),
    "variant": Spec(STANDING, {"name": REQUIRED, "value": True}),
}

Variants = Mapping[str, tuple[Any, ...] | type]
"""The ways in which a venue's documentation can be read, by name.

A variant lists its values with the default first, or gives the type of a value that is None by default.
"""
FLAG = (False, True)


@dataclass(eq=False)
class Fault:
    """A fault that has been injected. `fault["seconds"]` reads one of its options."""

    name: str
    on: str
    times: int | None
    """How many more times it fires. None means always."""
    skip: int
    """How many more matching calls it lets pass first."""
    options: dict[str, Any]

    def __getitem__(self, option: str) -> Any:
        return self.options[option]

    def matches(self, call: Call) -> bool:
        if self.on in CLASSES:
            return call.kind in CLASSES[self.on]
        return call.action == self.on

    def covers(self, order_id: str) -> bool:
        """Whether it applies to this order. A fault that names no ids applies to all."""
        return self["ids"] is None or order_id in self["ids"]


def _checked_options(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return all of a fault's options, with defaults for those that were not given."""
    options = dict(CATALOGUE[name].options)
    for option, value in given.items():
        one_of(f"option of {name}", option, options)
        options[option] = checked(option, value, _OPTION_TYPES.get(option, Any))
    missing = [option for option, value in options.items() if value is REQUIRED]
    if missing:
        raise ValueError(f"{name} needs {' and '.join(missing)}")
    # The size of a page counts rows, and any other is an order's size.
    if name == "page_size":
        checked("size", options["size"], PositiveInt)
    elif options.get("size") is not None:
        options["size"] = positive_decimal("size", options["size"])
    return options


class Faults:
    """The faults and variants that are in force on one account. Code that a fault affects asks for it here."""

    def __init__(self, venue: str, variants: Variants, actions: Collection[str]) -> None:
        self.standing: dict[str, Fault] = {}
        self.oddities: dict[str, set[str]] = {}
        """The fields that `odd_order` spoils, by order id."""
        self._venue = venue
        self._variants = variants
        self._actions = actions
        self._armed: dict[str, list[Fault]] = {}
        self._chosen_variants: dict[str, Any] = {}
        self._lockouts: dict[Fault, float] = {}
        """When each `rate_limit` fault that has fired stops refusing calls, on the monotonic clock."""

    def parse(self, name: str, on: str | None, times: int | None, skip: int, options: Mapping[str, Any]) -> Fault:
        """Check the description of a fault, and return the fault without arming it."""
        spec = CATALOGUE[one_of("fault", name, CATALOGUE)]
        if spec.only_venues and self._venue not in spec.only_venues:
            raise ValueError(f"{name} applies to {' and '.join(spec.only_venues)} only")
        if on is not None:
            if spec.on not in CLASSES:
                raise ValueError(f"{name} is not set off by a call, so it takes no 'on'")
            one_of("call class or action", on, [*CLASSES, *self._actions])
        checked("times", times, PositiveInt | None)
        checked("skip", skip, NonNegativeInt)
        return Fault(name, on or spec.on, times, skip, _checked_options(name, options))

    def arm(self, fault: Fault) -> None:
        if fault.name == "variant":
            self._choose_variant(fault["name"], fault["value"])
        elif fault.name == "odd_order":
            self.oddities.setdefault(fault["id"], set()).add(fault["field"])
        elif fault.on == STANDING:
            self.standing[fault.name] = fault
        else:
            self._armed.setdefault(fault.name, []).append(fault)

    def clear(self) -> None:
        self.standing.clear()
        self.oddities.clear()
        self._armed.clear()
        self._chosen_variants.clear()
        self._lockouts.clear()

    def is_armed(self, name: str) -> bool:
        return bool(self._armed.get(name))

    def setting(self, name: str, option: str, default: Any) -> Any:
        """Return an option of a standing fault, or the default if that fault is not in force."""
        if name in self.standing:
            return self.standing[name][option]
        return default

    def variant(self, name: str) -> Any:
        """Return the value that was chosen for a variant, or else its default."""
        if name in self._chosen_variants:
            return self._chosen_variants[name]
        choices = self._variants[name]
        if isinstance(choices, tuple):
            return choices[0]
        return None

    def take(self, name: str, call: Call | None = None) -> Fault | None:
        """Use up one firing of the first such fault that is due, and return it. An event passes no call."""
        for fault in self._armed.get(name, ()):
            if call is not None and not fault.matches(call):
                continue
            if self._fire(fault):
                return fault
        return None

    def take_for_orders(self, name: str, call: Call, ids: Collection[str]) -> list[Fault]:
        """Use up one firing of every such fault that applies to any of these orders, and return them."""
        fired = []
        # This is a copy, because a fault's last firing removes it.
        for fault in list(self._armed.get(name, ())):
            applies = fault.matches(call) and any(fault.covers(order_id) for order_id in ids)
            if applies and self._fire(fault):
                fired.append(fault)
        return fired

    def rate_limit_wait(self, call: Call) -> float:
        """Return the seconds that a `rate_limit` fault tells this call to wait, or zero if it may pass.

        Calls that come back before the wait is over are refused as well.
        """
        now = time.monotonic()
        for locked, until in list(self._lockouts.items()):
            if until <= now + ROUNDING_SLACK_SECONDS:
                del self._lockouts[locked]
            elif locked.matches(call):
                return until - now
        fault = self.take("rate_limit", call)
        if fault is None:
            return 0.0
        self._lockouts[fault] = now + fault["seconds"]
        # A fault of no length refuses this call alone, and still has to name a wait.
        return float(fault["seconds"] or 1)

    def _fire(self, fault: Fault) -> bool:
        """Count one match against the fault, and return whether it fires."""
        if fault.skip > 0:
            fault.skip -= 1
            return False
        if fault.times is not None:
            fault.times -= 1
            if fault.times == 0:
                self._armed[fault.name].remove(fault)
        return True

    def _choose_variant(self, name: str, value: Any) -> None:
        one_of(f"variant of {self._venue}", name, self._variants)
        choices = self._variants[name]
        if isinstance(choices, tuple):
            # Values are matched by spelling, so that 404 and "404" are the same choice.
            by_spelling = {str(choice).lower(): choice for choice in choices}
            spelling = one_of(f"value of {name}", str(value).lower(), by_spelling)
            self._chosen_variants[name] = by_spelling[spelling]
        else:
            self._chosen_variants[name] = checked(f"value of {name}", value, choices)
