"""Several accounts at once, read-only mode, and the journal."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import time
from decimal import Decimal

import pytest

from ordertui.core.accounts.contract import Call, Scope
from ordertui.core.engine.result import Exit
from ordertui.core.errors import PolicyError
from ordertui.core.journal import sinks
from ordertui.core.journal.reader import JournalReader
from ordertui.core.journal.recovery import recover
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, states, until


@pytest.fixture
async def sim(fast_clock, tmp_path):
    async with Simulator(tmp_path / "sim", orders=40) as sim:
        yield sim


@pytest.fixture
async def trader(sim, tmp_path):
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def open_accounts(sim):
    return {order["account"] for order in sim.orders(state="open")}


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("action", [Action.CANCEL, Action.SWEEP, Action.KILL])
async def test_a_hung_venue_and_a_missing_secret_delay_no_other_account(sim, trader, action):
    sim.inject("synthetix", "drop_request", on="any", times=None)
    (sim.config_path.parent / "htx.secret_key").unlink()
    work = trader.desk.start(
        trader.desk.plan_unread(Request(action, Filter.parse("" if action == "kill" else "market:*")))
    )
    await until(lambda: open_accounts(sim) == {"synthetix", "htx"})
    assert not [each for each in sim.requests if each["account"] == "synthetix" and each["kind"] != "public"]
    result = await work.finished
    assert result.exit is Exit.INCOMPLETE
    assert {account.name for account in result.accounts if account.error} == {"synthetix", "htx"}


async def test_one_id_on_two_venues_is_two_orders(sim, trader):
    for account in ("synthetix", "htx"):
        sim.place(account, id="1400000000000000001")
    await trader.read()
    row = trader.desk.accounts["htx"].order_cache.rows["ordinary", "1400000000000000001"]
    await trader.desk.start(trader.desk.plan(Request(Action.CANCEL), [row])).finished
    assert [(order["account"], order["id"]) for order in sim.orders(state="cancelled")] == [("htx", row.order.id)]


async def test_a_cancel_is_frozen_when_it_is_planned(sim, trader):
    await trader.follow()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("account:synthetix")))
    late = sim.place("synthetix")["id"]
    await until(lambda: late in trader.live_ids())
    await trader.desk.start(plan).finished
    assert [order["id"] for order in sim.orders("synthetix", state="open")] == [late]


async def test_a_timeout_ends_the_work_and_every_target_has_an_outcome(sim, trader):
    await trader.read()
    sim.inject("nado", "drop_request", on="any", times=None)
    plan, began = trader.desk.plan(Request(Action.KILL)), time.monotonic()
    result = await trader.desk.start(plan, timeout=2).finished
    assert states(result).keys() == {order.id for order in plan.orders}
    assert {outcome.order.state for outcome in result.outcomes if outcome.order.account == "nado"} == {"unknown"}
    assert not [each for each in sim.requests if each["time"] > time.time() - (time.monotonic() - began) + 3]


async def test_read_only_is_enforced_below_the_desk_too(sim, trader):
    guarded = trader.desk.accounts["htx"]
    guarded.read_only = True
    await trader.read()
    with pytest.raises(PolicyError, match="read_only"):
        await trader.sweep("account:htx")
    with pytest.raises(PolicyError):
        guarded.cancel_queue.submit(None, [Call(guarded.families[0], scope=Scope(("BTC-USD",)))])
    result = await trader.sweep("")
    assert (open_accounts(sim), result.exit) == ({"htx"}, Exit.INCOMPLETE)
    assert "10 STILL OPEN" in result.summary


async def test_a_required_reason_holds_up_everything_but_a_kill(sim, trader):
    for account in trader.accounts:
        account.require_reason = True
    with pytest.raises(PolicyError, match="--reason"):
        await trader.sweep("side:buy")
    assert (await trader.sweep("")).exit is Exit.DONE


async def test_the_intent_is_on_disk_before_the_first_request_and_outcomes_follow(sim, tmp_path, monkeypatch):
    monkeypatch.setenv("SSH_CONNECTION", "192.0.2.7 50000 192.0.2.1 22")
    monkeypatch.setattr("ordertui.core.journal.writer._INTENT_WAIT_SECONDS", 30)
    trader = Trader(sim.config_path, path := tmp_path / "new" / "journal.jsonl")
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("side:buy")))
    work = trader.desk.start(plan, "drill")
    (intent,) = records(path)
    assert not sim.orders(state="cancelled")
    assert {key: intent[key] for key in ("v", "type", "action", "filter", "reason", "ssh_client", "host")} == {
        "v": 1, "type": "intent", "action": "cancel", "filter": "side:buy", "reason": "drill",
        "ssh_client": "192.0.2.7", "host": socket.gethostname(),
    }  # fmt: skip
    assert [(o["id"], Decimal(o["size"])) for o in intent["orders"]] == [(o.id, o.size) for o in plan.orders]
    result = await work.finished
    outcomes = {
        o["id"]: o["state"] for record in records(path) if record["type"] == "outcomes" for o in record["orders"]
    }
    assert (outcomes, records(path)[-1]["exit"]) == (states(result), 0)
    assert path.stat().st_mode & 0o077 == 0
    await trader.desk.close()


@pytest.mark.parametrize("trouble", ["unwritable", "hung"])
async def test_the_cancel_goes_when_the_journal_cannot_be_written(sim, trader, tmp_path, monkeypatch, trouble):
    if trouble == "unwritable":
        (tmp_path / "journal.jsonl").mkdir()
    else:
        reader, writer = os.pipe()
        monkeypatch.setattr(sinks.FileSink, "_write", lambda self, record: os.read(reader, 1))
        monkeypatch.setattr("ordertui.core.journal.writer._END_WAIT_SECONDS", 0.01)
    result = await trader.sweep("account:synthetix")
    assert result.exit is Exit.DONE
    assert "The journal" in result.warnings[0]
    if trouble == "hung":
        os.close(writer)


async def test_records_also_go_to_syslog(sim, trader):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as daemon:
        daemon.bind(("127.0.0.1", 0))
        daemon.settimeout(10)
        trader.desk.journal = Journal(None, f"127.0.0.1:{daemon.getsockname()[1]}")
        result = await trader.sweep("account:predictstreet")
        heard = []
        while not heard or heard[-1]["type"] != "end":
            heard.append(json.loads(daemon.recv(8192).removeprefix(b"<13>ordertui: ")))
    assert {o["id"] for record in heard if record["type"] == "outcomes" for o in record["orders"]} == states(
        result
    ).keys()


WRITER = """
import sys
from pathlib import Path
from ordertui.core.journal.sinks import FileSink
sink = FileSink(Path(sys.argv[1]))
for n in range(100):
    sink.put({"v": 1, "type": "intent", "id": f"{sys.argv[2]}-{n}",
              "time": "2027-01-01T00:00:00Z", "reason": "x" * 9000})
sys.exit(sink.wait(60))
"""


def test_several_processes_append_at_once_after_a_torn_line(tmp_path):
    path = tmp_path / "journal.jsonl"
    path.write_text('{"v":1,"type":"intent","id":"torn","ti')
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, path, name]) for name in "abc"]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    reader = JournalReader(path)
    reader.read()
    assert (len(reader.entries), reader.damaged_lines) == (300, 1)


async def test_a_stopped_kill_that_had_not_reached_an_account_reports_what_is_there(sim, trader):
    sim.inject("htx", "delay_reply", on="public", seconds=1)
    work = trader.desk.start(trader.desk.plan_unread(Request(Action.KILL)))
    await asyncio.sleep(0)
    work.stop()
    result = await work.finished
    assert len(sim.orders(state="open")) == 40
    assert (result.exit, len(result.outcomes)) == (Exit.INCOMPLETE, 40)
    assert {outcome.order.detail for outcome in result.outcomes} == {"not sent: stopped"}


async def test_recovery_waits_for_an_unreachable_venue_and_keeps_outcomes_already_written(sim, trader, tmp_path):
    await trader.read()
    await trader.sweep("")
    path = tmp_path / "journal.jsonl"
    intent, first_outcomes, *_ = records(path)
    path.write_text(f"{json.dumps(intent | {'pid': 2**22 + 1})}\n{json.dumps(first_outcomes)}\n")
    restarted, told, sent = Trader(sim.config_path, path), [], len(sim.requests)
    for account in ("htx", "nado"):
        sim.inject(account, "unreachable")
    await recover(restarted.desk.journal, restarted.desk.accounts, lambda level, text: told.append(text))
    assert "The next start tries again" in told[-1]
    sim.clear_faults()
    await recover(restarted.desk.journal, restarted.desk.accounts, lambda level, text: told.append(text))
    await restarted.desk.close()
    outcomes = [
        order["state"] for record in records(path) if record["type"] == "outcomes" for order in record["orders"]
    ]
    assert (len(outcomes), set(outcomes) - {"closed"}, records(path)[-1]["recovered"]) == (40, {"cancelled"}, True)
    assert not [each for each in sim.requests[sent:] if each["kind"] in ("cancel", "sweep")]
