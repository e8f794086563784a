"""Starts the venues, and offers the truth and the levers behind them."""

import asyncio
import re
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from random import Random
from typing import Annotated, Any, Self

import msgspec

from ordertui.sim import certificates, files
from ordertui.sim.activity import run_away, run_bot, run_storm
from ordertui.sim.book import BOOK, Order
from ordertui.sim.calls import Json
from ordertui.sim.control import Control
from ordertui.sim.faults import checked
from ordertui.sim.htx import Htx
from ordertui.sim.hyperliquid import Hyperliquid
from ordertui.sim.listener import HOST, Listener
from ordertui.sim.nado import Nado, Vertex
from ordertui.sim.polymarket import Polymarket
from ordertui.sim.predictstreet import Predictstreet
from ordertui.sim.synthetix import Synthetix
from ordertui.sim.timing import Tasks
from ordertui.sim.trader import amount, one_of
from ordertui.sim.transport import Transport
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
_Rate, _Share = Annotated[float, msgspec.Meta(ge=0, le=10_000)], Annotated[float, msgspec.Meta(ge=0, le=1)]


def venue_of(account: str) -> str:
    """`nado-b` is the subaccount `b` of the wallet that `nado` belongs to."""
    return "nado" if re.fullmatch("nado-[a-z0-9]{1,12}", account) else account


class Simulator:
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
        """`host` is the name that the config and the certificate give. It listens on loopback whatever that is."""
        if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?", host):
            raise ValueError(f"{host!r} is not a host name")
        if not tls and host not in (HOST, "localhost"):
            raise ValueError("a host name other than localhost needs TLS")
        self._tls, self._host = tls, host
        self.directory = Path(directory).absolute()
        self.config_path = self.directory / files.CONFIG
        self.ca_path = self.directory / files.AUTHORITY
        self.control_url = ""
        self.requests: list[Json] = []
        self._first_orders, self._seed, self._still, self._latency_ms = orders, seed, still, latency_ms
        self._tasks = Tasks()
        kinds = {name: VENUES[one_of("account", venue_of(name), VENUES)] for name in accounts}
        shared: dict[type[Venue], dict[str, Any]] = {kind: {} for kind in kinds.values()}
        self._venues = {name: kind(seed, self._tasks, name, shared[kind]) for name, kind in kinds.items()}
        for venue in self._venues.values():
            if real_scale and venue.real_scale:
                venue.widen(venue.real_scale)
        self._runaways: dict[str, asyncio.Task[None]] = {}
        self._listeners: dict[str, Listener] = {}

    async def __aenter__(self) -> Self:
        files.remove_stale(self.directory)
        self._spread(self._first_orders, backdated=True)
        for name, venue in self._venues.items():
            venue.positions.seed(venue.book.resting(), Random(f"{self._seed} {name} positions"))
        async with AsyncExitStack() as running:
            running.push_async_callback(self._tasks.cancel)
            hosts = {}
            tls, authority = certificates.issue(self._host, "localhost", HOST) if self._tls else (None, None)
            for name, venue in self._venues.items():
                transport = Transport(venue, self.requests, self._tasks, self._latency_ms)
                listener = self._listeners[name] = Listener(transport.handle)
                hosts[venue] = f"{self._host}:{await listener.start(tls)}"
                running.push_async_callback(listener.stop)
            control = Listener(Control(self._routes(), self.requests).handle)
            self.control_url = f"http://{HOST}:{await control.start()}"
            running.push_async_callback(control.stop)
            files.publish(self.directory, self.control_url, hosts, authority)
            if not self._still:
                self._tasks.spawn(run_bot([venue.trader for venue in hosts], Random(self._seed)))
            self._running = running.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._running.aclose()

    def markets(self, account: str) -> list[str]:
        return list(self._venue(account).markets)

    def kinds(self, account: str) -> list[str]:
        return list(self._venue(account).profile.families)

    def orders(self, account: str | None = None, state: str | None = None) -> list[Json]:
        """Finished ones too, and oldest first within each account."""
        return [
            venue.book.describe(order)
            for venue in self._selected(account)
            for order in reversed(venue.book.everything())
            if state in (None, order.state)
        ]

    def positions(self, account: str | None = None) -> list[Json]:
        return [each for venue in self._selected(account) for each in venue.positions.describe(venue.account)]

    def sockets(self, account: str) -> int:
        return len(self._venue(account).open_sockets())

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
    ) -> Json:
        venue = self._venue(account)
        order = venue.trader.draft(
            market, side, kind, price, size, outcome, offset, client_id, id, trigger_price, parent
        )
        return venue.book.describe(venue.book.add(order))

    def position(
        self,
        account: str,
        market: str,
        side: str,
        size: str,
        outcome: int | None = None,
        entry_price: str | None = None,
    ) -> None:
        """Set what is held, without a trade."""
        venue = self._venue(account)
        listed = venue.markets[one_of("market", market, venue.markets)]
        held = amount("size", size) * (1 if one_of("side", side, ("long", "short")) == "long" else -1)
        outcome = one_of("outcome", outcome, range(len(listed.outcomes)) or [None])
        venue.positions.set(
            listed, outcome, held, listed.price if entry_price is None else amount("price", entry_price)
        )

    def seed(self, orders: int) -> None:
        """Add this many more orders, spread over the accounts."""
        self._spread(orders, backdated=False)

    def fill(self, account: str, id: str, size: str | None = None) -> Json:
        venue, order = self._open_order(account, id)
        venue.trader.fill(order, None if size is None else amount("size", size), "control")
        return venue.book.describe(order)

    def cancel(self, account: str, id: str, reason: str | None = None) -> Json:
        """With a reason, it is the venue that forces the cancel."""
        return self._close(account, id, "cancelled", reason)

    def reject(self, account: str, id: str, reason: str = "Insufficient margin") -> Json:
        """Fire a conditional order, and have the engine refuse what it places."""
        if self._open_order(account, id)[1].family == BOOK:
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
        venue = self._venue(account)
        venue.inject(venue.faults.parse(fault, on, times, skip, options))
        if fault == "unreachable":
            self._listeners[account].cut_connections()
        elif fault == "silent_connections":
            self._listeners[account].go_deaf()

    def revoke(self, account: str) -> dict[str, str]:
        """Replace the account's key. Returns the new secrets by field, and leaves the files as they are."""
        venue = self._venue(account)
        venue.replace_key()
        for socket in venue.sockets:
            socket.cut()
        return {name: each.value for name, each in venue.config(self._host).items() if isinstance(each, Secret)}

    def clear_faults(self, account: str | None = None) -> None:
        for venue in self._selected(account):
            venue.clear_faults()

    async def disconnect(self, account: str) -> None:
        for socket in self._venue(account).sockets:
            socket.cut()
        await asyncio.sleep(0)

    async def storm(self, account: str, rate: float, seconds: float) -> Json:
        rate, seconds = checked("rate", rate, _Positive), checked("seconds", seconds, _Positive)
        return {"events": await run_storm(self._venue(account).trader, rate, seconds)}

    def widen(self, account: str, count: int) -> None:
        """Have the venue list this many markets, or on Hyperliquid dexes."""
        venue, count = self._venue(account), checked("count", count, Annotated[int, msgspec.Meta(ge=1, le=500)])
        for each in self._venues.values():
            if each.shared is venue.shared:
                each.widen(count)

    def runaway(self, account: str, rate: float, fills: float = 0.05) -> None:
        """Have a bot place this many buys a second, until that is set to zero. `fills` is the share that trade."""
        rate, fills = checked("rate", rate, _Rate), checked("fills", fills, _Share)
        trader = self._venue(account).trader
        if earlier := self._runaways.pop(account, None):
            earlier.cancel()
        if rate:
            self._runaways[account] = self._tasks.spawn(run_away(trader, rate, fills, self._tasks))

    def _routes(self) -> dict[str, Callable[..., Any]]:
        reads = (self.orders, self.positions, self.markets, self.kinds, self.sockets)
        levers = (self.place, self.seed, self.fill, self.cancel, self.expire, self.reject, self.disconnect, self.storm)
        more = (self.revoke, self.position, self.runaway, self.widen)
        return {
            **{f"GET /{method.__name__}": method for method in reads},
            **{f"POST /{method.__name__}": method for method in (*levers, *more)},
            "POST /faults": self.inject,
            "DELETE /faults": self.clear_faults,
        }

    def _venue(self, account: str) -> Venue:
        return self._venues[one_of("account", account, self._venues)]

    def _selected(self, account: str | None) -> list[Venue]:
        return list(self._venues.values()) if account is None else [self._venue(account)]

    def _spread(self, orders: int, *, backdated: bool) -> None:
        checked("orders", orders, Annotated[int, msgspec.Meta(ge=0)])
        for index, venue in enumerate(self._venues.values()):
            venue.trader.seed(len(range(index, orders, len(self._venues))), backdated=backdated)

    def _open_order(self, account: str, order_id: str) -> tuple[Venue, Order]:
        venue = self._venue(account)
        for family in venue.profile.families.values():
            if (order := venue.book.get(family, str(order_id))) and order.is_open:
                return venue, order
        raise ValueError(f"{account} has no open order {order_id}")

    def _close(self, account: str, order_id: str, state: str, reason: str | None = None) -> Json:
        venue, order = self._open_order(account, order_id)
        order.reason = checked("reason", reason, str | None)
        venue.book.close(order, state, "control")
        return venue.book.describe(order)
