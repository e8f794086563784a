"""On HTX and Synthetix, no stop is lost, and none is counted that would not fire."""

import asyncio
from decimal import Decimal

import pytest

from ordertui.testing.trader import until
from tests.emergencies.test_false_results import KILL, by_id, cancel, on
from tests.emergencies.test_hold import held, holding

HTX = ("htx", "ccxt:htx")
on_htx = on(*HTX)
on_all = on(*HTX, "synthetix")
KEEP_STOPS = (*KILL, "--keep-stops")
NO_LOSS = "No position loses its stop"


def hold_position(rig, side="long", size="40"):
    rig.sim.position(rig.account, rig.sim.markets(rig.account)[0], side, size)


def opening(rig):
    return {"offset": "open"} if rig.account == "htx" else {}


def place_stop(rig, kind="stop", **fields):
    return rig.place(rig.markets[0], "sell", kind, **fields)


def place_entry_with_stop(rig, **stop_fields):
    entry = rig.place(rig.markets[0], "buy", **opening(rig))
    return entry, place_stop(rig, parent=entry, **stop_fields)


def last_line(done):
    return done.err.strip().splitlines()[-1]


async def stop_sizes(ordertui):
    done = await ordertui("positions", "--json")
    return {row["side"]: row["stop_size"] for row in done.json["positions"]}


# The order that a stop places.


@pytest.mark.parametrize("kind", ["stop", "trigger", "trailing"])
@on_htx
async def test_a_hold_that_keeps_stops_spares_the_order_that_one_places(ordertui, rig, kind):
    hold_position(rig)
    stop = place_stop(rig, kind, offset="close")
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")

    rig.fill(stop)
    (closing_order,) = rig.open_ids()
    done = await command

    assert rig.open_ids() == {closing_order}, done.err
    assert "fired" in done.err


@on_htx
async def test_a_hold_spares_the_order_of_a_trailing_stop_though_its_source_is_ordinary(ordertui, rig):
    rig.vary("trailing_source", "api")
    hold_position(rig)
    stop = place_stop(rig, "trailing", offset="close")
    command = await holding(ordertui, rig, *held(seconds=12), "--keep-stops")
    await until(lambda: sum(request["action"] == "track_openorders" for request in rig.requests()) >= len(rig.markets))
    await asyncio.sleep(1)

    rig.fill(stop)
    (closing_order,) = rig.open_ids()
    done = await command

    assert rig.open_ids() == {closing_order}, done.err


@pytest.mark.parametrize("fired_stop", ["keeps_type", "becomes_limit"])
@on("synthetix")
async def test_a_hold_that_keeps_stops_spares_one_that_has_fired_and_rests(ordertui, rig, fired_stop):
    rig.vary("fired_stop", fired_stop)
    hold_position(rig)
    stop = place_stop(rig, price="90000")
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")

    rig.sim.fire(rig.account, stop)
    done = await command

    assert rig.open_ids() == {stop}, done.err


@on_all
async def test_a_kill_that_keeps_stops_spares_the_order_that_one_placed_earlier(ordertui, rig):
    hold_position(rig)
    closing_order = rig.sim.fire(rig.account, place_stop(rig, price="90000"))["id"]
    rig.place(rig.markets[0], "sell")

    done = await ordertui(*KEEP_STOPS)

    assert done.code == 0, done.err
    assert rig.open_ids() == {closing_order}


# An entry and its stops.


@pytest.mark.parametrize("on_partial_fill", [False, True])
@on_all
async def test_keeping_stops_spares_and_names_a_part_filled_entry(ordertui, rig, on_partial_fill):
    entry, stop = place_entry_with_stop(rig, on_partial_fill=on_partial_fill)
    rig.fill(entry, "10")
    rig.place(rig.markets[0], "buy")

    done = await ordertui(*KEEP_STOPS)

    assert done.code == 0, done.err
    assert rig.open_ids() == {entry, stop}
    assert entry in done.err


@on("synthetix")
async def test_keeping_stops_spares_an_entry_whose_stop_is_not_listed(ordertui, rig):
    rig.vary("dormant_exits", "hidden")
    entry, stop = place_entry_with_stop(rig)

    await ordertui(*KEEP_STOPS)

    assert rig.open_ids() == {entry, stop}


@on_all
async def test_a_hold_that_keeps_stops_spares_a_new_entry_with_a_stop(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")

    if rig.account == "htx":
        # The venue takes both in one request, so it never pushes the entry without its stop.
        rig.inject("drop_events")
    entry, stop = place_entry_with_stop(rig)
    rig.place(rig.markets[0], "buy")
    done = await command

    assert rig.open_ids() == {entry, stop}, done.err


@on_all
async def test_excluding_stops_spares_their_entry(ordertui, rig):
    entry, stop = place_entry_with_stop(rig)
    rig.place(rig.markets[0], "buy")

    done = await ordertui("sweep", "--yes", "--json", "--", "-kind:stop")

    assert rig.open_ids() == {entry, stop}, done.err


@on_all
async def test_the_cancel_of_an_entry_reports_its_stop_too(ordertui, rig, venue):
    entry, stop = place_entry_with_stop(rig)

    done = await ordertui(*cancel(entry))

    assert done.code == 0, done.err
    assert by_id(done)[entry]["state"] == "cancelled"
    assert by_id(done)[stop]["state"] == ("closed" if venue == "ccxt:htx" else "cancelled")


@on_all
async def test_a_kill_clears_a_stop_that_waits_for_its_entry(ordertui, rig):
    entry, _ = place_entry_with_stop(rig)

    done = await ordertui(*KILL)

    assert done.code == 0, done.err
    assert rig.open_ids() == set()
    assert by_id(done)[entry]["state"] == "cancelled"


@on("htx", "synthetix")
async def test_a_kill_over_a_stop_that_waits_for_its_entry_has_its_fills_checked(ordertui, rig):
    place_entry_with_stop(rig)
    done = await ordertui(*KILL)
    assert done.json["fills_checked"] is True


@on("htx")
async def test_a_sweep_of_stops_fails_over_one_that_waits_for_its_entry(ordertui, rig):
    _, stop = place_entry_with_stop(rig)

    done = await ordertui("sweep", "side:sell", "--yes", "--json")

    assert done.code == 3
    assert "not in effect" in by_id(done)[stop]["detail"]


@on_htx
async def test_a_stop_that_waits_for_its_entry_cannot_be_cancelled_alone(ordertui, rig):
    _, stop = place_entry_with_stop(rig)

    done = await ordertui(*cancel(stop))

    assert done.code == 3
    assert "not in effect" in by_id(done)[stop]["detail"]


@on_htx
async def test_the_cancel_of_a_take_profit_leaves_the_stop_of_its_pair(ordertui, rig):
    stop = place_stop(rig)
    take_profit = place_stop(rig, "take-profit", oco=stop)

    done = await ordertui("sweep", "--yes", "--json", "--", "-kind:stop")

    assert by_id(done).keys() == {take_profit}
    assert rig.open_ids() == {stop}


# What protects a position.


@on_all
async def test_a_stop_that_waits_for_its_entry_protects_nothing(ordertui, rig):
    hold_position(rig)
    place_entry_with_stop(rig)
    assert await stop_sizes(ordertui) == {"long": "0"}


@on_all
async def test_a_stop_protects_once_its_entry_has_filled(ordertui, rig):
    entry, _ = place_entry_with_stop(rig)
    rig.fill(entry)
    assert await stop_sizes(ordertui) == {"long": "40"}


@on("synthetix")
async def test_the_protection_from_a_part_filled_entrys_stop_is_unknown(ordertui, rig):
    entry, _ = place_entry_with_stop(rig)
    rig.fill(entry, "10")
    assert await stop_sizes(ordertui) == {"long": None}


@on_all
async def test_a_listing_marks_a_stop_that_waits_for_its_entry(ordertui, rig):
    entry, stop = place_entry_with_stop(rig)

    done = await ordertui("list", "--json")

    assert by_id(done)[stop]["armed"] is False
    assert by_id(done)[entry]["linked"] == [stop]


@on_all
async def test_cancelling_the_only_armed_stop_is_warned_of(ordertui, rig):
    hold_position(rig)
    place_entry_with_stop(rig)
    armed_stop = place_stop(rig)

    done = await ordertui("cancel", "--id", armed_stop, answer="n")

    assert NO_LOSS not in done.err
    assert "no stop" in done.err.lower()


@pytest.mark.parametrize(("activation_price", "stop_size"), [("110000", "0"), ("90000", "40")])
@on_htx
async def test_a_trailing_stop_protects_only_past_its_activation_price(ordertui, rig, activation_price, stop_size):
    hold_position(rig)
    place_stop(rig, "trailing", offset="close", trigger_price=activation_price)
    assert await stop_sizes(ordertui) == {"long": stop_size}


@on_htx
async def test_each_side_of_a_hedge_has_only_its_own_stop(ordertui, rig):
    hold_position(rig, "long")
    hold_position(rig, "short")
    rig.place(rig.markets[0], "buy", "stop", size="15")
    place_stop(rig, "trigger", offset="open", trigger_price="90000")
    assert await stop_sizes(ordertui) == {"long": "0", "short": "15"}


@on("synthetix")
async def test_a_whole_position_stop_covers_all_of_it(ordertui, rig):
    hold_position(rig, size="75")
    place_stop(rig, closes_position=True)
    assert await stop_sizes(ordertui) == {"long": "75"}


@on("synthetix")
async def test_the_cancel_of_a_whole_position_stop_ends_cleanly(ordertui, rig):
    stop = place_stop(rig, closes_position=True)

    done = await ordertui("cancel", "--id", stop, "--yes")

    assert done.code == 0
    assert "unchecked" not in done.out + done.err


@on_all
async def test_a_kill_that_keeps_stops_tells_protected_unprotected_and_unknown_apart(ordertui, rig):
    async def ending():
        rig.place(rig.markets[0], "buy")
        return last_line(await ordertui("kill", "--keep-stops", "--yes"))

    hold_position(rig)
    unprotected = await ending()
    place_stop(rig)
    protected = await ending()
    rig.inject("server_error", on="positions", times=None)
    unknown = await ending()

    assert len({protected, unprotected, unknown}) == 3


# Positions, fills and names.


@on("htx", "synthetix")
async def test_a_fill_that_positions_do_not_show_yet_is_not_called_flat(ordertui, rig):
    order_id = rig.place(rig.markets[0], "buy", **opening(rig))
    rig.inject("positions_lag", seconds=600)
    rig.inject("fill_first", ids=[order_id])

    done = await ordertui("kill", "--yes")

    assert done.code == 4
    assert "Nothing is held" not in done.err


@on("synthetix")
async def test_a_filter_on_value_is_incomplete_while_prices_are_down(ordertui, rig):
    hold_position(rig, size="5")
    rig.inject("server_error", on="getMarketPrices", times=None)

    done = await ordertui("positions", "notional>10k", "--json")

    assert done.code == 3
    assert done.json["complete"] is False


@on("synthetix")
async def test_a_position_is_not_worth_zero_while_prices_are_down(ordertui, rig):
    hold_position(rig, size="5")
    rig.inject("server_error", on="getMarketPrices", times=None)

    done = await ordertui("positions")

    assert "BTC-USDT" in done.out
    assert "$0" not in done.out + done.err


@pytest.mark.parametrize(
    "variants",
    [
        {"closed_positions": 20_000},
        {"closed_positions": 20_000, "position_status": "update"},
        {"closed_positions": 1500, "position_filter": "ignored"},
        {"closed_positions": 1500, "position_filter": "refused"},
    ],
    ids=str,
)
@on("synthetix")
async def test_an_open_position_is_found_among_many_closed_ones(ordertui, rig, variants):
    for name, value in variants.items():
        rig.vary(name, value)
    hold_position(rig)

    done = await ordertui("positions", "--json")

    assert done.code == 0, done.err
    assert [row["market"] for row in done.json["positions"]] == ["BTC-USDT"]


@on("htx")
async def test_fills_are_checked_when_an_empty_page_of_them_is_null(ordertui, rig):
    rig.vary("null_fills")
    order_id = rig.place(rig.markets[0])
    rig.inject("fill_first", ids=[order_id])

    done = await ordertui(*KILL)

    assert done.code == 4, done.err
    assert done.json["fills_checked"] is True
    assert Decimal(by_id(done)[order_id]["filled_first"]) == 40


@on("htx")
async def test_an_order_that_the_cancel_found_executed_is_filled_though_no_record_has_it(ordertui, rig):
    order_id = rig.place(rig.markets[0])
    rig.inject("fill_first", ids=[order_id])
    rig.inject("history_lag", seconds=600)

    done = await ordertui(*cancel(order_id))

    assert done.code == 4, done.err
    assert by_id(done)[order_id]["state"] == "filled"


@pytest.mark.parametrize("name", ["BTC-USD", "btc-usd"])
@on_htx
async def test_a_contract_code_selects_its_market(ordertui, rig, name):
    rig.place(rig.markets[0])
    other = rig.place(rig.markets[1])

    done = await ordertui("sweep", f"market:{name}", "--yes")

    assert done.code == 0, done.err
    assert rig.open_ids() == {other}
