"""What all built-in adapters do beyond the contract."""

import asyncio
import time

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.engine import policy
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until
from ordertui.venues.transport.tracing import TracedRequest
from tests.support.rig import REST_ONLY, VENUES, WITH_BULK, go_warm
from tests.venues.helpers import markets_with_open_orders, place_every_kind

with_bulk = pytest.mark.parametrize("venue", WITH_BULK)

# Each venue's limit on reads: the weight that it allows, and the window in seconds.
READ_LIMITS = {
    "synthetix": (1000, 10),
    "nado": (400, 10),
    "vertex": (400, 10),
    "htx": (36, 3),
    "predictstreet": (300, 60),
    "hyperliquid": (1200, 60),
    "polymarket": (500, 10),
}
FIXED_READ_WEIGHTS = {"synthetix": 10, "htx": 1, "predictstreet": 1, "hyperliquid": 20, "polymarket": 1}


@pytest.fixture(params=VENUES)
def venue(request):
    return request.param


async def test_a_cancel_takes_the_socket_if_the_venue_has_one(rig, trader, venue):
    ids = rig.place_many(1)
    await go_warm(rig, trader)
    await trader.cancel(ids)
    (sent,) = rig.writes()
    assert sent["transport"] == ("rest" if venue in REST_ONLY else "ws")


async def test_a_cancel_goes_by_rest_once_the_socket_is_down(rig, trader):
    (order_id,) = rig.place_many(1)
    await go_warm(rig, trader)
    rig.inject("refuse_sockets", times=None)
    await rig.disconnect()
    await until(lambda: trader.account.state is AccountState.POLLING)
    assert states(await trader.cancel([order_id])) == {order_id: "cancelled"}
    (sent,) = rig.writes()
    assert sent["transport"] == "rest"


async def test_a_silent_socket_is_given_up_and_replaced(rig, trader):
    await go_warm(rig, trader)
    rig.inject("silent_socket")
    await until(lambda: trader.account.state is AccountState.POLLING, 40)
    await until(lambda: trader.account.state is AccountState.LIVE)
    assert trader.account.complete


@pytest.mark.parametrize(
    ("fault", "options", "causes"),
    [
        pytest.param("huge_frame", {"megabytes": 17}, ["limit"], id="huge_frame"),
        pytest.param("deep_frame", {}, ["limit"], id="deep_frame"),
        # Only HTX and Nado's stream inflate frames. Elsewhere a bomb is just not JSON.
        pytest.param("bomb_frame", {"megabytes": 17}, ["limit", "unreadable"], id="bomb_frame"),
    ],
)
async def test_an_oversized_frame_drops_the_socket_and_the_account_recovers(rig, trader, fault, options, causes):
    await go_warm(rig, trader)
    errors = []
    trader.desk.activity.listeners.append(lambda notice: errors.append(notice.text))
    rig.inject(fault, **options)
    await until(lambda: errors, 5)
    assert any(cause in errors[0] for cause in causes)
    placed = rig.place_many(1)
    await until(lambda: trader.account.state is AccountState.LIVE and trader.live_ids() == set(placed))


@pytest.mark.parametrize("seconds", [-120, 120, 600])
async def test_a_skewed_clock_does_not_stop_a_kill(rig, trader, seconds):
    place_every_kind(rig)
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
    plan = trader.plan_cancel(ids)
    await asyncio.sleep(400)
    assert states(await trader.desk.start(plan).finished) == dict.fromkeys(ids, "cancelled")
    assert [request["error"] for request in rig.writes() if request["error"]] == []


async def test_a_mass_cancel_keeps_to_the_rate_limits_and_to_its_estimate(rig, trader):
    ids = rig.place_many(620)
    await trader.read()
    plan = trader.plan_cancel(ids)
    began = time.time()
    assert states(await trader.desk.start(plan).finished) == dict.fromkeys(ids, "cancelled")
    assert not any(request["limited"] for request in rig.requests())
    # The clock skips only idle time, so allow for the work done in between.
    assert plan.seconds - 0.1 <= rig.writes()[-1]["time"] - began <= plan.seconds + 10


def read_weight(venue, request):
    if venue in FIXED_READ_WEIGHTS:
        return FIXED_READ_WEIGHTS[venue]
    product_ids = request["params"].get("product_ids") or ()
    return 2 * len(product_ids)


def weight_of_busiest_window(venue, reads, window):
    weights = []
    for first in reads:
        in_window = [read for read in reads if 0 <= read["time"] - first["time"] < window]
        weights.append(sum(read_weight(venue, read) for read in in_window))
    return max(weights)


async def test_background_reads_keep_to_a_quarter_of_the_budget(rig, trader, venue):
    rig.place_many(40, rig.kinds)
    # Polymarket's budget is large enough that only a long listing would reach a quarter of it.
    rig.inject("page_size", size=4 if venue == "polymarket" else 1000)
    if venue == "hyperliquid":
        rig.inject("refuse_sockets", times=None)  # Or most lists would go by socket.
    limit, window = READ_LIMITS[venue]
    await trader.follow()
    # The first reads are not background ones, so they are left out.
    start = time.time() + 10
    end = start + max(30, 1.2 * window)

    def keep_asking_for_listings():
        trader.desk.relist()
        return time.time() > end

    await until(keep_asking_for_listings, 200)
    reads = [request for request in rig.requests("list", "lookup") if request["time"] > start]
    assert limit / 10 < weight_of_busiest_window(venue, reads, window) <= limit / 4


@pytest.mark.parametrize("venue", REST_ONLY)
async def test_a_warm_kills_planned_calls_leave_before_its_first_round(rig, trader, monkeypatch):
    rig.place()
    await go_warm(rig, trader)
    happenings = []
    next_steps = policy.next_steps

    def note_a_round(*arguments):
        happenings.append("round")
        return next_steps(*arguments)

    def note_a_write(request):
        if current_purpose().urgency is Urgency.CANCEL:
            happenings.append("cancel written")

    monkeypatch.setattr(policy, "next_steps", note_a_round)
    monkeypatch.setattr(TracedRequest, "sent", note_a_write)
    await trader.sweep("")
    assert happenings[0] == "cancel written"


@with_bulk
async def test_a_kill_sends_its_bulk_calls_before_any_listing(rig, trader):
    place_every_kind(rig)
    await trader.sweep("")
    assert rig.requests("list", "sweep")[0]["kind"] == "sweep"
    assert not rig.requests("cancel")


@pytest.mark.parametrize("fault", ["server_error", "drop_request"])
@with_bulk
async def test_a_kill_works_while_every_read_fails_and_says_it_could_not_check(rig, trader, fault):
    place_every_kind(rig)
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
    assert states(result) == dict.fromkeys(ids, "open")
    assert result.exit is Exit.INCOMPLETE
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
    journal = (tmp_path / "journal.jsonl").read_text()
    for order_id in outside:
        assert order_id in result.problems[0]
        assert order_id in journal


async def test_stragglers_are_cleared(rig, trader):
    rig.place_many(4)
    rig.inject("requote", on="write", count=2, market=rig.markets[0], kind="limit")
    result = await trader.sweep(f"market:{rig.markets[0]} kind:limit,other")
    assert list(states(result).values()) == ["cancelled"] * 4
    assert result.exit is Exit.DONE
    assert markets_with_open_orders(rig) == {rig.markets[1]}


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
    accepted = [request for request in rig.writes() if not request["limited"]]
    sent = [(request["path"], request["action"], request["params"].get("contract_code")) for request in accepted]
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
    adapter = await trader.account.open()
    fills = await adapter.recent_fills(since - 0.01, None)
    assert {fill.order_id for fill in fills} == {order}
    assert sum(fill.size for fill in fills) == 230
