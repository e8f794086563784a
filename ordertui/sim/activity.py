"""Other programs at work on the accounts: a calm bot, one that runs away, and a storm for load tests."""

import asyncio
import itertools
import time
from collections.abc import Sequence
from functools import partial
from random import Random

from ordertui.sim.book import BOOK, Market, Order
from ordertui.sim.timing import Tasks
from ordertui.sim.trader import Trader

BOT_PAUSE_SECONDS = (0.4, 1.0)
"""The range of the calm bot's pauses: often enough to look alive, and slow enough to follow."""
PLACING_CHANCE_WHEN_SHORT = 0.6
PLACING_CHANCE_WHEN_FULL = 0.15
"""The bot places more while an account has fewer orders than it began with, which keeps their number steady."""
CANCEL_ROLL = 0.4
PARTIAL_FILL_ROLL = 0.85
"""A roll from 0 to 1 cancels an order below the first, fills part of it below the second, and else fills it all."""
PULL_BACK_STEPS = 20
"""A price makes up one part in this many of its drift at each step, so that it stays clear of the resting orders."""
STEPS_PER_SPREAD = 150
"""A typical step of a price is this many times smaller than the spread of the orders around it."""

RUNAWAY_MOST_OPEN = 5000
"""A runaway bot places nothing while this many orders are open, which bounds the size of a listing."""
INSTANT_FILL_SECONDS = (0, 0.03)
"""When a runaway order trades if it does so at once: too soon for most cancels."""
LATE_FILL_SECONDS = (0.5, 3)
"""When it trades otherwise: late enough for a prompt cancel to prevent it."""

STORM_TICK_SECONDS = 0.005
STORM_BURST = 500
"""The most events in one tick, so that a storm that has fallen behind still lets calls be answered."""
STORM_REPLACE_SHARE = 0.05
"""The share of a storm's steps that replace an order. The others fill a little of one."""


async def run_bot(traders: Sequence[Trader], random: Random) -> None:
    """Move prices, and place, fill and cancel orders, on all accounts and for ever."""
    usual_counts = {trader: trader.book.open_count for trader in traders}
    while True:
        await asyncio.sleep(random.uniform(*BOT_PAUSE_SECONDS))
        trader = random.choice(traders)
        _drift_prices(trader, random)
        _act(trader, usual_counts[trader], random)


def _drift_prices(trader: Trader, random: Random) -> None:
    for original in trader.profile.markets:
        market = trader.markets[original.symbol]
        pulled_back = market.price + (original.price - market.price) / PULL_BACK_STEPS
        noise = random.gauss(0, trader.profile.spread / STEPS_PER_SPREAD)
        market.price = market.on_tick(float(pulled_back) * (1 + noise))


def _act(trader: Trader, usual_count: int, random: Random) -> None:
    resting = trader.book.resting()
    placing_chance = PLACING_CHANCE_WHEN_SHORT if len(resting) < usual_count else PLACING_CHANCE_WHEN_FULL
    if random.random() < placing_chance:
        kind = trader.draw_kind()
        bot = random.choice(("grid", "mm"))
        trader.place(kind=kind, client_id=trader.client_id_of(bot, kind))
    elif resting:
        _cancel_or_fill(trader, random.choice(resting), random)


def _cancel_or_fill(trader: Trader, order: Order, random: Random) -> None:
    roll = random.random()
    if roll < CANCEL_ROLL or order.kind != "limit" or trader.lacks_position_for(order):
        trader.book.close(order, "cancelled", "bot")
    elif roll < PARTIAL_FILL_ROLL:
        trader.fill(order, order.part_of_remainder(random.random()), "bot")
    else:
        trader.fill(order, None, "bot")


async def run_away(trader: Trader, rate: float, fill_share: float, tasks: Tasks) -> None:
    """Buy in the first market `rate` times a second, for ever. `fill_share` of the orders trade if left open."""
    market = next(iter(trader.markets.values()))
    started = time.monotonic()
    for number in itertools.count(1):
        due_at = started + number / rate
        await asyncio.sleep(max(0.0, due_at - time.monotonic()))
        if trader.book.open_count >= RUNAWAY_MOST_OPEN:
            continue
        order = _buy_at_market_price(trader, market)
        delay = _draw_fill_delay(trader.random, fill_share)
        if delay is not None:
            tasks.later(delay, partial(_fill_if_open, trader, order))


def _buy_at_market_price(trader: Trader, market: Market) -> Order:
    return trader.place(
        market=market.symbol,
        side="buy",
        offset="open" if trader.profile.has_offsets else None,
        outcome=0 if market.outcomes else None,
        price=str(market.price),
        client_id=trader.client_id_of("grid", "limit"),
    )


def _draw_fill_delay(random: Random, fill_share: float) -> float | None:
    """Return the seconds until an order trades, or None if it never does. A third of those that do, trade at once."""
    roll = random.random()
    if roll < fill_share / 3:
        return random.uniform(*INSTANT_FILL_SECONDS)
    if roll < fill_share:
        return random.uniform(*LATE_FILL_SECONDS)
    return None


def _fill_if_open(trader: Trader, order: Order) -> None:
    if order.is_open:
        trader.fill(order, None, "bot")


async def run_storm(trader: Trader, rate: float, seconds: float) -> int:
    """Make `rate` order events a second without changing the number of open orders. Return how many were made."""
    pool = [order for order in trader.book.resting(BOOK) if order.kind == "limit"]
    if not pool:
        pool.append(trader.place())
    started = time.monotonic()
    total = round(rate * seconds)
    sent = 0
    while sent < total:
        await asyncio.sleep(STORM_TICK_SECONDS)
        elapsed = time.monotonic() - started
        due = min(total, sent + STORM_BURST, int(elapsed * rate))
        while sent < due:
            sent += _stir(trader, pool)
    return sent


def _stir(trader: Trader, pool: list[Order]) -> int:
    """Fill a little of one of the pool's orders, or replace it. Return the number of events that this made."""
    index = trader.random.randrange(len(pool))
    order = pool[index]
    if not order.is_open:
        pool[index] = trader.place()
        return 1
    if order.remaining > order.market.step and trader.random.random() > STORM_REPLACE_SHARE:
        trader.book.fill(order, order.market.step, "bot")
        return 1
    trader.book.close(order, "cancelled", "bot")
    pool[index] = trader.place()
    return 2
