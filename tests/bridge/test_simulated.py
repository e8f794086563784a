"""What the contract suite does not ask of ccxt's htx and nado."""

import time

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.core.orders.order import order_json
from ordertui.testing.trader import Trader, states, until
from tests.bridge.rig import symbol

both = pytest.mark.parametrize("venue", ["htx", "nado"])
on_htx = pytest.mark.parametrize("venue", ["htx"])


@both
async def test_the_bridge_and_the_native_adapter_show_the_same_orders(rig, trader, tmp_path):
    rig.sim.seed(60)
    rig.fill(rig.place(rig.markets[0], client_id="77"), "7")
    native = Trader(rig.sim.config_path, tmp_path / "native.jsonl")
    try:
        assert (await native.read(), await trader.read()) == (None, None)
    finally:
        await native.desk.close()
    expected = {
        order.id: (order_json(order) | {"venue": "ccxt", "market": symbol(order.market)}, order.notional)
        for order in native.orders().values()
    }
    assert {order.id: (order_json(order), order.notional) for order in trader.orders().values()} == expected
    assert {order.kind for order in trader.orders().values()} == set(rig.kinds)


@both
async def test_a_trigger_that_fires_before_its_cancel_is_not_called_cancelled(rig, trader):
    fired = rig.place(rig.markets[0], kind="trigger")
    assert await trader.read() is None
    plan = trader.plan_cancel([fired])
    rig.fill(fired)
    result = await trader.desk.start(plan).finished
    assert (states(result), result.exit) == ({fired: "closed"}, Exit.INCOMPLETE)
    assert trader.orders()[fired].fired


@both
async def test_markets_narrows_a_kill_and_the_result_says_so(rig, tmp_path):
    inside, outside = rig.place_many(2)
    rig.configure(markets=[rig.markets[0].lower()])
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        result = await trader.sweep("")
    finally:
        await trader.desk.close()
    assert (states(result), rig.open_ids()) == ({inside: "cancelled"}, {outside})
    assert any("`markets`" in problem and rig.markets[0] in problem for problem in result.problems)
    assert not rig.requests("sweep")


@on_htx
async def test_a_misspelt_name_in_markets_gets_a_suggestion(rig, tmp_path):
    rig.configure(markets=["BTC/USD:BTX"])
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        assert "Did you mean 'BTC/USD:BTC'?" in await trader.read()
    finally:
        await trader.desk.close()


@on_htx
async def test_it_goes_market_by_market_when_the_exchange_demands_a_symbol(rig, trader):
    ids = rig.place_many(4)
    rig.vary("contract_code_required")
    assert await trader.read() is None
    assert trader.live_ids() == set(ids)
    assert any("spot" in caveat and "inverse future" in caveat for caveat in trader.account.caveats)


@on_htx
async def test_a_refused_trailing_cancel_gives_the_reason_that_ccxt_drops(rig, trader):
    refused = rig.place(rig.markets[0], kind="trailing")
    assert await trader.read() is None
    rig.inject("refuse_ids", ids=[refused], times=None)
    assert states(await trader.cancel([refused])) == {refused: "open"}
    assert "cannot be cancelled now. (1088)" in trader.orders()[refused].detail


@on_htx
async def test_background_reads_keep_to_a_quarter_of_the_rate(rig, trader):
    rig.place_many(2)
    await trader.follow()
    began, before = time.monotonic(), len(rig.requests("list", "lookup"))
    for second in range(1, 21):
        trader.desk.relist()
        await until(lambda second=second: time.monotonic() > began + second)
    # HTX allows 36 of these calls in 3 s, and the 20 s reach into seven such windows.
    assert 10 < len(rig.requests("list", "lookup")) - before <= 7 * 36 / 4


@both
async def test_partial_events_add_up_and_leave_the_row_whole(rig, trader):
    order_id = rig.place(rig.markets[0], client_id="5")
    await trader.follow()
    await until(lambda: trader.account.state is AccountState.LIVE)
    listed = order_json(trader.orders()[order_id])
    rig.inject("server_error", on="read", times=None)
    for total in (10, 20):
        rig.fill(order_id, "10")
        await until(lambda total=total: trader.orders()[order_id].filled == total, 5)
    assert order_json(trader.orders()[order_id]) == listed | {"filled": "20", "remaining": "20"}


@on_htx
@pytest.mark.parametrize("fault", ["bomb_frame", "deep_frame"])
async def test_an_oversized_frame_ends_the_stream_which_then_recovers(rig, trader, fault):
    await trader.follow()
    await until(lambda: trader.account.state is AccountState.LIVE)
    rig.inject(fault, **({"megabytes": 17} if fault == "bomb_frame" else {}))
    await until(lambda: "limit" in (trader.account.stream_error or ""))
    await until(lambda: trader.account.state is AccountState.LIVE)


@both
async def test_a_key_that_may_not_trade_is_a_refusal_without_the_signed_request(rig, trader):
    ids = rig.place_many(3)
    assert await trader.read() is None
    rig.inject("read_only_key")
    assert states(await trader.cancel(ids)) == dict.fromkeys(ids, "open")
    for order in trader.orders().values():
        assert order.detail.startswith("refused: ") and "Check the key" in order.detail
        assert not any(sign in order.detail for sign in ("{", "http", "Signature="))
