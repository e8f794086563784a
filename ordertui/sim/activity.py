"""Other programs at work on the accounts: calm bots, one that runs away, and a storm for load tests."""

import asyncio
import time
from collections.abc import Sequence
from functools import partial
from random import Random

from ordertui.sim.book import BOOK, Order
from ordertui.sim.timing import Tasks
from ordertui.sim.trader import Trader

STORM_TICK_SECONDS = 0.005
STORM_BURST = 500
STORM_REPLACE_SHARE = 0.05
RUNAWAY_MOST_OPEN = 5000


async def run_bot(traders: Sequence[Trader], random: Random) -> None:
    usual_counts = {trader: trader.book.open_count for trader in traders}
    while True:
        await asyncio.sleep(random.uniform(0.4, 1.0))
        trader = random.choice(traders)
        _drift_prices(trader, random)
        _act(trader, usual_counts[trader], random)


def _drift_prices(trader: Trader, random: Random) -> None:
    for start in trader.profile.markets:
        market = trader.markets[start.symbol]
        # Pulled back towards the start, so that the market never runs through the resting orders for long.
        price = float(market.price + (start.price - market.price) / 20)
        market.price = market.on_tick(price * (1 + random.gauss(0, trader.profile.spread / 150)))


def _act(trader: Trader, usual_count: int, random: Random) -> None:
    resting = trader.book.resting()
    if random.random() < (0.6 if len(resting) < usual_count else 0.15):
        kind = trader.draw_kind()
        trader.place(kind=kind, client_id=trader.client_id_of(random.choice(("grid", "mm")), kind))
    elif resting:
        order, roll = random.choice(resting), random.random()
        if roll < 0.4 or order.kind != "limit":
            trader.book.close(order, "cancelled", "bot")
        else:
            trader.fill(order, order.part_of_remainder(random.random()) if roll < 0.85 else None, "bot")


async def run_away(trader: Trader, rate: float, fill_share: float, tasks: Tasks) -> None:
    """Buys at the market's price, again and again. Some trade at once, and others only if they are left to."""
    market, random = next(iter(trader.markets.values())), trader.random
    offset = "open" if trader.profile.has_offsets else None

    def trade(order: Order) -> None:
        if order.is_open:
            trader.fill(order, None, "bot")

    started, placed = time.monotonic(), 0
    while True:
        await asyncio.sleep(max(0.0, started + (placed := placed + 1) / rate - time.monotonic()))
        if trader.book.open_count < RUNAWAY_MOST_OPEN:
            fields = {
                "market": market.symbol,
                "side": "buy",
                "offset": offset,
                "outcome": 0 if market.outcomes else None,
            }
            order = trader.place(**fields, price=str(market.price), client_id=trader.client_id_of("grid", "limit"))
            if (roll := random.random()) < fill_share:
                tasks.later(
                    random.uniform(0, 0.03) if roll < fill_share / 3 else random.uniform(0.5, 3), partial(trade, order)
                )


async def run_storm(trader: Trader, rate: float, seconds: float) -> int:
    """Returns the number of order events."""
    book, random = trader.book, trader.random
    pool = [order for order in book.resting(BOOK) if order.kind == "limit"] or [trader.place()]
    started, total, sent = time.monotonic(), round(rate * seconds), 0
    while sent < total:
        await asyncio.sleep(STORM_TICK_SECONDS)
        due = min(total, sent + STORM_BURST, int((time.monotonic() - started) * rate))
        while sent < due:
            index = random.randrange(len(pool))
            order = pool[index]
            if order.is_open and order.remaining > order.market.step and random.random() > STORM_REPLACE_SHARE:
                book.fill(order, order.market.step, "bot")
            else:
                sent += order.is_open
                book.close(order, "cancelled", "bot")
                pool[index] = trader.place()
            sent += 1
    return sent
