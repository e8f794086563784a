"""Positions are read, never guessed: unknown is not flat."""

import asyncio
import csv
import time
from decimal import Decimal

import pytest

from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import KILL, cancel, native, on
from tests.support.rig import go_warm

PERPETUALS = ("synthetix", "nado", "htx", "hyperliquid")
PREDICTION_VENUES = ("predictstreet", "polymarket")


def open_position(rig, side="long", size="40", market=0):
    name = rig.sim.markets(rig.account)[market]
    outcome = 0 if rig.account in PREDICTION_VENUES else None
    rig.sim.position(rig.account, name, side, size, outcome)


def as_held(rows):
    return {(row["market"], row["outcome"], row["side"], Decimal(row["size"])) for row in rows}


@native
async def test_every_position_is_read_and_fills_move_them(ordertui, rig):
    for market in rig.markets:
        for side, size in (("buy", "30"), ("sell", "35"), ("buy", "30")):
            rig.fill(rig.place(market, side), size)
    rig.inject("page_size", size=2)

    done = await ordertui("positions", "--json")

    assert done.code == 0, done.err
    assert done.json["complete"] is True, done.err
    assert as_held(done.json["positions"]) == as_held(rig.sim.positions())
    assert done.json["positions"] != []
    assert all(Decimal(row["notional"]) > 0 for row in done.json["positions"])
    assert rig.writes() == []


def open_a_short_of_40_with_a_stop_for_15(rig):
    open_position(rig, "short")
    rig.place(rig.markets[0], "buy", "stop", size="15")
    rig.place(rig.markets[0], "buy", "take-profit")


@on(*PERPETUALS, "ccxt:htx")
async def test_a_position_says_how_much_of_it_has_a_stop(ordertui, rig, venue):
    open_a_short_of_40_with_a_stop_for_15(rig)
    notional = 4000 if "htx" in venue else 40 * 96800

    done = await ordertui("positions", "--json")

    (row,) = done.json["positions"]
    assert row["market"] == rig.markets[0]
    assert row["side"] == "short"
    assert row["size"] == "40"
    assert row["stop_size"] == "15"
    assert Decimal(row["notional"]) == pytest.approx(notional, rel=Decimal("0.01"))
    if venue == "nado":
        assert row["entry_price"] is None
        assert row["liquidation_price"] is None
    elif "ccxt" not in venue:
        assert row["entry_price"] is not None
        assert row["liquidation_price"] is not None


@on(*PERPETUALS, "ccxt:htx")
async def test_a_position_in_csv_says_how_much_of_it_has_a_stop(ordertui, rig):
    open_a_short_of_40_with_a_stop_for_15(rig)

    done = await ordertui("positions", "--csv")

    row = next(csv.DictReader(done.out.splitlines()))
    assert row["stop_size"] == "15"


@native
async def test_positions_that_cannot_be_read_are_not_flat(ordertui, rig):
    open_position(rig)
    rig.inject("server_error", on="positions", times=None)

    done = await ordertui("positions", "--json")

    assert done.code == 3
    assert done.json["complete"] is False
    assert done.json["positions"] == []
    assert "could not be read" in done.json["accounts"][0]["error"]
    assert "no positions" not in done.err


@native
async def test_a_kill_that_cannot_read_positions_succeeds_and_says_that_they_are_unknown(ordertui, rig):
    open_position(rig)
    rig.inject("server_error", on="positions", times=None)
    rig.place()

    done = await ordertui(*KILL)

    assert done.code == 0
    assert list(done.json["positions_unknown"]) == [rig.account]
    assert "What is held is not known" in done.err.splitlines()[-1]


@on("synthetix")
async def test_stops_that_cannot_be_listed_are_unknown_and_not_zero(ordertui, rig):
    open_position(rig)
    rig.inject("server_error", on="list", times=None)

    done = await ordertui("positions", "--json")

    assert done.code == 3
    assert done.json["positions"][0]["stop_size"] is None


@on("predictstreet")
async def test_positions_that_come_in_an_envelope_are_read(ordertui, rig):
    open_position(rig)
    rig.vary("positions_shape", "positions")

    done = await ordertui("positions")

    assert done.code == 0
    assert "positions not available" not in done.err
    assert "CUP-FINAL" in done.out


@on("predictstreet")
async def test_a_reply_of_an_unforeseen_shape_is_not_available(ordertui, rig):
    open_position(rig)
    rig.vary("positions_shape", "unknown")

    done = await ordertui("positions")

    assert done.code == 3
    assert "positions not available" in done.err
    assert "CUP-FINAL" not in done.out


@pytest.mark.parametrize(("books", "taken"), [("two_sided", True), ("placeholders", False), ("one_sided", False)])
@on("predictstreet")
async def test_a_price_comes_only_from_a_real_two_sided_book(ordertui, rig, books, taken):
    far = rig.place("CUP-FINAL", outcome=1, price="0.42")
    near = rig.place("CUP-FINAL", outcome=1, price="0.58")
    rig.vary("order_books", books)

    await ordertui("cancel", "away>10%", "--yes")

    assert rig.open_ids() == ({near} if taken else {far, near})


@on("nado")
async def test_a_misspelt_subaccount_is_named_and_is_not_flat(ordertui, rig):
    rig.configure(subaccount="defualt")

    done = await ordertui("positions")

    assert done.code == 3
    assert "has no subaccount 'defualt'" in done.err


@on("polymarket")
async def test_an_account_without_a_wallet_address_asks_for_one_and_is_not_flat(ordertui, rig):
    rig.configure(wallet_address=None)

    done = await ordertui("positions")

    assert done.code == 3
    assert "Set wallet_address" in done.err


@on("nado", "polymarket")
async def test_an_empty_account_that_is_found_draws_no_complaint_about_its_settings(ordertui, rig):
    done = await ordertui("positions")

    assert done.code == 0
    assert "has no subaccount" not in done.err
    assert "Set wallet_address" not in done.err


@pytest.mark.parametrize(
    ("words", "code", "markets", "said"),
    [
        (["side:short"], 0, ["ETH-USDT"], ""),
        (["--side", "long", "asset:btc"], 0, ["BTC-USDT"], ""),
        (["notional>1m"], 0, ["BTC-USDT"], ""),
        (["market:SOL-USDT"], 0, [], "No position matches"),
        (["market:BTC"], 3, [], "Did you mean 'asset:btc'?"),
        (["kind:stop"], 2, [], "'kind:stop' is about orders"),
    ],
)
@on("synthetix")
async def test_a_filter_selects_positions_or_says_why_it_selects_none(ordertui, rig, words, code, markets, said):
    open_position(rig)
    open_position(rig, "short", market=1)

    done = await ordertui("positions", *words)

    assert done.code == code
    assert [line.split()[1] for line in done.out.splitlines()[1:]] == markets
    assert said in done.err


@pytest.fixture
def stops(rig):
    """The ids of two stops that together cover a long position of 40, and of one in a market with no position."""
    open_position(rig)
    return {
        "for 30": rig.place(rig.markets[0], "sell", "stop", size="30"),
        "for 10": rig.place(rig.markets[0], "sell", "stop", size="10"),
        "idle": rig.place(rig.markets[1], "sell", "stop"),
    }


@on(*PERPETUALS)
async def test_a_confirmation_names_each_position_that_would_lose_its_stop(ordertui, rig, stops):
    size = "40 contracts" if rig.account == "htx" else "40"

    done = await ordertui("kill", answer="no")

    assert f"leaves LONG {size} {rig.markets[0]} on {rig.account} ($" in done.err
    assert "with no stop" in done.err
    assert done.err.count("leaves") == 1


@on(*PERPETUALS)
async def test_a_preview_of_cancelling_one_of_two_stops_says_how_much_stays_covered(ordertui, stops):
    done = await ordertui("cancel", "--id", stops["for 10"], "--dry-run")

    assert "with stops for only 30" in done.err


@on(*PERPETUALS)
async def test_a_preview_of_cancelling_an_idle_stop_says_that_no_position_loses_one(ordertui, stops):
    done = await ordertui("cancel", "--id", stops["idle"], "--dry-run")

    assert "No position loses its stop" in done.err


@on(*PERPETUALS)
async def test_a_preview_that_cannot_read_positions_does_not_know_which_lose_a_stop(ordertui, rig, stops):
    rig.inject("server_error", on="positions", times=None)

    done = await ordertui("cancel", "--id", stops["for 30"], "--dry-run")

    assert f"Not known which positions lose a stop: on {rig.account}, positions could not be read" in done.err


@native
async def test_a_result_ends_with_what_is_held_where_it_worked_and_counts_the_fill_that_beat_it(ordertui, rig):
    open_position(rig, market=1)
    fields = {}
    if rig.account in PREDICTION_VENUES:
        fields["outcome"] = 0
    if rig.account == "htx":
        fields["offset"] = "open"
    order = rig.place(rig.markets[0], "buy", **fields)
    rig.inject("fill_first", size="10")

    done = await ordertui(*cancel(order))

    assert done.code == 4
    assert as_held(done.json["positions"]) == {(rig.markets[0], fields.get("outcome"), "long", 10)}
    assert "Still held: LONG 10 " in done.err.splitlines()[-1]


@native
async def test_no_cancel_waits_for_positions(ordertui, rig):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    rig.inject("drop_request", on="positions", times=None)

    done = await ordertui("kill", answer="all")

    assert done.code == 0
    assert rig.open_ids() == set()
    assert rig.writes()[0]["time"] - rig.requests()[0]["time"] < 2


@on("synthetix")
async def test_a_dashboard_follows_fills_and_calls_old_positions_stale(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    await go_warm(rig, trader)
    position_cache = trader.account.position_cache
    await until(lambda: position_cache.doubt is None)
    await asyncio.sleep(3)
    began = time.monotonic()
    rig.fill(rig.place("BTC-USDT", "buy"))
    await until(lambda: position_cache.positions)
    assert time.monotonic() - began < 2
    rig.inject("server_error", on="positions", times=None)
    await until(lambda: "stale" in (position_cache.doubt or ""))
    assert [position.size for position in position_cache.positions] == [40]
    await trader.desk.close()
