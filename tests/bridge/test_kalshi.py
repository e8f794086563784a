"""How Kalshi's markets are named, and which outcome an order trades."""

import pytest

from tests.bridge.exchanges import Kalshi
from tests.bridge.exchanges.base import Holding
from tests.bridge.exchanges.kalshi import BIGGER_HIKE, CUT, HIKE

pytestmark = pytest.mark.parametrize("exchange", [Kalshi], indirect=True)

# ccxt's names. The first fits both hikes.
FORMER_HIKE = "KXFEDDECISION_27JAN_HIKE_25BPS"
FORMER_CUT = "KXFEDDECISION_27JAN_CUT_25BPS"


def place_in_each_market(exchange):
    for ticker in (HIKE, BIGGER_HIKE, CUT):
        exchange.place("yes", ticker)
        exchange.place("no", ticker)


def open_markets(exchange):
    return {order.market for order in exchange.find()}


async def test_markets_with_nearly_the_same_title_each_have_their_own_two_outcomes(ordertui, exchange):
    place_in_each_market(exchange)
    listed = await ordertui("list", "--json")
    shown = {(order["market"], order["outcome"], order["outcome_label"]) for order in listed.json["orders"]}
    assert shown == {(ticker, *outcome) for ticker in (HIKE, BIGGER_HIKE, CUT) for outcome in enumerate(("YES", "NO"))}


@pytest.mark.parametrize(
    ("scope", "code", "left"),
    [
        (f"market:{HIKE}", 0, {BIGGER_HIKE, CUT}),
        (f"market:{FORMER_CUT}", 0, {HIKE, BIGGER_HIKE}),
        (f"market:{FORMER_HIKE}", 3, {HIKE, BIGGER_HIKE, CUT}),
        (f"-market:{FORMER_HIKE}", 0, {HIKE, BIGGER_HIKE}),
        ("market:*_HIKE_*", 0, {CUT}),
        ("market:KXRAIN-27", 0, {HIKE, BIGGER_HIKE, CUT}),
    ],
)
async def test_a_sweep_takes_the_markets_that_a_name_stands_for(ordertui, exchange, scope, code, left):
    place_in_each_market(exchange)
    done = await ordertui("sweep", scope, "--yes")
    assert (done.code, open_markets(exchange)) == (code, left), done.err


async def test_a_bid_for_no_is_swept_with_its_outcome(ordertui, exchange):
    yes = exchange.place("yes")
    exchange.place("no")
    done = await ordertui("sweep", "outcome:no", "--yes")
    assert (done.code, exchange.find()) == (0, [yes]), done.err


@pytest.mark.parametrize("scope", [["side:sell"], ["side:sell", "outcome:yes"], ["-side:sell"]])
async def test_a_sweep_of_sales_says_that_they_show_as_buys(ordertui, exchange, scope):
    ask = exchange.place("no")
    done = await ordertui("sweep", *scope, "--yes")
    assert (done.code, exchange.find()) == (3, [ask]), done.err
    assert "Select them by outcome" in done.err


async def test_a_sweep_of_buys_says_that_sales_are_among_them(ordertui, exchange):
    exchange.place("no")
    done = await ordertui("sweep", "side:buy", "--yes")
    assert "its orders are all buys" in done.err


async def test_the_deprecated_fields_count_only_without_the_newer_ones(ordertui, exchange):
    deprecated_only = {"outcome_side": None, "book_side": None}
    expected = {
        exchange.place("no").id: ("buy", "NO", "0.7"),
        exchange.place("no", extra={"outcome_side": None}).id: ("buy", "NO", "0.7"),
        exchange.place("yes", extra={"side": None, "action": None}).id: ("buy", "YES", "0.3"),
        exchange.place("yes", extra={"side": "no", "action": "sell"}).id: ("buy", "YES", "0.3"),
        exchange.place("no", extra=deprecated_only).id: ("sell", "YES", "0.3"),
        exchange.place("no", extra=deprecated_only | {"side": "no", "action": "buy"}).id: ("buy", "NO", "0.7"),
    }
    listed = await ordertui("list", "--json")
    assert {row["id"]: (row["side"], row["outcome_label"], row["price"]) for row in listed.json["orders"]} == expected


@pytest.mark.parametrize(
    ("name", "taken"),
    [
        (CUT, {"yes", "no"}),
        (f"{CUT}:NO", {"no"}),
        (f"{CUT}-NO", {"no"}),
        (f"{FORMER_CUT}:NO", {"no"}),
        # The bid for NO is also a sale of YES.
        (f"{FORMER_CUT}:YES", {"yes", "no"}),
    ],
)
async def test_the_markets_setting_confines_a_kill(ordertui, exchange, name, taken):
    place_in_each_market(exchange)
    exchange.configure(markets=[name])
    done = await ordertui("kill", "--yes")
    cancelled = {(order.market, order.shelf) for order in exchange.find(state="cancelled")}
    assert (done.code, cancelled) == (0, {(CUT, shelf) for shelf in taken}), done.err


@pytest.mark.parametrize(
    ("name", "cause"),
    [(f"{FORMER_HIKE}:YES", f"Give their tickers: {HIKE}, {BIGGER_HIKE}"), ("KXSNOW-27", "no market 'KXSNOW-27'")],
)
async def test_the_markets_setting_is_refused_unless_it_names_one_market(ordertui, exchange, name, cause):
    exchange.configure(markets=[name])
    assert cause in (await ordertui("list")).err


async def test_positions_are_read_past_the_first_page_with_their_fractions(ordertui, exchange):
    exchange.holdings = [Holding({"id": f"KXSETTLED-{number}"}, size=0) for number in range(100)]
    exchange.holdings += [Holding({"id": HIKE}, "long", 2.5), Holding({"id": BIGGER_HIKE}, "short", 10)]
    done = await ordertui("positions", "--json")
    held = {(row["market"], row["outcome_label"], row["size"], row["notional"]) for row in done.json["positions"]}
    assert held == {(HIKE, "YES", "2.5", "1"), (BIGGER_HIKE, "NO", "10", "6")}
