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
FIELDS = ("market", "outcome", "side", "size")


def hold(rig, side="long", size="40", market=0):
    name = rig.sim.markets(rig.account)[market]
    rig.sim.position(rig.account, name, side, size, 0 if rig.account in ("predictstreet", "polymarket") else None)


def as_held(rows):
    return {(*(row[name] for name in FIELDS[:3]), Decimal(row["size"])) for row in rows}


@native
async def test_every_position_is_read_and_fills_move_them(ordertui, rig):
    for market in rig.markets:
        for side in ("buy", "sell", "buy"):
            rig.fill(rig.place(market, side), "30" if side == "buy" else "35")
    rig.inject("page_size", size=2)
    done = await ordertui("positions", "--json")
    assert (done.code, done.json["complete"]) == (0, True), done.err
    assert as_held(done.json["positions"]) == as_held(rig.sim.positions()) != set()
    assert all(Decimal(row["notional"]) > 0 for row in done.json["positions"])
    assert rig.writes() == []


@on(*PERPETUALS, "ccxt:htx")
async def test_a_position_says_how_much_of_it_has_a_stop(ordertui, rig, venue):
    hold(rig, "short")
    rig.place(rig.markets[0], "buy", "stop", size="15")
    rig.place(rig.markets[0], "buy", "take-profit")
    (row,) = (await ordertui("positions", "--json")).json["positions"]
    assert (row["market"], row["side"], row["size"], row["stop_size"]) == (rig.markets[0], "short", "40", "15")
    assert (row["entry_price"] is None, row["liquidation_price"] is None) == (venue == "nado",) * 2 or "ccxt" in venue
    assert Decimal(row["notional"]) == pytest.approx(4000 if "htx" in venue else 40 * 96800, rel=Decimal("0.01"))
    assert next(csv.DictReader((await ordertui("positions", "--csv")).out.splitlines()))["stop_size"] == "15"


@native
async def test_positions_that_cannot_be_read_are_not_flat(ordertui, rig):
    hold(rig)
    rig.inject("server_error", on="positions", times=None)
    done = await ordertui("positions", "--json")
    assert (done.code, done.json["complete"], done.json["positions"]) == (3, False, [])
    assert "could not be read" in done.json["accounts"][0]["error"]
    assert "no positions" not in done.err
    rig.place()
    done = await ordertui(*KILL)
    assert (done.code, list(done.json["positions_unknown"])) == (0, [rig.account])
    assert "What is held is not known" in done.err.splitlines()[-1]


@on("synthetix")
async def test_stops_that_cannot_be_listed_are_unknown_and_not_zero(ordertui, rig):
    hold(rig)
    rig.inject("server_error", on="list", times=None)
    done = await ordertui("positions", "--json")
    assert (done.code, done.json["positions"][0]["stop_size"]) == (3, None)


@pytest.mark.parametrize(("shape", "code"), [("bare_array", 0), ("unknown", 3)])
@on("predictstreet")
async def test_a_reply_of_an_unforeseen_shape_is_not_available(ordertui, rig, shape, code):
    hold(rig)
    rig.vary("positions_shape", shape)
    done = await ordertui("positions")
    assert (done.code, "positions not available" in done.err, "CUP-FINAL" in done.out) == (code, bool(code), not code)


@pytest.mark.parametrize(("books", "taken"), [("two_sided", True), ("placeholders", False), ("one_sided", False)])
@on("predictstreet")
async def test_a_price_comes_only_from_a_real_two_sided_book(ordertui, rig, books, taken):
    far, near = (rig.place("CUP-FINAL", outcome=1, price=price) for price in ("0.42", "0.58"))
    rig.vary("order_books", books)
    await ordertui("cancel", "away>10%", "--yes")
    assert rig.open_ids() == ({near} if taken else {far, near})


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [("subaccount", "defualt", "has no subaccount 'defualt'"), ("wallet_address", None, "Set wallet_address")],
)
@on("nado", "polymarket")
async def test_an_account_that_cannot_be_found_is_not_flat(ordertui, rig, venue, setting, value, message):
    is_its_setting = (venue == "nado") == (setting == "subaccount")
    rig.configure(**{setting: value} if is_its_setting else {})
    done = await ordertui("positions")
    assert (done.code, message in done.err) == (3 * is_its_setting, is_its_setting)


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
async def test_filters(ordertui, rig, words, code, markets, said):
    hold(rig)
    hold(rig, "short", market=1)
    done = await ordertui("positions", *words)
    assert (done.code, [line.split()[1] for line in done.out.splitlines()[1:]], said in done.err) == (
        code,
        markets,
        True,
    )


@on(*PERPETUALS)
async def test_a_confirmation_names_each_position_that_would_lose_its_stop(ordertui, rig):
    hold(rig)
    first, second = (rig.place(rig.markets[0], "sell", "stop", size=size) for size in ("30", "10"))
    idle = rig.place(rig.markets[1], "sell", "stop")
    whose = f"LONG 40 {'contracts ' * (rig.account == 'htx')}{rig.markets[0]} on {rig.account} ($"
    preview = (await ordertui("kill", answer="no")).err
    assert f"leaves {whose}" in preview and "with no stop" in preview and preview.count("leaves") == 1
    assert "with stops for only 30" in (await ordertui("cancel", "--id", second, "--dry-run")).err
    assert "No position loses its stop" in (await ordertui("cancel", "--id", idle, "--dry-run")).err
    rig.inject("server_error", on="positions", times=None)
    preview = (await ordertui("cancel", "--id", first, "--dry-run")).err
    assert f"Not known which positions lose a stop: on {rig.account}, positions could not be read" in preview


@native
async def test_a_result_ends_with_what_is_held_where_it_worked_and_counts_the_fill_that_beat_it(ordertui, rig):
    hold(rig, market=1)
    fields = {"outcome": 0} if rig.account in ("predictstreet", "polymarket") else {}
    order = rig.place(rig.markets[0], "buy", **fields, **{"offset": "open"} if rig.account == "htx" else {})
    rig.inject("fill_first", size="10")
    done = await ordertui(*cancel(order))
    assert (done.code, as_held(done.json["positions"])) == (4, {(rig.markets[0], fields.get("outcome"), "long", 10)})
    assert "Still held: LONG 10 " in done.err.splitlines()[-1]


@native
async def test_no_cancel_waits_for_positions(ordertui, rig):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    rig.inject("drop_request", on="positions", times=None)
    done = await ordertui("kill", answer="all")
    assert (done.code, rig.open_ids()) == (0, set())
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
    assert [each.size for each in position_cache.positions] == [40]
    await trader.desk.close()
