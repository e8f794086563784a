"""A claim that a position is protected, or that nothing is held, needs fresh and complete data."""

import csv

import pytest

from ordertui.testing.trader import until
from tests.emergencies.test_false_results import KILL, cancel, native, on
from tests.emergencies.test_positions import PERPETUALS, PREDICTION_VENUES, open_position

KILL_BUT_STOPS = ("kill", "--keep-stops", "--yes")
NO_LOSS = "No position loses its stop"


def place_stop(rig, size="40", **fields):
    return rig.place(rig.markets[0], "sell", "stop", size=size, **fields)


def place_entry(rig, **fields):
    """A buy that adds to the first market's long."""
    if rig.account in PREDICTION_VENUES:
        fields["outcome"] = 0
    if rig.account == "htx":
        fields["offset"] = "open"
    return rig.place(rig.markets[0], "buy", **fields)


def last_line(done):
    return done.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("stop_sizes", "words"),
    [([], "with no stop."), (["15"], "with stops for only 15."), (["15", "25"], "with stops for all of it.")],
)
@on(*PERPETUALS, "vertex")
async def test_a_kill_that_keeps_stops_says_how_much_they_protect(ordertui, rig, stop_sizes, words):
    open_position(rig)
    place_entry(rig)
    for size in stop_sizes:
        place_stop(rig, size)

    done = await ordertui(*KILL_BUT_STOPS)

    assert done.code == 0, done.err
    assert last_line(done).endswith(words)


@on(*PERPETUALS)
async def test_a_cancel_of_one_stop_ends_with_what_the_others_protect(ordertui, rig):
    open_position(rig)
    place_stop(rig, "15")

    done = await ordertui(*cancel(place_stop(rig, "25")))

    assert done.json["positions"][0]["stop_size"] == "15"


@on(*PERPETUALS)
async def test_a_kill_that_cannot_list_orders_does_not_know_a_positions_stops(ordertui, rig):
    open_position(rig)
    place_stop(rig)
    rig.inject("server_error", on="list", times=None)

    done = await ordertui(*KILL_BUT_STOPS, "--timeout", "3")

    assert "with its stops not known (" in last_line(done)


@on(*PERPETUALS)
async def test_a_stop_whose_cancel_got_no_answer_is_not_counted(ordertui, rig):
    open_position(rig)
    stop = place_stop(rig)
    rig.inject("drop_request", on="write", times=None)

    done = await ordertui(*cancel(stop), "--timeout", "3")

    assert done.json["positions"][0]["stop_size"] == "0"


@on(*PERPETUALS)
async def test_a_stop_that_waits_for_its_entry_protects_nothing(ordertui, rig):
    open_position(rig)
    place_stop(rig, parent=place_entry(rig))

    done = await ordertui("positions", "--json")

    assert done.json["positions"][0]["stop_size"] == "0"


@on(*PERPETUALS)
async def test_a_dormant_stop_does_not_hide_the_loss_of_the_only_armed_one(ordertui, rig):
    open_position(rig)
    place_stop(rig, parent=place_entry(rig))

    done = await ordertui("cancel", "--id", place_stop(rig), "--dry-run")

    assert "  leaves LONG 40 " in done.err
    assert NO_LOSS not in done.err


@on("nado", "hyperliquid", "synthetix")
async def test_a_whole_position_stop_protects_all_of_it(ordertui, rig):
    open_position(rig)
    place_stop(rig, size=None, closes_position=True)

    done = await ordertui("positions", "--json")

    assert done.json["positions"][0]["stop_size"] == "40"


@on("nado", "htx", "hyperliquid")
async def test_the_order_that_a_stop_placed_is_not_called_a_stop(ordertui, rig):
    open_position(rig)
    rig.sim.fire(rig.account, place_stop(rig))

    done = await ordertui(*KILL_BUT_STOPS)

    assert "with no stop (a stop has fired, and its order to close 40 is still open)" in last_line(done)


@on("nado", "htx", "hyperliquid")
async def test_a_preview_warns_of_cancelling_the_order_that_a_stop_placed(ordertui, rig):
    open_position(rig)
    rig.sim.fire(rig.account, place_stop(rig))

    done = await ordertui("kill", "--dry-run")

    assert "cancels the order that a stop has placed to close it" in done.err


@on("htx")
async def test_a_preview_counts_the_stops_of_families_that_its_filter_leaves_out(ordertui, rig):
    open_position(rig)
    place_stop(rig)
    rig.place(rig.markets[0], "sell", "trigger", offset="close", trigger_price="80000")

    done = await ordertui("cancel", "kind:stop", "--dry-run")

    assert NO_LOSS in done.err


@on(*PERPETUALS)
async def test_a_preview_of_a_sweep_that_cannot_list_says_that_stops_may_go(ordertui, rig):
    open_position(rig)
    rig.inject("server_error", on="list", times=None)

    done = await ordertui("kill", "--dry-run", "--json", "--timeout", "3")

    assert any("Not known which positions lose a stop" in warning for warning in done.json["warnings"])


@on("nado", "htx", "hyperliquid")
async def test_a_preview_waits_a_moment_for_positions_that_are_slow(ordertui, rig):
    open_position(rig)
    stop = place_stop(rig)
    rig.inject("delay_request", on="positions", seconds=0.7, times=None)

    done = await ordertui("cancel", "--id", stop, "--dry-run")

    assert "order. This:" in done.err


@on("synthetix")
async def test_cancelling_a_partly_filled_entry_may_take_a_stop_that_is_armed(ordertui, rig):
    entry = place_entry(rig)
    place_stop(rig, parent=entry)
    rig.fill(entry, "10")

    done = await ordertui("cancel", "--id", entry, "--dry-run")

    assert "may leave LONG 10 " in done.err


# Several positions in one market.


@pytest.fixture
def isolated_stop(rig):
    """The market holds a long of 40 in cross margin with a stop for 15, and an isolated long of 2 with this stop."""
    rig.sim.position(rig.account, rig.markets[0], "long", "40", margin_mode="cross")
    rig.sim.position(rig.account, rig.markets[0], "long", "2", margin_mode="isolated")
    place_stop(rig, "15", margin_mode="cross")
    return place_stop(rig, "2", margin_mode="isolated")


@on("nado")
async def test_each_margin_mode_has_its_own_position_and_its_own_stop(ordertui, isolated_stop):
    done = await ordertui("positions", "--csv")

    rows = csv.DictReader(done.out.splitlines())
    found = [(row["margin_mode"], row["size"], row["stop_size"]) for row in rows]
    assert found == [("cross", "40", "15"), ("isolated", "2", "2")]


@on("nado")
async def test_the_table_names_each_margin_mode(ordertui, isolated_stop):
    done = await ordertui("positions")

    assert [line.split()[3] for line in done.out.splitlines()] == ["MARGIN", "cross", "isolated"]


@on("nado")
async def test_a_preview_names_only_the_position_whose_stop_goes(ordertui, isolated_stop):
    done = await ordertui("cancel", "--id", isolated_stop, "--dry-run")

    (loss,) = [line for line in done.err.splitlines() if "leave" in line]
    assert "LONG 2 " in loss
    assert loss.endswith("isolated) with no stop")


@on("htx")
async def test_a_long_and_a_short_in_one_market_each_have_their_own_stops(ordertui, rig):
    open_position(rig, "long")
    open_position(rig, "short")
    place_stop(rig, "15")
    rig.place(rig.markets[0], "sell", "trigger", offset="open", trigger_price="80000")

    done = await ordertui("positions", "--json")

    assert {row["side"]: row["stop_size"] for row in done.json["positions"]} == {"long": "15", "short": "0"}


# Positions that trail a fill.


@native
async def test_positions_that_lag_a_fill_are_not_called_flat(ordertui, rig):
    entry = place_entry(rig)
    rig.inject("positions_lag", seconds=30 if rig.account == "polymarket" else 4)
    rig.inject("fill_first", size="10")

    done = await ordertui(*cancel(entry))

    assert done.code == 4
    assert "Nothing is held" not in done.err
    assert done.json["positions"] or done.json["positions_unknown"]


@on(*PERPETUALS)
async def test_a_position_that_lags_a_fill_is_not_called_fully_protected(ordertui, rig):
    open_position(rig)
    place_stop(rig)
    entry = place_entry(rig)
    rig.inject("positions_lag", seconds=4)
    rig.inject("fill_first", size="10")

    done = await ordertui(*cancel(entry))

    assert "for all of it" not in done.err


@native
async def test_a_kill_in_which_nothing_filled_knows_that_nothing_is_held(ordertui, rig):
    place_entry(rig)

    done = await ordertui(*KILL)

    assert last_line(done).endswith("Nothing is held in those markets.")


# Values that are not known.


@pytest.fixture
def unpriced(rig):
    """A long that is worth millions, while the venue's prices cannot be read."""
    open_position(rig)
    rig.inject("server_error", on="getMarketPrices", times=None)


@pytest.mark.parametrize("term", ["notional>10k", "notional<10k", "-notional>10k"])
@on("synthetix")
async def test_a_filter_on_a_value_that_is_not_known_is_incomplete(ordertui, unpriced, term):
    done = await ordertui("positions", "--json", "--", term)

    assert done.code == 3
    assert done.json["complete"] is False
    assert "could not be judged" in done.err
    assert "LONG 40 BTC-USDT" in done.err


@on("synthetix")
async def test_an_unknown_value_does_not_matter_where_another_term_rules_the_position_out(ordertui, unpriced):
    done = await ordertui("positions", "notional>10k", "side:short")

    assert done.code == 0


@on("synthetix")
async def test_an_unknown_value_is_not_zero_in_the_total(ordertui, unpriced):
    done = await ordertui("positions")

    assert "1 position, value not known." in done.err
    assert done.code == 3


@pytest.mark.parametrize("term", ["outcome:yes", "-outcome:no", "winner", "-rain"])
@on("predictstreet")
async def test_a_filter_on_a_title_or_label_that_cannot_be_read_is_incomplete(ordertui, rig, term):
    open_position(rig)
    rig.inject("server_error", on="public", times=None)

    done = await ordertui("positions", "--", term)

    assert done.code == 3
    assert "could not be judged" in done.err


@pytest.mark.parametrize(("venue", "term"), [("synthetix", "-outcome:0"), ("polymarket", "-asset:btc")])
async def test_a_position_to_which_an_exclusion_does_not_apply_is_counted(ordertui, rig, term):
    open_position(rig)

    done = await ordertui("positions", "--", term)

    assert done.code == 0
    assert f"Left out only because '{term}' does not apply: 1 position." in done.err


@on("synthetix")
async def test_the_last_line_counts_the_unprotected_positions_that_it_has_no_room_to_name(ordertui, rig):
    for market in range(3):
        open_position(rig, market=market)
    place_stop(rig)

    done = await ordertui(*KILL_BUT_STOPS)

    assert last_line(done).endswith("with stops for all of it, and 2 more positions (2 not fully protected).")


@on("synthetix")
async def test_a_hold_reads_positions_again_if_its_stream_began_after_the_previews_reading(ordertui, rig):
    place_stop(rig)
    rig.inject("delay_request", on="connect", seconds=2, times=None)
    command = ordertui("kill", "--hold", "10s", "--json", answer="all")
    await until(rig.writes)
    open_position(rig)

    done = await command

    assert [position["size"] for position in done.json["positions"]] == ["40"]
