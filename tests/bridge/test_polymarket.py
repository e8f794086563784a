"""Polymarket through ccxt: the names of its markets, its fills and its positions."""

import json

import pytest

from ordertui.core.engine.result import Exit
from ordertui.core.errors import OrdertuiError
from ordertui.testing.trader import states

# ccxt drops words such as "before" and "after", and so has one name for these two markets.
BEFORE = {"conditionId": "0x" + "a1" * 31, "slug": "rate-cut-before-june", "clobTokenIds": '["111", "112"]'}
AFTER = {"conditionId": "0x" + "b2" * 32, "slug": "rate-cut-after-june", "clobTokenIds": '["221", "222"]'}
FINAL = {"conditionId": "0x" + "c3" * 32, "slug": "cup-final", "clobTokenIds": '["331", "332"]'}
MARKETS = [market | {"question": market["slug"], "outcomes": '["Yes", "No"]'} for market in (BEFORE, AFTER, FINAL)]


@pytest.fixture
def rows():
    """An order for the first outcome of one market, and for the second of each of the others."""
    common = {"status": "LIVE", "side": "BUY", "price": "0.37", "original_size": "20", "size_matched": "0"}
    tokens = {"0xa": "111", "0xb": "222", "0xc": "332"}
    return {order_id: common | {"id": order_id, "asset_id": token} for order_id, token in tokens.items()}


def open_ids(rows):
    return {order_id for order_id, row in rows.items() if row["status"] == "LIVE"}


def serve(stub, rows, wanted=None, options=()):
    def cancel(asked):
        ids = asked if isinstance(asked, list) else [asked["orderID"]]
        for order_id in ids:
            rows[order_id]["status"] = "CANCELED"
        return {"canceled": ids, "not_canceled": {}}

    def markets(asked):
        if "limit" in asked:
            # This is a read of several tokens, of which the stub is shown only the first.
            return MARKETS
        return [market for market in MARKETS if asked.get("clob_token_ids") in json.loads(market["clobTokenIds"])]

    def listing(asked):
        found = [rows[order_id] for order_id in open_ids(rows)]
        return {
            "data": [row for row in found if asked.get("asset_id") in (None, row["asset_id"])],
            "next_cursor": "LTE=",
        }

    stub.routes |= {"/data/orders": listing, "/order": cancel, "/orders": cancel, "/markets": markets}
    stub.routes |= {f"/data/order/{row['id']}": lambda asked, row=row: row for row in rows.values()}
    credentials = ("apiKey", "secret", "password", "walletAddress")
    return stub.trader("polymarket", credentials=credentials, wanted=wanted, options=options)


@pytest.mark.parametrize(
    ("scope", "left"),
    [
        ("market:rate-cut-before-june", {"0xb", "0xc"}),
        ("market:112", {"0xb", "0xc"}),
        (f"market:{BEFORE['conditionId']}", {"0xb", "0xc"}),
        (f"market:{BEFORE['conditionId']}00", {"0xb", "0xc"}),
        ("-market:cup-final", {"0xc"}),
        ("market:CUP_FINAL", {"0xa", "0xb"}),
        ("market:RATE_CUT_JUNE", {"0xa", "0xb", "0xc"}),
    ],
)
async def test_a_sweep_takes_the_one_market_that_a_name_stands_for(stub, rows, scope, left):
    await serve(stub, rows).sweep(scope)
    assert open_ids(rows) == left


async def test_two_markets_that_ccxt_names_alike_each_have_their_own_outcomes(stub, rows):
    trader = serve(stub, rows)
    assert await trader.read() is None
    places = {order_id: (order.market, order.outcome) for order_id, order in trader.orders().items()}
    assert places == {
        "0xa": (BEFORE["conditionId"] + "00", 0),
        "0xb": (AFTER["conditionId"], 1),
        "0xc": (FINAL["conditionId"], 1),
    }


async def test_an_order_matched_to_within_rounding_is_filled(stub, rows):
    def too_late(asked):
        rows["0xa"] |= {"status": "MATCHED", "size_matched": "19.994"}
        return {"canceled": [], "not_canceled": {"0xa": "matched orders can't be canceled"}}

    trader = serve(stub, rows)
    stub.routes["/order"] = too_late
    result = await trader.sweep("market:111")
    assert (states(result), result.exit) == ({"0xa": "filled"}, Exit.FILLED_FIRST)


async def test_a_refusal_that_says_matched_is_a_fill_although_the_order_cannot_be_looked_up(stub, rows):
    def too_late(asked):
        rows["0xa"]["status"] = "MATCHED"
        return {"canceled": [], "not_canceled": {"0xa": "matched orders can't be canceled"}}

    trader = serve(stub, rows)
    stub.routes |= {"/order": too_late, "/data/order/0xa": lambda asked: {}}
    result = await trader.sweep("market:111")
    assert (states(result), result.exit) == ({"0xa": "filled"}, Exit.FILLED_FIRST)


@pytest.mark.parametrize("name", ["111", "rate-cut-before-june", BEFORE["conditionId"]])
async def test_a_market_with_no_orders_is_confirmed_by_any_of_its_names(stub, name):
    trader = serve(stub, {})
    stub.routes["/markets"] = lambda asked: MARKETS[:1]
    adapter = await trader.account.open()
    assert await adapter.confirm_market(name) == BEFORE["conditionId"] + "00"


async def test_the_markets_setting_confines_a_kill_to_an_outcome(stub, rows):
    await serve(stub, rows, ["222"]).sweep("")
    assert open_ids(rows) == {"0xa", "0xc"}


HELD = {"token_id": "332", "condition_id": FINAL["conditionId"], "outcome_index": 1, "current_size": 12.5}
HELD_IN_V1 = {"asset": "332", "conditionId": FINAL["conditionId"], "outcomeIndex": 1, "size": 12.5}
FUNDER = "0x" + "33" * 20


async def read_positions(stub, routes, **options):
    trader = serve(stub, {}, options=options)
    stub.routes |= routes
    adapter = await trader.account.open()
    return [(position.market, position.outcome, position.size) for position in await adapter.positions()]


def on_the_second_page(asked):
    if "cursor" in asked:
        return {"data": [HELD], "pagination": {"has_more": False, "next_cursor": None}}
    return {"data": [HELD | {"redeemable": True}], "pagination": {"has_more": True, "next_cursor": "2"}}


@pytest.mark.parametrize(
    "routes",
    [
        {"/v2/positions": on_the_second_page},
        {"/v2/positions": on_the_second_page, "/markets": lambda asked: []},
        {"/positions": lambda asked: [HELD_IN_V1]},
        {"/positions": lambda asked: {"data": [{"asset": "332", "size": 12.5}]}},
    ],
    ids=["v2", "v2 with no description", "v1", "v1 as ccxt expects it"],
)
async def test_positions_are_read(stub, routes):
    assert await read_positions(stub, routes) == [(FINAL["conditionId"], 1, 12.5)]


@pytest.mark.parametrize("path", ["/v2/positions", "/positions"])
async def test_a_reply_that_is_not_understood_is_not_taken_for_flat(stub, path):
    with pytest.raises(OrdertuiError):
        await read_positions(stub, {path: lambda asked: {"holdings": [HELD]}}, funder=FUNDER)


async def test_an_empty_wallet_that_may_be_only_the_signer_is_not_taken_for_flat(stub):
    with pytest.raises(OrdertuiError, match=r"options\.funder"):
        await read_positions(stub, {"/v2/positions": lambda asked: {"data": []}})


async def test_the_funder_is_the_wallet_that_is_read(stub):
    def positions(asked):
        return {"data": [] if asked["user"] == FUNDER else [HELD]}

    assert await read_positions(stub, {"/v2/positions": positions}, funder=FUNDER) == []
