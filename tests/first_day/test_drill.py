"""`doctor --drill` passes only if it has seen every step work, and cancels nothing but the order that was confirmed."""

import asyncio
import re
import signal

import pytest
from aiohttp.test_utils import RawTestServer

from ordertui.testing.trader import until
from tests.bridge.exchanges import EVERY as EXCHANGES
from tests.bridge.rig import write_config
from tests.support.rig import VENUES

CONFIRM = "may ordertui cancel it?"
PICK = "Which is yours?"
STOP_TOO = "Try a stop order too?"
WITH_STOPS = ("synthetix", "nado", "vertex", "htx", "hyperliquid", "ccxt:htx", "ccxt:nado")

on_htx = pytest.mark.parametrize("venue", ["htx"])
on_predictstreet = pytest.mark.parametrize("venue", ["predictstreet"])


def grades(done):
    """Each step's grade, in order."""
    return re.findall(r"^  (\S+) +(streamed|listed|cancelled|verified)\b", done.out, re.MULTILINE)


async def start_and_place(drill, rig, **fields):
    drill.start(rig.account)
    await drill.asks_for_an_order()
    return rig.place(**fields)


@pytest.mark.parametrize("venue", VENUES)
async def test_every_step_passes_on_a_healthy_account(drill, rig, venue):
    older = rig.place()
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    if venue in WITH_STOPS:
        await drill.answer(STOP_TOO, "")
    done = await drill

    assert done.code == 0, done.out
    assert grades(done) == [("ok", "streamed"), ("ok", "listed"), ("ok", "cancelled"), ("ok", "verified")]
    assert f"The drill passed on {venue}, for one limit order." in done.err
    assert rig.open_ids() == {older}
    assert rig.requests("sweep") == []


@pytest.mark.parametrize("venue", WITH_STOPS)
async def test_a_stop_is_tried_too_and_a_limit_order_does_not_pass_for_it(drill, rig):
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    await drill.answer(STOP_TOO, "y")
    await drill.asks_for_an_order()
    bots_order = rig.place()
    rig.place(kind="stop" if "stop" in rig.kinds else "trigger")
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 0, done.out
    assert grades(done).count(("ok", "verified")) == 2
    assert rig.open_ids() == {bots_order}


@pytest.fixture
async def exchange(request, drill, tmp_path, monkeypatch):
    exchange = request.param(latency=0.05)
    for name, secret in exchange.secrets().items():
        monkeypatch.setenv(name, secret)
    async with RawTestServer(exchange.answer) as server:
        config = write_config(tmp_path / "config.toml", desk=exchange.account(f"127.0.0.1:{server.port}"))
        monkeypatch.setenv("ORDERTUI_CONFIG", str(config))
        yield exchange


@pytest.mark.parametrize("exchange", EXCHANGES, indirect=True)
async def test_an_order_is_cancelled_and_verified_on_each_bridged_exchange(drill, exchange):
    older = exchange.place()
    drill.start("desk")
    await drill.asks_for_an_order()
    exchange.place()
    await drill.answer(CONFIRM, "y")
    await until(lambda: "verified" in drill.command.output[1], 120)

    assert exchange.find() == [older]
    assert re.search(r"ok +listed.*\n  ok +cancelled.*\n  ok +verified", drill.command.output[1])
    drill.command.interrupt()
    await drill


@on_predictstreet
async def test_the_trader_picks_theirs_among_several_by_its_number(drill, rig):
    mine = await start_and_place(drill, rig)
    bots_orders = {rig.place(), rig.place()}
    await drill.asks(PICK)
    number = re.search(rf"^ *(\d+) .*{mine}", drill.command.err, re.MULTILINE)[1]
    await drill.answer(PICK, number)
    await drill.answer(CONFIRM, "y")

    assert (await drill).code == 0
    assert rig.open_ids() == bots_orders


@on_predictstreet
async def test_an_order_beyond_the_table_is_picked_by_its_id(drill, rig):
    mine = await start_and_place(drill, rig)
    bots_orders = {rig.place() for _ in range(30)}
    await drill.answer(PICK, "no-such-id")
    await drill.answer(PICK, mine)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert "'no-such-id' is not the number or the id of a new order" in done.err
    assert rig.open_ids() == bots_orders


@on_predictstreet
async def test_a_bots_order_that_comes_first_is_left_alone(drill, rig):
    bots_order = await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "n")
    rig.place()
    await drill.answer(CONFIRM, "y")

    assert (await drill).code == 0
    assert rig.open_ids() == {bots_order}


@on_predictstreet
async def test_an_order_that_appears_during_the_question_is_not_cancelled(drill, rig):
    await start_and_place(drill, rig)
    await drill.asks(CONFIRM)
    bots_order = rig.place()
    await asyncio.sleep(2)
    await drill.answer(CONFIRM, "y")

    assert (await drill).code == 0
    assert rig.open_ids() == {bots_order}


@on_predictstreet
@pytest.mark.parametrize("answers", [["q"], [None], ["", "maybe", "q"]])
async def test_nothing_is_sent_without_a_yes(drill, rig, answers):
    await start_and_place(drill, rig)
    for answer in answers:
        await drill.answer(CONFIRM, answer)
    done = await drill

    assert done.code == 1
    assert "it is still open" in done.err
    assert rig.writes() == []


@on_predictstreet
async def test_ctrl_c_says_that_an_order_may_be_left(drill, rig):
    await start_and_place(drill, rig)
    drill.command.interrupt()
    done = await drill

    assert done.code == 1
    assert "it is still open" in done.err


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_an_order_that_would_take_its_stop_along_is_not_accepted(drill, rig):
    entry = await start_and_place(drill, rig, side="buy")
    market = rig.orders()[0]["market"]
    rig.place(market, "sell", "stop", parent=entry)
    await drill.answer(PICK, entry)
    await until(lambda: "The venue would cancel 1 attached order with it" in drill.command.err)
    drill.command.interrupt()
    await drill

    assert rig.writes() == []


@on_predictstreet
async def test_a_stream_that_delivers_nothing_fails_its_step_and_the_order_is_still_cancelled(drill, rig):
    rig.inject("drop_events", times=None)
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 3
    assert grades(done)[0] == ("FAIL", "streamed")
    assert rig.open_ids() == set()


@on_predictstreet
async def test_a_list_that_lags_a_little_passes(drill, rig):
    rig.inject("list_lag", seconds=4)
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 0, done.out


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_an_order_that_is_streamed_and_never_listed_fails(drill, rig):
    rig.inject("list_lag", seconds=600)
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 3
    assert ("FAIL", "listed") in grades(done)
    assert rig.open_ids() == set()


@on_htx
@pytest.mark.parametrize("fault", ["accept_but_keep", "refuse_ids"])
async def test_an_order_that_stays_fails_and_the_trader_is_told_to_remove_it(drill, rig, fault):
    mine = await start_and_place(drill, rig)
    rig.inject(fault, times=None)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 3
    assert grades(done)[-1] == ("FAIL", "cancelled")
    assert "cancel the order on the venue's own site" in done.out
    assert rig.open_ids() == {mine}


@on_htx
async def test_an_order_that_the_trader_removes_after_a_refusal_is_no_pass(drill, rig):
    mine = await start_and_place(drill, rig)
    rig.inject("refuse_ids", times=None)
    await drill.answer(CONFIRM, "y")
    await until(rig.writes)
    rig.cancel(mine)
    done = await drill

    assert done.code == 3
    assert "no reply said that ordertui's cancel did it" in done.out


@on_htx
async def test_an_order_that_ends_during_the_question_is_no_pass(drill, rig):
    mine = await start_and_place(drill, rig)
    await drill.asks(CONFIRM)
    rig.cancel(mine)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 3
    assert "not sent: the order is cancelled already" in done.out


@on_htx
@pytest.mark.parametrize("size", [None, "5"])
async def test_a_fill_that_beats_the_cancel_exits_4_with_its_size(drill, rig, size):
    await start_and_place(drill, rig)
    rig.inject("fill_first", size=size)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 4
    assert f"FILLED FIRST: {size or 40} filled" in done.out


@on_predictstreet
async def test_an_order_that_never_shows_fails(drill, rig, monkeypatch):
    monkeypatch.setattr("ordertui.cli.drill.dialogue._ORDER_MINUTES", 0.2)
    drill.start(rig.account)
    done = await drill

    assert done.code == 3
    assert "If you placed one meanwhile, ordertui cannot see it" in done.out


@on_htx
async def test_no_order_is_asked_for_if_the_checks_fail(drill, rig):
    rig.sim.revoke(rig.account)
    drill.start(rig.account)
    done = await drill

    assert done.code == 3
    assert "place no order yet" in done.err
    assert "Waiting for it" not in done.err


@on_htx
async def test_a_read_only_account_is_refused_before_anything_is_read(drill, rig):
    rig.configure(read_only=True)
    drill.start(rig.account)
    done = await drill

    assert done.code == 1
    assert rig.requests() == []


@on_predictstreet
async def test_the_cancel_is_journalled_with_a_reason(drill, rig, tmp_path):
    rig.configure(require_reason=True)
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    await drill

    assert '"doctor --drill"' in (tmp_path / "state" / "journal.jsonl").read_text()


@on_predictstreet
async def test_a_confirmed_cancel_goes_on_if_the_terminal_closes(drill, rig):
    await start_and_place(drill, rig)
    await drill.asks(CONFIRM)
    rig.inject("delay_reply", on="list", seconds=3, times=None)
    await drill.answer(CONFIRM, "y")
    await asyncio.sleep(1)
    drill.command.handlers[signal.SIGHUP]()
    await drill

    assert rig.open_ids() == set()


@pytest.mark.parametrize("venue", ["predictstreet", "polymarket"])
async def test_a_fill_that_is_reported_after_the_cancel_is_no_pass(drill, rig):
    await start_and_place(drill, rig)
    rig.inject("fill_after", size="1", seconds=2)
    await drill.answer(CONFIRM, "y")
    done = await drill

    assert done.code == 4
    assert "FILLED FIRST: 1 filled" in done.out


@pytest.mark.parametrize("venue", ["nado"])
async def test_a_stop_placed_during_the_question_counts_and_a_twap_does_not(drill, rig):
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    await drill.asks(STOP_TOO)
    twap = rig.place(kind="twap")
    rig.place(kind="stop" if "stop" in rig.kinds else "trigger")
    await asyncio.sleep(30)
    await drill.answer(STOP_TOO, "y")
    await drill.answer(CONFIRM, "y")

    assert (await drill).code == 0
    assert rig.open_ids() == {twap}


@on_htx
async def test_ctrl_c_at_the_question_about_a_stop_keeps_the_pass(drill, rig):
    await start_and_place(drill, rig)
    await drill.answer(CONFIRM, "y")
    await drill.asks(STOP_TOO)
    drill.command.interrupt()

    assert (await drill).code == 0
