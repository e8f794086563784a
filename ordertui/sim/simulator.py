"""The simulator as a whole: it starts the venues, reports their true state, and changes it on request."""

import asyncio
import re
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from random import Random
from typing import Annotated, Any, Self

import msgspec

from ordertui.sim import files
from ordertui.sim.activity import run_away, run_bot, run_storm
from ordertui.sim.book import BOOK, Order
from ordertui.sim.calls import Json
from ordertui.sim.control import Control
from ordertui.sim.htx import Htx
from ordertui.sim.hyperliquid import Hyperliquid
from ordertui.sim.listener import HOST, Listener, issue_certificate
from ordertui.sim.nado import Nado, Vertex
from ordertui.sim.polymarket import Polymarket
from ordertui.sim.predictstreet import Predictstreet
from ordertui.sim.site import Site
from ordertui.sim.synthetix import Synthetix
from ordertui.sim.timing import Tasks
from ordertui.sim.transport import Transport
from ordertui.sim.validation import NonNegativeInt, Share, checked, one_of, optional_decimal, positive_decimal
from ordertui.sim.venue import Secret, Venue

VENUES: dict[str, type[Venue]] = {
    "synthetix": Synthetix,
    "nado": Nado,
    "vertex": Vertex,
    "htx": Htx,
    "predictstreet": Predictstreet,
    "hyperliquid": Hyperliquid,
    "polymarket": Polymarket,
}
USUAL_VENUES = ("synthetix", "nado", "htx", "predictstreet")

_Positive = Annotated[float, msgspec.Meta(gt=0)]
_RunawayRate = Annotated[float, msgspec.Meta(ge=0, le=10_000)]
_MarketCount = Annotated[int, msgspec.Meta(ge=1, le=500)]

_Age = Annotated[float, msgspec.Meta(ge=0, le=10**9)]
_FillCount = Annotated[int, msgspec.Meta(ge=1, le=1_000_000)]
_DAY_SECONDS = 86_400


def venue_of(account: str) -> str:
    """Return an account's venue. That is its own name, or what comes before the suffix in a name like `nado-b`."""
    if match := re.fullmatch("([a-z]+)-[a-z0-9]{1,12}", account):
        return match[1]
    return account


def _check_host(host: str, tls: bool) -> None:
    if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?", host):
        raise ValueError(f"{host!r} is not a host name")
    if not tls and host not in (HOST, "localhost"):
        raise ValueError("a host name other than localhost needs TLS")


def _sharing_a_port(site: Site) -> list[list[Venue]]:
    """Group a venue's accounts by the port that serves them."""
    if site.accounts[0].has_one_port:
        return [site.accounts]
    return [[venue] for venue in site.accounts]


class Simulator:
    """A set of simulated accounts, each served on a loopback port while the simulator is entered with `async with`.

    On entry it writes a config and keys for them into `directory`. Its public methods are also the routes of
    `control_url`, and raise a ValueError on bad input.

    It begins with `orders` orders in all, and the same `seed` gives the same orders. Unless `still`, a bot trades on
    the accounts. `latency_ms` is the added round trip. `host` is the name that the config and the certificate give,
    and the simulator listens on loopback whatever that is. With `real_scale`, the venues list as many markets as the
    real ones do.
    """

    def __init__(
        self,
        directory: Path | str,
        orders: int = 0,
        seed: int = 1,
        still: bool = True,
        latency_ms: float = 0,
        accounts: Sequence[str] = USUAL_VENUES,
        tls: bool = False,
        host: str = HOST,
        real_scale: bool = False,
    ) -> None:
        _check_host(host, tls)
        self.directory = Path(directory).absolute()
        self.config_path = self.directory / files.CONFIG
        self.ca_path = self.directory / files.AUTHORITY
        self.control_url = ""
        self.requests: list[Json] = []
        """Every call that the venues have received, apart from heartbeats."""

        self._first_orders = orders
        self._seed = seed
        self._still = still
        self._latency_ms = latency_ms
        self._tls = tls
        self._host = host
        self._tasks = Tasks()
        self._sites: dict[str, Site] = {}
        self._venues = {account: self._create_venue(account) for account in dict.fromkeys(accounts)}
        self._runaways: dict[str, asyncio.Task[None]] = {}
        self._listeners: dict[str, Listener] = {}
        for venue in self._venues.values():
            if real_scale and venue.real_scale:
                venue.widen(venue.real_scale)

    def _create_venue(self, account: str) -> Venue:
        name = one_of("account", venue_of(account), VENUES)
        site = self._sites.setdefault(name, Site(name))
        return VENUES[name](self._seed, self._tasks, account, site)

    async def __aenter__(self) -> Self:
        files.remove_stale(self.directory)
        self._spread(self._first_orders, backdated=True)
        for account, venue in self._venues.items():
            venue.positions.seed(venue.book.resting(), Random(f"{self._seed} {account} positions"))
        async with AsyncExitStack() as running:
            running.push_async_callback(self._tasks.cancel)
            await self._start_serving(running)
            if not self._still:
                traders = [venue.trader for venue in self._venues.values()]
                self._tasks.spawn(run_bot(traders, Random(self._seed)))
            self._running = running.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._running.aclose()

    async def _start_serving(self, running: AsyncExitStack) -> None:
        """Listen for each account and for the control routes, and write the files that say where."""
        tls_context = None
        authority = None
        if self._tls:
            tls_context, authority = issue_certificate(self._host, "localhost", HOST)

        ports = {}
        for site in self._sites.values():
            for venues in _sharing_a_port(site):
                transport = Transport(venues, self.requests, self._tasks, self._latency_ms)
                listener = Listener(transport.handle, site.connections)
                port = await listener.start(tls_context)
                running.push_async_callback(listener.stop)
                for venue in venues:
                    self._listeners[venue.account] = listener
                    ports[venue] = port
        hosts = {venue: f"{self._host}:{ports[venue]}" for venue in self._venues.values()}

        control = Listener(Control(self._routes(), self.requests).handle)
        control_port = await control.start()
        running.push_async_callback(control.stop)
        self.control_url = f"http://{HOST}:{control_port}"

        files.publish(self.directory, self.control_url, hosts, authority)

    def _routes(self) -> dict[str, Callable[..., Any]]:
        return {
            "GET /orders": self.orders,
            "GET /positions": self.positions,
            "GET /markets": self.markets,
            "GET /kinds": self.kinds,
            "GET /sockets": self.sockets,
            "GET /usage": self.usage,
            "DELETE /usage": self.reset_usage,
            "POST /place": self.place,
            "POST /seed": self.seed,
            "POST /fill": self.fill,
            "POST /fire": self.fire,
            "POST /cancel": self.cancel,
            "POST /expire": self.expire,
            "POST /reject": self.reject,
            "POST /disconnect": self.disconnect,
            "POST /storm": self.storm,
            "POST /revoke": self.revoke,
            "POST /position": self.position,
            "POST /runaway": self.runaway,
            "POST /widen": self.widen,
            "POST /open_market": self.open_market,
            "POST /past_fills": self.past_fills,
            "POST /shrink": self.shrink,
            "POST /spend": self.spend,
            "POST /faults": self.inject,
            "DELETE /faults": self.clear_faults,
        }

    def markets(self, account: str) -> list[str]:
        """Return the symbols of the markets that the account's venue lists."""
        return list(self._venue(account).markets)

    def kinds(self, account: str) -> list[str]:
        """Return the kinds of order that can be placed on the account."""
        return list(self._venue(account).profile.families)

    def orders(self, account: str | None = None, state: str | None = None) -> list[Json]:
        """Return the orders, finished ones too, oldest first within each account."""
        described = []
        for venue in self._selected(account):
            for order in reversed(venue.book.everything()):
                if state is None or order.state == state:
                    described.append(venue.book.describe(order))
        return described

    def positions(self, account: str | None = None) -> list[Json]:
        described = []
        for venue in self._selected(account):
            described += venue.positions.describe(venue.account)
        return described

    def sockets(self, account: str) -> int:
        """Return the number of open sockets."""
        return len(self._venue(account).open_sockets())

    def usage(self, venue: str) -> Json:
        """Report what clients have used of each of a venue's limits, since the start or the last `reset_usage`."""
        return self._site(venue).usage()

    def reset_usage(self, venue: str | None = None) -> None:
        """Start the counts of `usage` afresh. The limits themselves go on counting what has been spent."""
        sites = self._sites.values() if venue is None else [self._site(venue)]
        for site in sites:
            site.reset_usage()

    def spend(self, venue: str, share: float, limits: list[str] | None = None) -> None:
        """Have a bot use this share of a venue's limits at a steady pace, until the share is set to zero."""
        share = checked("share", share, Share)
        names = checked("limits", limits, list[str] | None)
        self._site(venue).run_bot(share, names)

    def place(
        self,
        account: str,
        market: str | None = None,
        side: str | None = None,
        kind: str = "limit",
        price: str | None = None,
        size: str | None = None,
        outcome: int | None = None,
        offset: str | None = None,
        client_id: str | None = None,
        id: str | None = None,
        trigger_price: str | None = None,
        parent: str | None = None,
        on_partial_fill: bool | None = None,
        oco: str | None = None,
        closes_position: bool = False,
        margin_mode: str | None = None,
        age: float = 0,
    ) -> Json:
        """Place an order, as if `age` seconds ago. Whatever is left out is drawn from the seed."""
        venue = self._venue(account)
        age = checked("age", age, _Age)
        order = venue.trader.draft(
            market=market,
            side=side,
            kind=kind,
            price=price,
            size=size,
            outcome=outcome,
            offset=offset,
            client_id=client_id,
            id=id,
            trigger_price=trigger_price,
            parent=parent,
            on_partial_fill=on_partial_fill,
            oco=oco,
            closes_position=closes_position,
            margin_mode=margin_mode,
        )
        venue.book.add(order, age)
        return venue.book.describe(order)

    def position(
        self,
        account: str,
        market: str,
        side: str,
        size: str,
        outcome: int | None = None,
        entry_price: str | None = None,
        margin_mode: str | None = None,
    ) -> None:
        """Set a position, without a trade."""
        venue = self._venue(account)
        listed = venue.markets[one_of("market", market, venue.markets)]
        amount = positive_decimal("size", size)
        if one_of("side", side, ("long", "short")) == "short":
            amount = -amount
        outcomes = range(len(listed.outcomes)) if listed.outcomes else [None]
        one_of("outcome", outcome, outcomes)
        price = optional_decimal("price", entry_price) or listed.price
        venue.positions.set(listed, outcome, amount, price, venue.trader.choose_margin_mode(margin_mode, listed))

    def seed(self, orders: int) -> None:
        """Add this many more orders, spread over the accounts."""
        self._spread(orders, backdated=False)

    def fill(self, account: str, id: str, size: str | None = None) -> Json:
        """Fill an order, by default all that is left of it. A conditional order in a family of its own fires."""
        venue = self._venue(account)
        order = self._open_order(account, id)
        venue.trader.fill(order, optional_decimal("size", size), "control")
        return venue.book.describe(order)

    def past_fills(self, account: str, count: int, seconds: float = _DAY_SECONDS, market: str | None = None) -> None:
        """Give the account this many small fills, spread over the last `seconds`. They make no events."""
        count = checked("count", count, _FillCount)
        seconds = checked("seconds", seconds, _Age)
        self._venue(account).trader.add_past_fills(count, seconds, market)

    def shrink(self, account: str, id: str, size: str) -> Json:
        """Take `size` off an order without a fill, as Hyperliquid does to a reduce-only order."""
        venue = self._venue(account)
        if not isinstance(venue, Hyperliquid):
            raise ValueError("orders shrink on hyperliquid only")
        order = self._open_order(account, id)
        venue.book.shrink(order, positive_decimal("size", size))
        return venue.book.describe(order)

    def fire(self, account: str, id: str) -> Json:
        """Have the price reach an armed order's trigger. The order that it places rests, and is returned."""
        venue = self._venue(account)
        order = self._open_order(account, id)
        if order.trigger_price is None or order.placed_by is not None:
            raise ValueError(f"{id} has no trigger to reach")
        if not order.armed:
            raise ValueError(f"{id} is dormant until its entry fills")
        venue.trader.fire(order, "control")
        return venue.book.describe(self._open_order(account, order.fired_as or order.id))

    def cancel(self, account: str, id: str, reason: str | None = None) -> Json:
        """Cancel an order as another program would. With a reason, it is the venue that forces the cancel."""
        return self._close(account, id, "cancelled", reason)

    def reject(self, account: str, id: str, reason: str = "Insufficient margin") -> Json:
        """Fire a conditional order, and have the venue refuse the order that it places."""
        if self._open_order(account, id).family == BOOK:
            raise ValueError(f"{id} is not in a conditional family")
        return self._close(account, id, "rejected", reason)

    def expire(self, account: str, id: str) -> Json:
        return self._close(account, id, "expired")

    def inject(
        self,
        account: str,
        fault: str,
        on: str | None = None,
        times: int | None = 1,
        skip: int = 0,
        **options: Any,
    ) -> None:
        """Arm a fault. It lets `skip` calls that match `on` pass, and then fires `times` times, or always if None."""
        venue = self._venue(account)
        venue.inject(venue.faults.parse(fault, on, times, skip, options))
        if fault == "unreachable":
            self._listeners[account].cut_connections()
        elif fault == "silent_connections":
            self._listeners[account].stop_reading()

    def revoke(self, account: str) -> dict[str, str]:
        """Replace the account's key, and return the new secrets by field. The files keep the old ones."""
        venue = self._venue(account)
        venue.replace_key()
        for socket in venue.sockets:
            socket.cut()
        config = venue.config(self._host)
        return {name: setting.value for name, setting in config.items() if isinstance(setting, Secret)}

    def clear_faults(self, account: str | None = None) -> None:
        for venue in self._selected(account):
            venue.clear_faults()

    async def disconnect(self, account: str) -> None:
        """Drop the account's sockets, without a close frame."""
        for socket in self._venue(account).sockets:
            socket.cut()
        await asyncio.sleep(0)

    async def storm(self, account: str, rate: float, seconds: float) -> Json:
        """Make `rate` order events a second, and return their number when the time is up."""
        rate = checked("rate", rate, _Positive)
        seconds = checked("seconds", seconds, _Positive)
        events = await run_storm(self._venue(account).trader, rate, seconds)
        return {"events": events}

    def widen(self, account: str, count: int) -> None:
        """Have the venue list this many markets, or on Hyperliquid dexes, to all of its accounts."""
        site = self._venue(account).site
        count = checked("count", count, _MarketCount)
        for venue in site.accounts:
            venue.widen(count)

    def open_market(self, account: str, orders: int = 1, dex: str | None = None) -> Json:
        """List a new market on the account's venue, and place this many of the account's orders in it.

        On Hyperliquid the market is on a new dex, unless `dex` names one that exists. The main dex's name is empty.
        """
        count = checked("orders", orders, NonNegativeInt)
        market = self._venue(account).open_market(dex)
        placed = [self.place(account, market.symbol) for _ in range(count)]
        return {"market": market.symbol, "orders": placed}

    def runaway(self, account: str, rate: float, fills: float = 0.05) -> None:
        """Have a bot place `rate` buys a second, until that is set to zero. `fills` is the share that trade."""
        rate = checked("rate", rate, _RunawayRate)
        fills = checked("fills", fills, Share)
        trader = self._venue(account).trader
        if earlier := self._runaways.pop(account, None):
            earlier.cancel()
        if rate:
            self._runaways[account] = self._tasks.spawn(run_away(trader, rate, fills, self._tasks))

    def _venue(self, account: str) -> Venue:
        return self._venues[one_of("account", account, self._venues)]

    def _site(self, venue: str) -> Site:
        return self._sites[one_of("venue", venue, self._sites)]

    def _selected(self, account: str | None) -> list[Venue]:
        if account is None:
            return list(self._venues.values())
        return [self._venue(account)]

    def _spread(self, orders: int, *, backdated: bool) -> None:
        """Share new orders evenly among the accounts. The first accounts take what is left over."""
        checked("orders", orders, NonNegativeInt)
        for index, venue in enumerate(self._venues.values()):
            count, left_over = divmod(orders, len(self._venues))
            if index < left_over:
                count += 1
            venue.trader.seed(count, backdated=backdated)

    def _open_order(self, account: str, order_id: str) -> Order:
        venue = self._venue(account)
        for family in venue.profile.families.values():
            order = venue.book.get(family, str(order_id))
            if order and order.is_open:
                return order
        raise ValueError(f"{account} has no open order {order_id}")

    def _close(self, account: str, order_id: str, state: str, reason: str | None = None) -> Json:
        book = self._venue(account).book
        order = self._open_order(account, order_id)
        order.reason = checked("reason", reason, str | None)
        book.close(order, state, "control")
        return book.describe(order)
