"""What all built-in adapters do beyond the contract."""

import asyncio
import time

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until
from tests.support.rig import REST_ONLY, VENUES, WITH_BULK, go_warm

with_bulk = pytest.mark.parametrize("venue", WITH_BULK)


@pytest.fixture(params=VENUES)
def venue(request):
    return request.param


async def test_a_cancel_takes_the_socket_when_it_is_up_and_rest_when_it_is_not(rig, trader, venue):
    first, second = rig.place_many(2)
    await go_warm(rig, trader)
    await trader.cancel([first])
    rig.inject("refuse_sockets", times=None)
    await rig.disconnect()
    await until(lambda: trader.account.state is AccountState.POLLING)
    assert states(await trader.cancel([second])) == {second: "cancelled"}
    assert [each["transport"] for each in rig.writes()] == ["rest" if venue in REST_ONLY else "ws", "rest"]


async def test_a_silent_socket_is_given_up_and_replaced(rig, trader):
    await go_warm(rig, trader)
    rig.inject("silent_socket")
    await until(lambda: trader.account.state is AccountState.POLLING, 40)
    await until(lambda: trader.account.state is AccountState.LIVE)
    assert trader.account.complete


@pytest.mark.parametrize("fault", ["huge_frame", "deep_frame", "bomb_frame"])
async def test_an_oversized_frame_drops_the_socket_and_the_account_recovers(rig, trader, venue, fault):
    await go_warm(rig, trader)
    errors = []
    trader.desk.activity.listeners.append(lambda notice: errors.append(notice.text))
    rig.inject(fault, **({} if fault == "deep_frame" else {"megabytes": 17}))
    await until(lambda: errors, 5)
    # Only HTX and Nado's stream inflate frames. Elsewhere a bomb is just not JSON.
    assert "limit" in errors[0] or (fault == "bomb_frame" and "unreadable" in errors[0])
    placed = rig.place_many(1)
    await until(lambda: trader.account.state is AccountState.LIVE and trader.live_ids() == set(placed))


@pytest.mark.parametrize("seconds", [-120, 120, 600])
async def test_a_skewed_clock_does_not_stop_a_kill(rig, trader, seconds):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    rig.inject("clock_skew", seconds=seconds)
    assert (await trader.sweep("")).exit is Exit.DONE
    assert not rig.open_ids()
    assert trader.account.adapter.clock_skew == pytest.approx(seconds, abs=2)


@pytest.mark.parametrize("seconds", [-400, 400])
async def test_a_clock_that_steps_is_followed(rig, trader, seconds):
    ids = rig.place_many(2)
    await go_warm(rig, trader)
    rig.inject("clock_skew", seconds=seconds)
    assert states(await trader.cancel(ids)) == dict.fromkeys(ids, "cancelled")


async def test_a_plan_that_waited_is_signed_when_it_is_sent(rig, trader):
    ids = rig.place_many(2)
    await trader.read()
    plan, due = trader.plan_cancel(ids), time.monotonic() + 400
    await asyncio.sleep(due - time.monotonic())
    assert states(await trader.desk.start(plan).finished) == dict.fromkeys(ids, "cancelled")
    assert [each["error"] for each in rig.writes() if each["error"]] == []


async def test_a_mass_cancel_keeps_to_the_rate_limits_and_to_its_estimate(rig, trader):
    ids = rig.place_many(620)
    await trader.read()
    plan, began = trader.plan_cancel(ids), time.time()
    assert states(await trader.desk.start(plan).finished) == dict.fromkeys(ids, "cancelled")
    assert not any(each["limited"] for each in rig.requests())
    # The clock skips only idle time, so allow for the work done in between.
    assert plan.seconds - 0.1 <= rig.writes()[-1]["time"] - began <= plan.seconds + 10


async def test_background_reads_keep_to_a_quarter_of_the_budget(rig, trader, venue):
    rig.place_many(40, rig.kinds)
    # Polymarket's budget is large enough that only a long listing would reach a quarter of it.
    rig.inject("page_size", size=4 if venue == "polymarket" else 1000)
    weight, limit, window = {
        "synthetix": (lambda each: 10, 1000, 10),
        "htx": (lambda each: 1, 36, 3),
        "predictstreet": (lambda each: 1, 300, 60),
        "hyperliquid": (lambda each: 20, 1200, 60),
        "polymarket": (lambda each: 1, 500, 10),
    }.get(venue, (lambda each: 2 * len(each["params"].get("product_ids") or ()), 400, 10))
    if venue == "hyperliquid":
        rig.inject("refuse_sockets", times=None)  # Or most lists would go by socket.
    await trader.follow()
    began = time.time() + 10
    await until(lambda: trader.desk.relist() or time.time() > began + max(30, 1.2 * window), 200)
    reads = [each for each in rig.requests("list", "lookup") if each["time"] > began]
    busiest = max(sum(weight(r) for r in reads if 0 <= r["time"] - first["time"] < window) for first in reads)
    assert limit / 10 < busiest <= limit / 4


@with_bulk
async def test_a_kill_sends_its_bulk_calls_before_any_listing(rig, trader):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    await trader.sweep("")
    assert rig.requests("list", "sweep")[0]["kind"] == "sweep"
    assert not rig.requests("cancel")


@pytest.mark.parametrize("fault", ["server_error", "drop_request"])
@with_bulk
async def test_a_kill_works_while_every_read_fails_and_says_it_could_not_check(rig, trader, fault):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    rig.inject(fault, on="read", times=None)
    rig.inject("refuse_sockets", times=None)
    result = await trader.sweep("")
    assert not rig.open_ids()
    assert result.exit is Exit.INCOMPLETE
    assert result.accounts[0].error


@with_bulk
async def test_a_blind_kill_is_repeated_when_it_got_no_answer(rig, trader):
    rig.place_many(4)
    rig.inject("server_error", on="read", times=None)
    rig.inject("server_error", on="sweep", times=2)
    await trader.sweep("")
    assert not rig.open_ids()


async def test_a_refused_kill_is_not_a_success(rig, trader):
    ids = rig.place_many(4)
    rig.inject("read_only_key")
    result = await trader.sweep("")
    assert (states(result), result.exit) == (dict.fromkeys(ids, "open"), Exit.INCOMPLETE)
    assert all("refused" in outcome.order.detail for outcome in result.outcomes)


async def test_maintenance_is_not_an_empty_account(rig, trader):
    ids = rig.place_many(2)
    await trader.read()
    rig.inject("maintenance", times=None)
    assert await trader.read()
    assert trader.live_ids() == set(ids)


@with_bulk
async def test_a_bulk_call_that_overreaches_is_reported_with_the_ids(rig, trader, tmp_path):
    ids = rig.place_many(8)
    inside = {order["id"] for order in rig.orders() if order["market"] == rig.markets[0]}
    rig.inject("overreach", times=None)
    result = await trader.sweep(f"market:{rig.markets[0]}")
    outside = {outcome.order.id for outcome in result.outcomes if outcome.outside}
    assert outside == set(ids) - inside
    assert result.exit is Exit.INCOMPLETE
    assert all(each in result.problems[0] and each in (tmp_path / "journal.jsonl").read_text() for each in outside)


async def test_stragglers_are_cleared(rig, trader):
    rig.place_many(4)
    rig.inject("requote", on="write", count=2, market=rig.markets[0], kind="limit")
    result = await trader.sweep(f"market:{rig.markets[0]} kind:limit,other")
    assert list(states(result).values()) == ["cancelled"] * 4
    assert result.exit is Exit.DONE
    assert {order["market"] for order in rig.orders() if order["state"] == "open"} == {rig.markets[1]}


async def test_a_bot_that_keeps_quoting_is_chased_until_the_deadline_and_named(rig, trader):
    rig.place_many(4)
    rig.inject("requote", on="write", times=None, market=rig.markets[0], kind="limit")
    result = await trader.sweep(f"market:{rig.markets[0]}")
    assert result.exit is Exit.INCOMPLETE
    assert "something is still quoting, and ordertui cannot stop it" in result.warnings[0]
    # Until the deadline, and at no more than about a round a second, which leaves the other bots their budget.
    assert 25 < rig.writes()[-1]["time"] - rig.writes()[0]["time"] < 32
    assert len(rig.writes()) <= 40


async def test_a_history_that_lags_still_ends_in_the_fill(rig, trader):
    target, _ = rig.place_many(2)
    await trader.read()
    rig.inject("history_lag", seconds=0.6)
    rig.inject("fill_first", ids=[target])
    assert states(await trader.cancel([target])) == {target: "filled"}


async def test_an_expired_order_is_not_left_open(rig, trader):
    (order,) = rig.place_many(1)
    await trader.follow()
    rig.sim.expire(rig.account, order)
    await until(lambda: not trader.live_ids())
    assert trader.state(order) in ("expired", "cancelled")


@with_bulk
async def test_a_second_kill_shares_the_call_that_is_waiting(rig, trader):
    rig.place_many(2)
    await go_warm(rig, trader)
    rig.inject("rate_limit", on="write", seconds=2)
    first = asyncio.ensure_future(trader.sweep(""))
    await until(lambda: trader.desk.running and trader.desk.running[0].progress.paused)
    results = await asyncio.gather(first, *(trader.sweep("") for _ in range(5)))
    assert [result.exit for result in results] == [Exit.DONE] * 6
    sent = [
        (each["path"], each["action"], each["params"].get("contract_code"))
        for each in rig.writes()
        if not each["limited"]
    ]
    assert len(sent) == len(set(sent))


async def test_a_read_that_is_abandoned_at_any_moment_leaves_no_connection_busy(rig, trader):
    ids = rig.place_many(2)
    await trader.read()
    http = trader.account.adapter.link.services[0]
    for turns in range(60):
        reading = asyncio.ensure_future(http.read("/nowhere"))
        for _ in range(turns):
            await asyncio.sleep(0)
        reading.cancel()
        await asyncio.gather(reading, return_exceptions=True)
        assert (await http.read("/nowhere")).status == 404, turns
    assert states(await trader.cancel(ids)) == dict.fromkeys(ids, "cancelled")


async def test_fills_are_read_to_the_last_page(rig, trader):
    order = rig.place(size="400")
    rig.fill(order, "1")
    await asyncio.sleep(2)
    since = time.time()
    for _ in range(230):
        rig.fill(order, "1")
    rig.inject("page_size", size=50)
    fills = await (await trader.account.open()).recent_fills(since - 0.01, None)
    assert ({fill.order_id for fill in fills}, sum(fill.size for fill in fills)) == ({order}, 230)
