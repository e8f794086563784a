"""What the stub exchanges share: the truth about the orders, and a router."""

import asyncio
import itertools
import json
import re
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import parse_qs

from aiohttp import web

from ordertui.venues.ccxt_bridge.library import find_class
from tests.bridge.exchanges import positions
from tests.bridge.stub import SECRETS
from tests.interop.clients import on_loopback


@dataclass(eq=False)
class Held:
    id: str
    shelf: str
    market: str
    symbol: str
    stop: bool
    state: str = "open"
    fills_first: bool = False
    """It fills just before a cancel would have reached it."""
    changed: float = field(default_factory=lambda: time.time() - 3600)
    entry: "Held | None" = None
    """The order whose cancel takes this one along."""
    oco: str | None = None
    """A name that it shares with the orders that all end when any one of them is cancelled."""
    dormant: bool = False
    """It waits for its entry to fill."""
    carries_stop: bool = False
    """It is an entry with a stop that is not yet an order of its own."""
    placed_by: "Held | None" = None
    """The stop that placed it. On an exchange where a stop keeps its id when it fires, that is the order itself."""
    fired_as: "Held | None" = None
    whole: bool = False
    """It closes the whole position, and has no size of its own."""
    margin: str = "cross"
    hedge: str | None = None
    """In hedge mode, "long" or "short"."""
    extra: dict = field(default_factory=dict)
    """Fields that replace those of the exchange's row."""

    @property
    def filled(self):
        return "2" if self.state == "filled" else "0"

    @property
    def ms(self):
        return int(self.changed * 1000)

    @property
    def iso(self):
        return datetime.fromtimestamp(self.changed, UTC).isoformat().replace("+00:00", "Z")

    def word(self, waiting, cancelled, filled=None, fired=None):
        return {"open": waiting, "cancelled": cancelled, "filled": filled, "fired": fired}[self.state]

    def goes_with(self, other):
        return self.entry is other or (self.oco is not None and self.oco == other.oco)


@dataclass(eq=False)
class Holding:
    """A position. It was entered at 100 and is marked at 110."""

    market: dict
    side: str = "short"
    size: int = 2
    margin: str = "cross"
    hedged: bool = False
    extra: dict = field(default_factory=dict)
    """Fields that replace those of the exchange's row."""

    @property
    def signed_size(self):
        return self.size if self.side == "long" else -self.size


class Refusal(Exception):
    def __init__(self, body, status=400):
        self.body, self.status = body, status


def route(pattern):
    """`pattern` is a regular expression for "METHOD /path". Its groups follow the request's arguments."""

    def mark(handler):
        handler.pattern = re.compile(pattern)
        return handler

    return mark


class Exchange:
    """Every order is a sell of 2 at 100, and every stop triggers at 90."""

    name = None
    markets = ()
    shelves = None
    """From each place where the exchange keeps orders to a symbol there. One with "stop" in its name holds stops."""
    main = None
    """The shelf that takes many orders."""
    credentials = ("apiKey", "secret", "password")
    options = None
    has_cancel_all = True

    def __init__(self, latency=0.0):
        self.orders, self.requests, self.unrouted, self.sweeps, self.broken = [], [], [], [], []
        self.refusals = {}
        """From a pattern for "METHOD /path" to the `Refusal` that it gets."""
        self.delays = {}
        """From such a pattern to the seconds for which its reply is held back."""
        self.held = []
        """The markets in which it has a position."""
        self.holdings = []
        """Further positions, which only a stub that reads `find_holdings` serves."""
        self.latency = latency
        self._ids = itertools.count(10**18)
        self._routes = [getattr(self, name) for name in dir(self) if hasattr(getattr(type(self), name, 0), "pattern")]

    def account(self, host, **settings):
        urls = {"api": on_loopback(find_class(self.name).describe(_blank(self.name))["urls"]["api"], host)}
        options = {"urls": urls, **({"markets": list(self.markets)} if self.markets else {}), **(self.options or {})}
        references = {name: f"env:STUB_{name}" for name in self.credentials}
        options |= settings.pop("options", {})
        return {"venue": "ccxt", "exchange": self.name, **references, **settings, "options": options}

    def secrets(self):
        return {f"STUB_{name}": secret for name, secret in SECRETS.items()}

    def market_id(self, symbol):
        return next(each["id"] for each in self.markets if each["symbol"] == symbol)

    def place(self, shelf=None, symbol=None, **fields):
        shelf = shelf or self.main
        symbol = symbol or self.shelves[shelf]
        fields.setdefault("id", str(next(self._ids)))
        self.orders.append(
            Held(shelf=shelf, market=self.market_id(symbol), symbol=symbol, stop="stop" in shelf, **fields)
        )
        return self.orders[-1]

    def fire(self, stop, shelf=None):
        """The stop ends, and places an order that rests on `shelf`. Returns that order."""
        stop.state = "fired"
        stop.changed = time.time()
        stop.fired_as = self.place(
            shelf, stop.symbol, placed_by=stop, margin=stop.margin, hedge=stop.hedge, changed=stop.changed
        )
        return stop.fired_as

    def hold(self, symbol=None, **fields):
        symbol = symbol or self.shelves[self.main]
        market = next(market for market in self.markets if market["symbol"] == symbol)
        self.holdings.append(Holding(market, **fields))
        return self.holdings[-1]

    def find_holdings(self, **wanted):
        """The positions in the markets that have these fields."""
        every = [*map(Holding, self.held), *self.holdings]
        return [holding for holding in every if all(holding.market.get(key) == wanted[key] for key in wanted)]

    def find(self, shelves=None, market=None, state="open", ids=None):
        """Newest first. `shelves` is a regular expression, and the `state` "ended" means any but open."""
        return [
            each
            for each in reversed(self.orders)
            if re.fullmatch(shelves or ".*", each.shelf)
            and market in (None, each.market)
            and (state in (None, each.state) or (state == "ended" and each.state != "open"))
            and (ids is None or each.id in map(str, ids))
        ]

    def remove(self, shelves=None, market=None, ids=None):
        """Returns those that were cancelled. With no `ids`, it is a cancel-all."""
        self.sweeps += [(shelves, market)] if ids is None else []
        reached = self.find(shelves, market, ids=ids)
        for each in reached:
            each.state, each.changed = "filled" if each.fills_first else "cancelled", time.time()
        cancelled = [order for order in reached if order.state == "cancelled"]
        for order in cancelled:
            self._take_along(order)
        return cancelled

    def _take_along(self, cancelled):
        for order in self.orders:
            if order.state == "open" and order.goes_with(cancelled):
                order.state = "cancelled"
                order.changed = time.time()
                self._take_along(order)

    def one(self, found):
        if not found:
            raise Refusal(*self.not_found)
        return found[0]

    async def answer(self, request):
        text = await request.text()
        asked = {
            key: values[0] if len(values) == 1 else values
            for key, values in parse_qs(f"{request.query_string}&{text}").items()
        }
        asked = json.loads(text) if text.startswith(("{", "[")) else asked
        line = f"{request.method} {request.path}"
        self.requests.append((time.time(), line))
        await asyncio.sleep(self.latency / 2)
        try:
            reply = web.json_response(self._dispatch(line, asked))
        except Refusal as refusal:
            reply = web.json_response(refusal.body, status=refusal.status)
        except Exception as error:
            self.broken.append(f"{line} {asked}: {error!r}")
            raise
        delay = sum(seconds for pattern, seconds in self.delays.items() if re.search(pattern, line))
        await asyncio.sleep(self.latency / 2 + delay)
        return reply

    def _dispatch(self, line, asked):
        for pattern, refusal in self.refusals.items():
            if re.search(pattern, line):
                raise refusal
        for name, pattern, serve in positions.ROUTES:
            if name == self.name and (match := pattern.fullmatch(line)):
                return self.wrap(serve(self.held, asked, *match.groups()))
        for handler in self._routes:
            if match := handler.pattern.fullmatch(line):
                return self.wrap(handler(asked, *match.groups()))
        self.unrouted.append(line)
        raise Refusal({"msg": "no such endpoint"}, 404)

    def wrap(self, data):
        return data


def _blank(name):
    """Enough of an instance to describe itself. A whole one takes far longer to build."""
    return object.__new__(find_class(name))


def numbered(found, number, size):
    return found[(int(number) - 1) * int(size) :][: int(size)]


def older(found, than, size):
    return [each for each in found if not than or int(each.id) < int(than)][: int(size)]
