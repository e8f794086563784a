"""The names of Predictstreet's markets, its pages of trades, and its positions."""

import asyncio
import dataclasses
from decimal import Decimal

import pytest

from ordertui.sim.predictstreet.wire import Wire
from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import KILL
from tests.support.rig import go_warm

MARKETS = ("CUP-FINAL", "CUP-PENALTIES")
each_name = pytest.mark.parametrize("field", ["symbol", "slug", "id", "conditionId", "yesTokenId", "noTokenId"])


@pytest.fixture
def venue():
    return "predictstreet"


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def name_of(rig, symbol, field):
    venue = rig.sim._venue("predictstreet")
    return Wire(venue, venue.auth).market(venue.markets[symbol])[field]


def markets_left(rig):
    return {order["market"] for order in rig.orders() if order["state"] == "open"}


@each_name
async def test_each_name_selects_its_market(ordertui, rig, field):
    for market in MARKETS:
        rig.place(market)
    done = await ordertui("sweep", f"market:{name_of(rig, 'CUP-FINAL', field)}", "--yes")
    assert markets_left(rig) == {"CUP-PENALTIES"}
    assert done.code == 0


@each_name
async def test_each_name_spares_its_market(ordertui, rig, field):
    for market in MARKETS:
        rig.place(market)
    done = await ordertui("sweep", f"-market:{name_of(rig, 'CUP-FINAL', field)}", "--yes")
    assert markets_left(rig) == {"CUP-FINAL"}
    assert done.code == 0


async def test_a_slug_selects_a_market_that_cannot_be_read_by_its_symbol(ordertui, rig):
    rig.vary("symbol_lookup", 404)
    for market in MARKETS:
        rig.place(market)
    await ordertui("sweep", f"market:{name_of(rig, 'CUP-FINAL', 'slug')}", "--yes")
    assert markets_left(rig) == {"CUP-PENALTIES"}


@pytest.mark.parametrize("term", ["-outcome:down", "outcome:yes"])
async def test_a_market_that_cannot_be_found_is_not_taken_to_have_yes_and_no(ordertui, rig, term):
    rig.vary("symbol_lookup", 404)
    placed = {rig.place("GOLD-WEEKLY", outcome=outcome) for outcome in (0, 1)}
    done = await ordertui("sweep", term, "--yes", "--timeout", 5)
    assert rig.open_ids() == placed
    assert done.code != 0


async def kill_during_fills(ordertui, rig, bursts):
    """Kill while orders that no listing shows are filled. The fills of each burst share one millisecond."""
    rig.place()
    rig.inject("delay_reply", on="write", seconds=1)
    kill = ordertui(*KILL)
    await until(rig.writes)
    book = rig.sim._venue("predictstreet").book
    for count in bursts:
        ids = [rig.place("CUP-FINAL", "buy", size="2") for _ in range(count)]
        moment = rig.orders()[-1]["created_at"]
        for order_id in ids:
            rig.fill(order_id)
            order = book.get("book", order_id)
            order.fills[0] = dataclasses.replace(order.fills[0], time=moment)
        await asyncio.sleep(0.01)
    return await kill


@pytest.mark.parametrize("paging", ["before", "before_inclusive", "cursor"])
async def test_every_fill_is_reported_though_a_page_ends_among_trades_of_one_moment(ordertui, rig, paging):
    rig.vary("trades_paging", paging)
    done = await kill_during_fills(ordertui, rig, bursts=(11, 30, 180))
    assert sum(Decimal(order["filled_first"]) for order in done.json["orders"]) == 2 * 221
    assert done.json["fills_checked"] is True


@pytest.mark.parametrize(("paging", "bursts"), [("none", (21, 100, 100)), ("before", (221,))])
async def test_fills_are_unchecked_if_there_is_no_way_past_a_full_page(ordertui, rig, paging, bursts):
    rig.vary("trades_paging", paging)
    done = await kill_during_fills(ordertui, rig, bursts)
    assert done.json["fills_checked"] is False


async def test_fills_are_unchecked_if_one_moment_overflows_a_page_that_is_shorter_than_was_asked(ordertui, rig):
    rig.vary("trades_paging", "before")
    rig.inject("page_size", size=50)
    done = await kill_during_fills(ordertui, rig, bursts=(60,))
    assert done.json["fills_checked"] is False


async def test_a_full_page_of_orders_with_no_cursor_is_not_the_whole_list(ordertui, rig):
    rig.vary("no_open_cursor")
    rig.place_many(501)
    done = await ordertui("list")
    assert done.code == 3


async def test_a_position_with_no_cost_has_no_entry_price(ordertui, rig):
    rig.vary("null_cost")
    rig.sim.position("predictstreet", "CUP-FINAL", "long", "150", outcome=1)
    (position,) = (await ordertui("positions", "--json")).json["positions"]
    assert position["size"] == "150"
    assert position["entry_price"] is None


async def test_a_position_without_a_price_is_not_taken_to_be_small(ordertui, rig):
    rig.vary("order_books", "placeholders")
    rig.sim.position("predictstreet", "CUP-FINAL", "long", "100000", outcome=0)
    done = await ordertui("positions", "notional>10k")
    assert done.code == 3


async def test_a_fill_that_positions_do_not_show_yet_is_not_called_flat(ordertui, rig):
    order = rig.place(side="buy")
    rig.inject("positions_lag", seconds=4)
    rig.inject("fill_first", ids=[order])
    done = await ordertui(*KILL)
    assert done.code == 4
    assert "Nothing is held" not in done.err


async def test_a_fill_of_an_order_that_cannot_be_read_puts_positions_in_doubt(rig, trader):
    await go_warm(rig, trader)
    position_cache = trader.account.position_cache
    await position_cache.load()
    await until(lambda: position_cache.doubt_about({"CUP-FINAL"}) is None, 20)
    for kind in ("list", "lookup", "positions"):
        rig.inject("server_error", on=kind, times=None)
    rig.fill(rig.place("CUP-FINAL", "buy"))
    await until(lambda: position_cache.doubt_about({"CUP-FINAL"}), 1)


async def test_an_order_that_had_filled_is_reported_as_filled_while_trades_cannot_be_read(ordertui, rig):
    order = rig.place()
    rig.inject("fill_first", ids=[order])
    rig.inject("server_error", on="trades", times=None)
    done = await ordertui("cancel", "--id", order, "--yes", "--json")
    assert done.json["orders"][0]["state"] == "filled"
    assert done.code == 4
