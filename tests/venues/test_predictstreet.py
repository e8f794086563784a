"""What is particular to Predictstreet: sweeps by outcome, and keys that may be another wallet's."""

import itertools

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until
from tests.support.rig import go_warm
from tests.venues.helpers import filter_for, ids_outside, markets_with_open_orders

PARAMETER_NAMES = {"market": "marketId", "side": "side", "outcome": "outcome"}
SCOPES = [
    {"market": "CUP-FINAL"},
    {"side": "sell"},
    {"outcome": 0},
    {"market": "CUP-FINAL", "side": "sell"},
    {"market": "CUP-FINAL", "outcome": 0},
    {"side": "sell", "outcome": 0},
    {"market": "CUP-FINAL", "side": "sell", "outcome": 0},
]


@pytest.fixture
def venue():
    return "predictstreet"


def place_every_side_and_outcome(rig, markets=("CUP-FINAL", "GOLD-WEEKLY")):
    for market, side, outcome in itertools.product(markets, ("buy", "sell"), (0, 1)):
        rig.place(market, side, outcome=outcome)


@pytest.mark.parametrize("scope", SCOPES, ids="+".join)
async def test_any_mix_of_market_side_and_outcome_is_one_call(rig, trader, scope):
    place_every_side_and_outcome(rig)
    result = await trader.sweep(filter_for(**scope).lower())
    expected_params = {PARAMETER_NAMES[key]: value for key, value in scope.items()}
    assert [request["params"] for request in rig.writes()] == [expected_params]
    assert rig.open_ids() == ids_outside(rig, **scope)
    assert result.exit is Exit.DONE


async def test_several_markets_go_by_id_because_that_is_quicker_than_one_call_a_second(rig, trader):
    place_every_side_and_outcome(rig, rig.markets)
    await trader.sweep("market:" + ",".join(rig.markets[1:]))
    assert [request["action"] for request in rig.writes()] == ["cancel-batch"]
    assert markets_with_open_orders(rig) == {rig.markets[0]}


async def test_a_label_means_only_the_markets_that_have_it(rig, trader):
    place_every_side_and_outcome(rig)
    await trader.sweep("outcome:yes")
    assert rig.open_ids() == ids_outside(rig, market="CUP-FINAL", outcome=0)


async def test_a_label_is_not_guessed_when_the_market_cannot_be_read(rig, trader):
    place_every_side_and_outcome(rig)
    rig.inject("server_error", on="public", times=None)
    result = await trader.sweep("-outcome:no")
    assert rig.writes() == []
    assert result.exit is Exit.INCOMPLETE


async def test_a_refused_scope_is_never_retried_with_fewer_fields(rig, trader):
    place_every_side_and_outcome(rig)
    rig.vary("refuse_scope")
    await trader.sweep("market:CUP-FINAL outcome:0")
    assert [request["action"] for request in rig.writes()] == ["cancel-all", "cancel-batch"]
    assert rig.open_ids() == ids_outside(rig, market="CUP-FINAL", outcome=0)


async def test_overreach_is_caught_even_when_the_reply_is_only_a_count(rig, trader):
    place_every_side_and_outcome(rig)
    rig.vary("cancel_all_reply", "count")
    rig.inject("overreach")
    result = await trader.sweep("side:buy")
    assert {outcome.order.id for outcome in result.outcomes if outcome.outside} == ids_outside(rig, side="buy")
    assert result.exit is Exit.INCOMPLETE


@pytest.mark.parametrize("reason", ["lock_invariant", "unknown", "not_found", "already_terminal"])
async def test_no_reason_for_not_cancelling_is_taken_for_a_cancel(rig, trader, reason):
    stuck, other = rig.place_many(2)
    await trader.read()
    rig.inject("refuse_ids", ids=[stuck], reason=reason, times=None)
    assert states(await trader.cancel([stuck, other])) == {stuck: "open", other: "cancelled"}
    assert trader.orders()[stuck].detail
    retries = rig.writes()[1:]
    assert {tuple(request["params"]["ids"]) for request in retries} == {(stuck,)}
    assert 15 <= len(rig.writes()) <= 20  # Every two seconds, until the deadline.


async def test_a_fill_that_trails_the_cancel_is_still_shown(rig, trader):
    ids = rig.place_many(2)
    await go_warm(rig, trader)
    rig.inject("fill_after", ids=ids[:1], size="10", seconds=3)
    assert (await trader.cancel(ids)).exit is Exit.DONE
    await until(lambda: trader.orders()[ids[0]].filled == 10)
    assert trader.desk.activity.notices[-1].text.startswith("FILLED FIRST")


@pytest.mark.parametrize("listing_fails", [False, True])
async def test_nothing_is_cancelled_on_another_wallet(rig, trader, listing_fails):
    rig.place_many(2)
    rig.vary("wallet")
    if listing_fails:
        rig.inject("server_error", on="list", times=None)
    result = await trader.sweep("")
    assert rig.writes() == []
    assert result.exit is Exit.INCOMPLETE
    assert "belongs to wallet" in result.accounts[0].error


async def test_a_key_without_the_stream_scope_polls(rig, trader):
    rig.vary("missing_scope", "portfolio:read")
    await trader.follow()
    placed = rig.place()
    await until(lambda: placed in trader.live_ids())
    assert trader.account.state is AccountState.POLLING
    assert "portfolio:read" in trader.account.stream_error


async def test_titles_and_labels_arrive_without_holding_up_the_rows(rig, trader):
    order = rig.place("GOLD-WEEKLY", outcome=1)
    rig.inject("delay_reply", on="public", seconds=5)
    await trader.follow()
    assert trader.orders()[order].title is None
    await until(lambda: trader.orders()[order].title)
    assert trader.orders()[order].outcome_label == "Down"
