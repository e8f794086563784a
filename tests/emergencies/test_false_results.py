"""No result says more than the venue did."""

import asyncio
import json
import time
from decimal import Decimal

import pytest

from ordertui.testing.trader import until
from tests.support.rig import VENUES, WITH_BULK

BRIDGED = ("ccxt:htx", "ccxt:nado")
native = pytest.mark.parametrize("venue", VENUES)
with_bulk = pytest.mark.parametrize("venue", WITH_BULK)
everywhere = pytest.mark.parametrize("venue", [*VENUES, *BRIDGED])
KILL = ("kill", "--yes", "--json")


def on(*venues):
    return pytest.mark.parametrize("venue", venues)


def by_id(done):
    return {order["id"]: order for order in done.json["orders"]}


def cancel(*ids):
    return ("cancel", "--id", *ids, "--yes", "--json")


@pytest.mark.parametrize("list_lag", [0, 1.5])
@on("htx", "nado", "vertex", *BRIDGED)
async def test_a_trigger_that_fires_during_a_kill_takes_its_order_with_it(ordertui, rig, list_lag):
    trigger = rig.place(rig.markets[0], kind="trigger")
    await asyncio.sleep(list_lag)
    rig.inject("list_lag", seconds=list_lag)
    rig.inject("delay_request", on="write", seconds=2, times=None)
    kill = ordertui(*KILL)
    await until(rig.writes)
    await asyncio.sleep(1)
    # Only the trigger's own cancel is still on its way.
    rig.clear_faults()
    rig.inject("list_lag", seconds=list_lag)
    await asyncio.sleep(0)
    rig.fill(trigger)

    done = await kill

    assert rig.open_ids() == set()
    assert done.code == 3
    # On Nado, the order that a trigger places has the same id.
    (fired,) = (order for order in done.json["orders"] if order["kind"] == "trigger")
    assert fired["detail"].startswith("triggered")


@on("htx")
async def test_the_book_is_read_after_the_last_trigger_cancel_is_answered(ordertui, rig):
    trigger = rig.place("BTC-USD", kind="trigger")
    rig.inject("delay_request", on="trigger_cancelall", seconds=2, times=5)
    rig.inject("server_error", on="trigger_openorders", times=5)
    kill = ordertui(*KILL)
    await until(rig.writes)
    await asyncio.sleep(1)
    rig.fill(trigger)

    done = await kill

    assert not rig.open_ids()
    assert by_id(done)[rig.orders()[0]["fired_as"]]["state"] == "cancelled"


@on("htx", "nado")
async def test_a_trigger_that_fires_between_two_listings_is_not_missed_by_both(ordertui, rig):
    listing = "trigger_openorders" if rig.account == "htx" else "list_trigger_orders"
    rig.place(rig.markets[0])
    rig.inject("delay_request", on=listing, seconds=1, skip=1)
    rig.inject("requote", on="sweep", skip=3 if rig.account == "htx" else 1, market=rig.markets[0], kind="trigger")
    sweep = ordertui("sweep", f"market:{rig.markets[0]}", "--yes")
    await until(lambda: len(rig.orders()) == 2)
    await asyncio.sleep(0.5)
    rig.fill(rig.orders()[1]["id"])

    done = await sweep

    assert done.code == 0
    assert rig.open_ids() == set()


@everywhere
async def test_a_listing_outweighs_a_reply_that_says_cancelled(ordertui, rig):
    kept, _ = rig.place_many(2)
    rig.inject("accept_but_keep", ids=[kept], times=None)
    rig.inject("server_error", on="lookup", times=None)

    done = await ordertui(*KILL, "--timeout", "15")

    assert done.code == 3
    assert done.json["complete"] is False
    assert rig.open_ids() == {kept}
    assert done.json["orders"][0]["id"] == kept
    assert done.json["orders"][0]["state"] == "cancelling"
    assert "1 STILL OPEN" in done.err


@everywhere
async def test_a_reply_that_no_read_can_check_proves_nothing(ordertui, rig):
    (order,) = rig.place_many(1)
    rig.inject("accept_but_keep", times=None)
    rig.inject("delay_request", on="cancel", seconds=0.5)
    command = ordertui(*cancel(order), "--timeout", "8")
    await until(rig.writes)
    rig.inject("server_error", on="read", times=None)

    done = await command

    assert done.code == 3
    assert by_id(done)[order]["state"] == "cancelling"
    assert "1 UNCONFIRMED" in done.err


@pytest.mark.parametrize(
    ("size", "lags"),
    [(None, {"history_lag": 2}), ("10", {"history_lag": 0.3}), (None, {"list_lag": 2})],
    ids=["whole", "part", "not-found-but-listed"],
)
@everywhere
async def test_a_fill_that_beat_the_cancel_is_found_behind_reads_that_lag(ordertui, rig, size, lags):
    order = rig.place(rig.markets[0])
    await asyncio.sleep(lags.get("list_lag", 0))
    for name, seconds in lags.items():
        rig.inject(name, seconds=seconds)
    rig.inject("fill_first", size=size)

    done = await ordertui(*cancel(order))

    found = by_id(done)[order]
    assert done.code == 4
    assert found["state"] == ("cancelled" if size else "filled")
    assert found["filled_first"] == (size or "40")
    assert done.json["fills_checked"]


@everywhere
async def test_fills_are_asked_about_for_five_seconds_and_then_called_unchecked(ordertui, rig):
    if rig.account == "htx":
        # Its usual error for a filled order would settle the question.
        rig.vary("finished_code", 1061)
    order = rig.place(rig.markets[0])
    rig.inject("history_lag", seconds=60)
    rig.inject("fill_first")

    done = await ordertui(*cancel(order))

    assert done.code == 0
    assert by_id(done)[order]["state"] == "closed"
    assert by_id(done)[order]["fills_checked"] is False
    assert done.json["fills_checked"] is False
    assert done.json["accounts"][0]["fills_checked"] is False
    assert "fills unchecked" in done.err.splitlines()[-1]
    assert rig.requests("lookup")[-1]["time"] - rig.writes()[0]["time"] >= 5


@on("htx", "nado", *BRIDGED)
async def test_a_receipt_is_not_a_cancel_even_when_the_order_has_left_the_list(ordertui, rig):
    order = rig.place(rig.markets[0], kind="limit" if rig.account == "htx" else "stop")
    rig.inject("accept_but_keep")
    rig.inject("history_lag", seconds=60)
    rig.inject("delay_reply", on="cancel", seconds=0.5)
    command = ordertui(*cancel(order))
    await until(rig.writes)
    await asyncio.sleep(0.1)
    rig.fill(order)

    done = await command

    assert by_id(done)[order]["state"] == "closed"


@with_bulk
async def test_a_sweep_whose_reply_is_lost_does_not_say_that_nothing_was_open(ordertui, rig):
    rig.place_many(4)
    rig.inject("server_error", on="sweep", applied=True, times=None)
    rig.inject("delay_request", on="list", seconds=0.3, times=None)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()
    assert done.json["accounts"][0]["count_known"] is False
    assert "kill an unknown number of orders: none is left" in done.err


@with_bulk
async def test_a_listing_beside_a_slow_sweep_names_its_targets_and_journals_them(ordertui, rig, tmp_path):
    ids = rig.place_many(4)
    rig.inject("delay_request", on="sweep", seconds=1, times=None)
    rig.inject("server_error", on="sweep", applied=True, times=None)
    kill = ordertui(*KILL)
    journal = tmp_path / "state" / "journal.jsonl"
    await until(lambda: journal.exists() and all(order_id in journal.read_text() for order_id in ids))
    assert rig.open_ids() == set(ids)

    done = await kill

    assert done.code == 0
    assert by_id(done).keys() == set(ids)


@pytest.mark.parametrize(("size", "history_lag"), [(None, 0), (None, 3), ("10", 3)])
@native
async def test_a_kill_finds_the_fill_of_an_order_that_it_never_listed(ordertui, rig, size, history_lag):
    beaten, old, _ = rig.place_many(3)
    rig.fill(old, "5")
    await asyncio.sleep(1.2)
    rig.inject("delay_request", on="list", seconds=0.3, times=None)
    rig.inject("history_lag", seconds=history_lag)
    rig.inject("fill_first", ids=[beaten], size=size)

    done = await ordertui(*KILL)

    first = done.json["orders"][0]
    assert done.code == 4
    assert first["id"] == beaten
    assert first["filled_first"] == (size or "40")
    assert done.json["fills_checked"] is True
    assert by_id(done)[old]["filled"] == "5"
    assert by_id(done)[old]["filled_first"] == "0"
    assert done.err.index("CLEAR") < done.err.index("FILLED FIRST")


@with_bulk
async def test_a_kill_that_cannot_read_fills_says_so(ordertui, rig, venue):
    rig.place_many(2)
    action = {"synthetix": "getTrades", "htx": "matchresults_exact", "predictstreet": "trades", "polymarket": "trades"}
    rig.inject("server_error", on=action.get(venue, "archive_matches"), times=None)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert done.json["fills_checked"] is False
    assert "fills are unchecked" in done.json["warnings"][0]


@native
async def test_fills_outside_the_scope_or_after_the_sweep_are_not_its_business(ordertui, rig):
    _, other = rig.place_many(2)
    rig.inject("delay_request", on="list", seconds=2, times=4)
    sweep = ordertui("sweep", f"market:{rig.markets[0]}", "--yes", "--json")
    await until(rig.writes)
    rig.fill(other)
    await asyncio.sleep(1.5)
    rig.fill(rig.place(rig.markets[0]))

    done = await sweep

    assert done.code == 0
    assert [order["state"] for order in done.json["orders"]] == ["cancelled"]


@everywhere
async def test_each_id_that_was_named_gets_an_outcome(ordertui, rig):
    live, filled = rig.place_many(2)
    unknown = live[:-3] + ("123" if live[-3:] != "123" else "321")
    rig.fill(filled)

    done = await ordertui(*cancel(live, filled, unknown))

    assert [(order["id"], order["state"]) for order in done.json["orders"]] == [
        (filled, "filled"),
        (unknown, "closed"),
        (live, "cancelled"),
    ]
    assert done.code == 4
    assert by_id(done)[filled]["filled_first"] == "40"
    assert by_id(done)[unknown]["account"] is None
    assert "1 not found" in done.err


@everywhere
async def test_a_named_order_that_is_too_new_to_be_listed_is_still_cancelled(ordertui, rig):
    rig.inject("list_lag", seconds=3)
    rig.inject("server_error", on="lookup", times=None)
    order = rig.place(rig.markets[0])

    done = await ordertui(*cancel(order))

    assert done.code == 0
    assert rig.open_ids() == set()
    assert [outcome["account"] for outcome in done.json["orders"]] == [rig.account]


@on("synthetix")
async def test_a_named_order_that_was_not_in_the_confirmation_is_reported_and_not_sent(ordertui, rig):
    shown = rig.place()
    await asyncio.sleep(4)
    rig.inject("list_lag", seconds=4)
    late = rig.place()

    done = await ordertui("cancel", "--id", shown, late, "--json", answer="y")

    assert done.code == 3
    assert rig.open_ids() == {late}
    assert by_id(done)[late]["detail"] == "not sent: it was not in the confirmation"


@on("synthetix")
async def test_an_id_is_unknown_while_an_account_cannot_be_read(ordertui, rig):
    rig.inject("server_error", on="read", times=None)

    done = await ordertui(*cancel("7"), "--timeout", "2")

    assert done.code == 3
    assert by_id(done)["7"]["state"] == "unknown"


@on("synthetix", "nado", "predictstreet")
async def test_a_client_id_that_a_spared_order_shares_is_not_sent(ordertui, rig, venue):
    limit = rig.place(side="buy", client_id="77")
    spared = rig.place(side="sell", kind="limit" if venue == "predictstreet" else "stop", client_id="77")
    spare = "side:buy" if venue == "predictstreet" else "--keep-stops"

    done = await ordertui("cancel", "--client-id", "77", spare, "--yes", "--json")

    assert done.code == 0
    assert rig.open_ids() == {spared}
    assert [request["params"]["ids"] for request in rig.writes()] == [[limit]]


@on("synthetix")
async def test_a_client_id_is_sent_once_at_most(ordertui, rig):
    """A bot may have used it again by the time of a second try."""
    order = rig.place(client_id="grid-1")
    rig.inject("server_error", on="cancel")

    done = await ordertui("cancel", "--client-id", "grid-1", "--yes")

    assert done.code == 0
    assert [request["params"]["ids"] for request in rig.writes()] == [["grid-1"], [order]]


@on("synthetix")
async def test_a_named_order_that_the_filter_spares_is_mentioned(ordertui, rig):
    stop = rig.place(kind="stop")

    done = await ordertui(*cancel(stop), "--keep-stops")

    assert done.code == 0
    assert rig.open_ids() == {stop}
    assert f"{stop} is open, and was left alone" in done.json["warnings"][0]


@pytest.mark.parametrize("fault", ["rate_limit", "server_error"])
@everywhere
async def test_nothing_is_sent_after_ctrl_c(ordertui, rig, fault):
    ids = rig.place_many(1)
    rig.inject("delay_request", on="write", seconds=1, times=None)
    rig.inject(fault, on="write", times=None)
    kill = ordertui(*KILL)
    await until(rig.writes)
    await asyncio.sleep(0.5)
    kill.interrupt()
    sent = len(rig.writes())

    done = await kill

    assert done.code == 3
    assert len(rig.writes()) == sent
    assert by_id(done).keys() == set(ids)


@on("synthetix")
async def test_ctrl_c_also_stops_calls_that_wait_their_turn_or_a_new_signature(ordertui, rig):
    rig.place_many(300)
    rig.inject("delay_request", on="write", seconds=0.4, times=None)
    rig.inject("take_nonce", times=None)
    command = ordertui("cancel", "market:*", "--yes")
    await until(rig.writes)
    command.interrupt()

    done = await command

    assert done.code == 3
    assert len(rig.writes()) == 1


@on("synthetix", "predictstreet", "polymarket")
async def test_an_order_outside_the_scope_that_a_sweep_names_is_never_sent_by_id(ordertui, rig):
    _, outside = rig.place_many(2)
    rig.inject("overreach")
    rig.inject("refuse_ids", ids=[outside], reason="unknown")

    done = await ordertui("sweep", f"market:{rig.markets[0]}", "--yes", "--json")

    assert done.code == 0
    assert rig.open_ids() == {outside}
    assert rig.requests("cancel") == []


@on("predictstreet")
async def test_an_order_known_only_by_its_id_is_not_sent_until_a_read_shows_it_in_scope(ordertui, rig):
    outside = rig.place(side="sell")
    rig.inject("overreach")
    rig.inject("refuse_ids", ids=[outside], reason="unknown")
    rig.inject("server_error", on="read", times=None)

    done = await ordertui("sweep", "side:buy", "--yes", "--json", "--timeout", "5")

    assert done.code == 3
    assert rig.open_ids() == {outside}
    assert rig.requests("cancel") == []


@on("synthetix")
async def test_an_order_amended_out_of_the_scope_is_not_sent_again(ordertui, rig):
    order = rig.place("BTC-USDT", price="100")
    rig.inject("server_error", on="write")
    rig.inject("delay_reply", on="write", seconds=0.5)
    sweep = ordertui("sweep", "price<200", "--yes", "--json")
    await until(rig.writes)
    rig.sim._venue("synthetix").book.get("book", order).price = Decimal(300)

    done = await sweep

    assert done.code == 3
    assert rig.open_ids() == {order}
    assert len(rig.writes()) == 1


@on("synthetix", "htx")
async def test_an_age_scope_does_not_grow_while_it_waits(ordertui, rig):
    rig.place()
    await asyncio.sleep(6)
    young = rig.place()
    rig.inject("server_error", on="write", times=6)

    done = await ordertui("sweep", "age>5s", "--yes", "--json")

    assert time.time() > rig.orders()[1]["created_at"] + 5.5
    assert done.code == 0
    assert rig.open_ids() == {young}


with_each_settling_status = pytest.mark.parametrize("code", [3, 5, 6, 7, 8])


@with_each_settling_status
@on("htx", "ccxt:htx")
async def test_a_stop_in_a_contract_that_is_settling_is_listed(ordertui, rig, code):
    stop = rig.place(rig.markets[0], kind="stop")
    rig.inject("contract_status", market="BTC-USD", code=code)

    done = await ordertui("list", "--json")

    assert by_id(done).keys() == {stop}


@with_each_settling_status
@on("htx", "ccxt:htx")
async def test_a_kill_removes_a_stop_in_a_contract_that_is_settling(ordertui, rig, code):
    rig.place(rig.markets[0], kind="stop")
    rig.inject("contract_status", market="BTC-USD", code=code)

    done = await ordertui(*KILL, "--timeout", "12")

    assert done.code == 0
    assert rig.open_ids() == set()


async def ended_during_its_cancel(ordertui, rig, order, end):
    """Calls `end` while the cancel is on its way, and returns the exit code and the order's result."""
    rig.inject("delay_request", on="write", seconds=0.5)
    command = ordertui(*cancel(order))
    await until(rig.writes)
    end()
    done = await command
    return done.code, by_id(done)[order]


@on("synthetix", "htx", "predictstreet", "hyperliquid", "polymarket")
async def test_a_look_up_that_knows_less_loses_nothing(ordertui, rig):
    order = rig.place(rig.markets[0], "sell", price="0.5")

    def lose_fields():
        for field in ("price", "type"):
            rig.inject("odd_order", id=order, field=field)

    code, found = await ended_during_its_cancel(ordertui, rig, order, lose_fields)

    assert code == 0
    assert found["state"] == "cancelled"
    assert found["price"] == "0.5"
    assert found["side"] == "sell"
    assert found["kind"] == "limit"


@on("synthetix", "hyperliquid")
async def test_a_close_position_stop_is_listed_without_a_size(ordertui, rig):
    stop = rig.place(kind="stop")
    rig.inject("odd_order", id=stop, field="size")

    done = await ordertui("list", "--json")

    assert by_id(done)[stop]["size"] is None


@on("synthetix", "hyperliquid")
async def test_a_close_position_stop_that_fills_during_its_cancel_keeps_its_fill(ordertui, rig):
    stop = rig.place(kind="stop")
    rig.inject("odd_order", id=stop, field="size")

    code, found = await ended_during_its_cancel(ordertui, rig, stop, lambda: rig.fill(stop))

    assert code == 4
    assert found["state"] == "filled"
    assert found["size"] is None
    assert found["filled_first"] == "40"


async def place_a_twap_with_an_old_slice(rig):
    """10 of its 40 have filled."""
    twap = rig.place(kind="twap")
    rig.fill(twap, "10")
    await asyncio.sleep(1.2)  # The archive dates fills to the second.
    return twap


@on("nado", "hyperliquid")
async def test_a_twap_is_listed_with_what_its_slices_have_left(ordertui, rig):
    twap = await place_a_twap_with_an_old_slice(rig)

    done = await ordertui("list", "--json")

    assert by_id(done)[twap]["remaining"] == "30"


@on("nado", "hyperliquid")
async def test_a_slice_that_fills_during_a_twaps_cancel_adds_to_its_old_slices(ordertui, rig):
    twap = await place_a_twap_with_an_old_slice(rig)

    code, found = await ended_during_its_cancel(ordertui, rig, twap, lambda: rig.fill(twap, "5"))

    assert code == 4
    assert found["state"] == "cancelled"
    assert found["filled"] == "15"
    assert found["filled_first"] == "5"


@pytest.mark.parametrize(("racing", "code"), [("5", 4), (None, 0)])
@on("nado", "hyperliquid")
async def test_a_twaps_old_slices_are_told_from_one_that_beat_the_cancel(ordertui, rig, racing, code):
    twap = await place_a_twap_with_an_old_slice(rig)
    rig.inject("delay_request", on="archive_orders" if rig.account == "nado" else "userTwapSliceFills", seconds=0.4)
    if racing:
        rig.inject("fill_first", size=racing)

    done = await ordertui(*cancel(twap))

    assert done.code == code
    assert by_id(done)[twap]["filled_first"] == (racing or "0")
    assert done.json["fills_checked"] is True


@on("nado")
async def test_a_twaps_fills_are_unchecked_while_the_archive_is_down(ordertui, rig):
    twap = rig.place(kind="twap")
    rig.inject("server_error", on="archive_orders", times=None)
    found = by_id(await ordertui(*cancel(twap)))[twap]
    assert found["state"] == "cancelled"
    assert found["fills_checked"] is False


@on("nado", "vertex", "htx", *BRIDGED)
async def test_a_trigger_that_the_engine_refused_is_rejected_with_the_reason(ordertui, rig):
    stop = rig.place(rig.markets[0], kind="stop")

    code, found = await ended_during_its_cancel(
        ordertui, rig, stop, lambda: rig.sim.reject(rig.account, stop, "no margin")
    )

    assert code == 0
    assert found["state"] == "rejected"
    assert "no margin" in found["detail"]


@everywhere
async def test_a_cancel_that_the_venue_forced_keeps_its_reason(ordertui, rig, venue):
    order = rig.place(rig.markets[0], kind="stop" if rig.account in ("nado", "vertex") else "limit")

    _, found = await ended_during_its_cancel(ordertui, rig, order, lambda: rig.sim.cancel(rig.account, order, "health"))

    fixed = {
        "predictstreet": "the market resolved",
        "polymarket": "market resolved",
        "hyperliquid": "the venue's reason: marginCanceled",
    }
    assert found["state"] == "cancelled"
    assert found["detail"] == fixed.get(venue, "health")


@on("synthetix", "htx", "predictstreet", "hyperliquid", "ccxt:htx")
async def test_old_orders_are_found_far_down_a_busy_history(ordertui, rig, venue):
    kind = "limit" if venue == "predictstreet" else "stop"
    old = [rig.place(rig.markets[0], kind=kind) for _ in range(35)]
    await asyncio.sleep(1.5)
    for _ in range(1100):
        rig.cancel(rig.place(rig.markets[0], kind=kind))

    done = await ordertui(*cancel(*old))

    assert {(order["state"], order["fills_checked"]) for order in done.json["orders"]} == {("cancelled", True)}


@on("nado", "vertex")
async def test_an_order_that_the_gateway_has_dropped_is_closed_although_the_archive_is_down(ordertui, rig):
    (order,) = rig.place_many(1)
    rig.inject("server_error", on="lookup", times=None)

    code, found = await ended_during_its_cancel(ordertui, rig, order, lambda: rig.cancel(order))

    assert code == 0
    assert found["state"] == "closed"
    assert found["fills_checked"] is False


@on("synthetix")
async def test_results_put_the_gravest_first_and_the_gravest_decides_the_exit_code(ordertui, rig, tmp_path):
    id_by_price = {price: rig.place("BTC-USDT", price=price) for price in ("5", "9", "1", "7", "3")}
    rig.inject("fill_first", ids=[id_by_price["3"]])
    rig.inject("refuse_ids", ids=[id_by_price["1"]], times=None)

    done = await ordertui("cancel", "btc", "--yes", "--timeout", "3")

    printed_prices = [row.split()[4] for row in done.out.splitlines()[1:]]
    last_record = (tmp_path / "state" / "journal.jsonl").read_text().splitlines()[-1]
    assert done.code == 3
    assert printed_prices == ["1", "3", "9", "7", "5"]
    assert json.loads(last_record)["exit"] == 3
