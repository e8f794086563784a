import itertools

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until
from tests.support.rig import go_warm

FIELDS = {"market": "marketId", "side": "side", "outcome": "outcome"}


@pytest.fixture
def venue():
    return "predictstreet"


def place_grid(rig, markets=("CUP-FINAL", "GOLD-WEEKLY")):
    for market, side, outcome in itertools.product(markets, ("buy", "sell"), (0, 1)):
        rig.place(market, side, outcome=outcome)


def open_unless(rig, **scope):
    return {order["id"] for order in rig.orders() if any(order[key] != value for key, value in scope.items())}


@pytest.mark.parametrize("keys", [keys for n in (1, 2, 3) for keys in itertools.combinations(FIELDS, n)], ids="+".join)
async def test_any_mix_of_market_side_and_outcome_is_one_call(rig, trader, keys):
    place_grid(rig)
    scope = {key: {"market": "CUP-FINAL", "side": "sell", "outcome": 0}[key] for key in keys}
    result = await trader.sweep(" ".join(f"{key}:{value}" for key, value in scope.items()).lower())
    assert [each["params"] for each in rig.writes()] == [{FIELDS[key]: value for key, value in scope.items()}]
    assert (rig.open_ids(), result.exit) == (open_unless(rig, **scope), Exit.DONE)


async def test_several_markets_go_by_id_because_that_is_quicker_than_one_call_a_second(rig, trader):
    place_grid(rig, rig.markets)
    await trader.sweep("market:" + ",".join(rig.markets[1:]))
    assert [each["action"] for each in rig.writes()] == ["cancel-batch"]
    assert {order["market"] for order in rig.orders() if order["state"] == "open"} == {rig.markets[0]}


async def test_a_label_means_only_the_markets_that_have_it(rig, trader):
    place_grid(rig)
    await trader.sweep("outcome:yes")
    assert rig.open_ids() == open_unless(rig, market="CUP-FINAL", outcome=0)


async def test_a_label_is_not_guessed_when_the_market_cannot_be_read(rig, trader):
    place_grid(rig)
    rig.inject("server_error", on="public", times=None)
    result = await trader.sweep("-outcome:no")
    assert (rig.writes(), result.exit) == ([], Exit.INCOMPLETE)


async def test_a_refused_scope_is_never_retried_with_fewer_fields(rig, trader):
    place_grid(rig)
    rig.vary("refuse_scope")
    await trader.sweep("market:CUP-FINAL outcome:0")
    assert [each["action"] for each in rig.writes()] == ["cancel-all", "cancel-batch"]
    assert rig.open_ids() == open_unless(rig, market="CUP-FINAL", outcome=0)


async def test_overreach_is_caught_even_when_the_reply_is_only_a_count(rig, trader):
    place_grid(rig)
    rig.vary("cancel_all_reply", "count")
    rig.inject("overreach")
    result = await trader.sweep("side:buy")
    assert {outcome.order.id for outcome in result.outcomes if outcome.outside} == open_unless(rig, side="buy")
    assert result.exit is Exit.INCOMPLETE


@pytest.mark.parametrize("reason", ["lock_invariant", "unknown", "not_found", "already_terminal"])
async def test_no_reason_for_not_cancelling_is_taken_for_a_cancel(rig, trader, reason):
    stuck, other = ids = rig.place_many(2)
    await trader.read()
    rig.inject("refuse_ids", ids=[stuck], reason=reason, times=None)
    assert states(await trader.cancel(ids)) == {stuck: "open", other: "cancelled"}
    assert trader.orders()[stuck].detail
    assert {tuple(each["params"]["ids"]) for each in rig.writes()[1:]} == {(stuck,)}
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
    assert (rig.writes(), result.exit) == ([], Exit.INCOMPLETE)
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
