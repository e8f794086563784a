"""What the stub exchanges share: the truth about the orders, a router, and the enforcement of rate limits."""

import asyncio
import itertools
import json
import math
import re
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import parse_qs

from aiohttp import web

from ordertui.venues.ccxt_bridge.library import find_class
from tests.bridge.exchanges import positions
from tests.bridge.exchanges.counting import Counts
from tests.bridge.stub import SECRETS
from tests.interop.clients import on_loopback


@dataclass(eq=False)
class Held:
    id: str
    shelf: str
    market: str
    symbol: str
    stop: bool
    account: int = 0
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
    """An error reply. A `body` that is a string is sent as it is, and any other as JSON."""

    def __init__(self, body, status=400, headers=None):
        self.body = body
        self.status = status
        self.headers = headers or {}

    def response(self):
        if isinstance(self.body, str):
            return web.Response(text=self.body, status=self.status, headers=self.headers)
        return web.json_response(self.body, status=self.status, headers=self.headers)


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
        self.counts = Counts()
        self.caller = None
        """The number of the account whose request is being served. Between requests, every account's orders show."""
        self.orders_allowed = None
        """How many orders of the batch that is being served fit the rate limit, if not all."""
        self.latency = latency
        self._ids = itertools.count(10**18)
        self._routes = [getattr(self, name) for name in dir(self) if hasattr(getattr(type(self), name, 0), "pattern")]

    def account(self, host, number=0, **settings):
        """The config table of one account. Those with other numbers have other keys, and orders of their own."""
        urls = {"api": on_loopback(find_class(self.name).describe(_blank(self.name))["urls"]["api"], host)}
        options = {"urls": urls, **({"markets": list(self.markets)} if self.markets else {}), **(self.options or {})}
        references = {name: f"env:STUB_{name}" for name in self.credentials}
        if number:
            references["apiKey"] = f"env:STUB_apiKey_{number}"
        options |= settings.pop("options", {})
        return {"venue": "ccxt", "exchange": self.name, **references, **settings, "options": options}

    def secrets(self, accounts=1):
        """The environment variables that so many accounts refer to."""
        variables = {f"STUB_{name}": secret for name, secret in SECRETS.items()}
        for number in range(1, accounts):
            variables[f"STUB_apiKey_{number}"] = f"{SECRETS['apiKey']}-{number}"
        return variables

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
            shelf,
            stop.symbol,
            account=stop.account,
            placed_by=stop,
            margin=stop.margin,
            hedge=stop.hedge,
            changed=stop.changed,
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
            and self.caller in (None, each.account)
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
        self.caller = _account_number(request)
        try:
            reply = self._serve(line, asked, is_socket="Upgrade" in request.headers)
        except Exception as error:
            self.broken.append(f"{line} {asked}: {error!r}")
            raise
        finally:
            self.caller = None
        delay = sum(seconds for pattern, seconds in self.delays.items() if re.search(pattern, line))
        await asyncio.sleep(self.latency / 2 + delay)
        return reply

    def _serve(self, line, asked, is_socket):
        if self.counts.banned_for:
            self.counts.sent_while_banned[line] += 1
            return self.ban_refusal().response()
        if is_socket:
            return web.Response(status=404, text="this stub has no streams")

        charges = self.charges(line, asked)
        tallies = [self.counts.tally(charge.limit, self.caller, charge.part) for charge in charges]
        try:
            self._count(charges, tallies)
            reply = web.json_response(self._dispatch(line, asked))
        except Refusal as refusal:
            reply = refusal.response()
        for tally in tallies:
            reply.headers.update(self.usage_headers(tally))
        return reply

    def _count(self, charges, tallies):
        """Count a request against its limits, or refuse it."""
        self.orders_allowed = None
        for charge, tally in zip(charges, tallies, strict=True):
            if charge.weight <= tally.left:
                continue
            tally.refused += 1
            if not (charge.is_divisible and tally.left):
                raise self.over_limit(tally)
            self.orders_allowed = tally.left
        for charge, tally in zip(charges, tallies, strict=True):
            tally.serve(time.time(), min(charge.weight, tally.left))

    def charges(self, line, asked):
        """What a request takes from the exchange's limits, as a list of `Charge`."""
        return []

    def usage_headers(self, tally):
        """What a reply says about one of the counts that its request went to."""
        return {}

    def over_limit(self, tally):
        """The `Refusal` of a request that does not fit this count."""
        return Refusal({"msg": "too many requests"}, 429)

    def ban_refusal(self):
        return Refusal({"msg": "banned"}, 418, {"Retry-After": str(math.ceil(self.counts.banned_for))})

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


def _account_number(request):
    """Exchanges take the key in many places, so it is sought in all the headers and in the URL."""
    text = " ".join([*request.headers.values(), request.query_string])
    numbered_key = re.search(rf"{SECRETS['apiKey']}-(\d+)", text)
    return int(numbered_key[1]) if numbered_key else 0


def _blank(name):
    """Enough of an instance to describe itself. A whole one takes far longer to build."""
    return object.__new__(find_class(name))


def numbered(found, number, size):
    return found[(int(number) - 1) * int(size) :][: int(size)]


def older(found, than, size):
    return [each for each in found if not than or int(each.id) < int(than)][: int(size)]
