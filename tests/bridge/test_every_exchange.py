"""Every exchange with a profile, through the real ccxt against its loopback stub."""

import pytest

from tests.bridge.exchanges import EVERY, Kalshi

every = pytest.mark.parametrize("exchange", EVERY, indirect=True)


def states(done):
    return {order["id"]: order["state"] for order in done.json["orders"]}


def truth(orders):
    return {order.id: order.state for order in orders}


def other_symbol(exchange):
    """Of the same type as the main shelf's."""
    usual = exchange.shelves[exchange.main]
    return usual.replace("BTC", "ETH") if "BTC" in usual else f"{usual}B"


@every
async def test_list_shows_every_family_to_the_last_page_and_a_kill_clears_it(ordertui, exchange):
    orders = [*map(exchange.place, exchange.shelves), *(exchange.place() for _ in range(104))]
    listed = await ordertui("list", "--json")
    assert (listed.code, states(listed)) == (0, truth(orders)), listed.err
    shown = {order["id"]: order for order in listed.json["orders"]}
    for order in () if isinstance(exchange, Kalshi) else orders:
        row = shown[order.id]
        assert (row["market"], row["side"], row["size"]) == (order.symbol, "sell", "2"), order
        if order.stop:
            assert (row["kind"] != "limit", row["trigger_price"], row["price"] in (None, "100")) == (True, "90", True)
        else:
            assert (row["kind"], row["trigger_price"], row["price"]) == ("limit", None, "100"), order

    killed = await ordertui("kill", "--yes", "--json")
    assert (killed.code, exchange.find()) == (0, []), killed.err
    assert (states(killed), killed.json["fills_checked"]) == (truth(orders), True), killed.err
    assert bool(exchange.sweeps) == exchange.has_cancel_all


@every
async def test_cancel_takes_only_its_ids_and_keep_stops_spares_every_stop(ordertui, exchange):
    named = [*map(exchange.place, exchange.shelves)]
    others = [exchange.place(shelf) for shelf in exchange.shelves for _ in range(2)]
    done = await ordertui("cancel", "--id", ",".join(order.id for order in named), "--yes", "--json")
    assert (done.code, states(done)) == (0, {order.id: "cancelled" for order in named}), done.err
    assert (set(exchange.find()), exchange.sweeps) == (set(others), [])

    late = next(order for order in others if order.shelf == exchange.main)
    late.fills_first = True
    done = await ordertui("kill", "--keep-stops", "--yes", "--json")
    assert set(exchange.find()) == {order for order in others if order.stop}
    assert (done.code, states(done)) == (4, truth(order for order in others if not order.stop)), done.err
    assert [order["filled_first"] for order in done.json["orders"] if order["id"] == late.id] == ["2"]


@every
async def test_a_sweep_keeps_to_its_market_and_a_fill_that_beats_a_kill_is_shown(ordertui, exchange):
    inside = [exchange.place(symbol=other_symbol(exchange)) for _ in range(2)]
    outside = [exchange.place(), exchange.place(fills_first=True)]
    scope = "market:*27B*" if isinstance(exchange, Kalshi) else f"market:{other_symbol(exchange)}"
    done = await ordertui("sweep", scope, "--yes", "--json")
    assert (done.code, states(done)) == (0, {order.id: "cancelled" for order in inside}), done.err
    assert set(exchange.find()) == set(outside)
    assert bool(exchange.sweeps) == (exchange.has_cancel_all and exchange.name != "kraken")

    done = await ordertui("kill", "--yes", "--json")
    filled = {order["id"]: order["filled_first"] for order in done.json["orders"] if order["filled_first"] != "0"}
    assert (done.code, filled, exchange.find()) == (4, {outside[1].id: "2"}, []), done.err


@every
async def test_positions_are_read_in_every_market_type_and_settlement_currency(ordertui, exchange):
    exchange.held = [market for market in exchange.markets if market["contract"]]
    expected = {(market["symbol"], "short", "2") for market in exchange.held}
    if isinstance(exchange, Kalshi):
        exchange.held = [{"id": exchange.place().market}]
    done = await ordertui("positions", "--json")
    found = {(row["market"], row["side"], row["size"]) for row in done.json["positions"]}
    if isinstance(exchange, Kalshi):
        assert [(row["side"], row["size"], row["outcome_label"]) for row in done.json["positions"]] == [
            ("long", "2", "NO")
        ]
    elif expected:
        assert (done.code, found, len(done.json["positions"])) == (0, expected, len(expected)), done.err
    else:
        assert (done.code, done.json["accounts"][0]["error"]) == (3, "positions not available")
