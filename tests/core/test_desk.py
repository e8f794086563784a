"""Several accounts at once, read-only mode, and the journal."""

import asyncio
import json
import socket
import subprocess
import sys
import threading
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


def written_outcomes(path):
    return [order for record in records(path) if record["type"] == "outcomes" for order in record["orders"]]


@pytest.mark.parametrize("action", [Action.CANCEL, Action.SWEEP, Action.KILL])
async def test_a_hung_venue_and_a_missing_secret_delay_no_other_account(sim, trader, action):
    sim.inject("synthetix", "drop_request", on="any", times=None)
    (sim.config_path.parent / "htx.secret_key").unlink()
    scope = Filter.parse("" if action is Action.KILL else "market:*")
    work = trader.desk.start(trader.desk.plan_unread(Request(action, scope)))
    await until(lambda: open_accounts(sim) == {"synthetix", "htx"})
    assert not [
        request for request in sim.requests if request["account"] == "synthetix" and request["kind"] != "public"
    ]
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
    plan = trader.desk.plan(Request(Action.KILL))
    began = time.time()
    result = await trader.desk.start(plan, timeout=2).finished
    assert states(result).keys() == {order.id for order in plan.orders}
    assert {outcome.order.state for outcome in result.outcomes if outcome.order.account == "nado"} == {"unknown"}
    assert not [request for request in sim.requests if request["time"] > began + 3]


@pytest.fixture
async def read_only_account(trader):
    account = trader.desk.accounts["htx"]
    account.read_only = True
    await trader.read()
    return account


async def test_a_sweep_of_a_read_only_account_is_refused(trader, read_only_account):
    with pytest.raises(PolicyError, match="read_only"):
        await trader.sweep("account:htx")


async def test_read_only_is_enforced_below_the_desk_too(read_only_account):
    call = Call(read_only_account.families[0], scope=Scope(("BTC-USD",)))
    with pytest.raises(PolicyError):
        read_only_account.cancel_queue.submit(None, [call])


async def test_a_kill_leaves_a_read_only_account_and_says_so(sim, trader, read_only_account):
    result = await trader.sweep("")
    assert open_accounts(sim) == {"htx"}
    assert result.exit is Exit.INCOMPLETE
    assert "10 STILL OPEN" in result.summary


@pytest.fixture
def reason_required(trader):
    for account in trader.accounts:
        account.require_reason = True


async def test_a_required_reason_holds_up_a_sweep(trader, reason_required):
    with pytest.raises(PolicyError, match="--reason"):
        await trader.sweep("side:buy")


async def test_a_required_reason_does_not_hold_up_a_kill(trader, reason_required):
    result = await trader.sweep("")
    assert result.exit is Exit.DONE


async def test_the_intent_is_on_disk_before_the_first_request(sim, tmp_path, monkeypatch):
    monkeypatch.setenv("SSH_CONNECTION", "192.0.2.7 50000 192.0.2.1 22")
    monkeypatch.setattr("ordertui.core.journal.writer._INTENT_WAIT_SECONDS", 30)
    path = tmp_path / "journal.jsonl"
    trader = Trader(sim.config_path, path)
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("side:buy")))
    work = trader.desk.start(plan, "drill")

    (intent,) = records(path)
    assert not sim.orders(state="cancelled")
    expected = {
        "v": 1,
        "type": "intent",
        "action": "cancel",
        "filter": "side:buy",
        "reason": "drill",
        "ssh_client": "192.0.2.7",
        "host": socket.gethostname(),
    }
    assert {key: intent[key] for key in expected} == expected
    written = [(order["id"], Decimal(order["size"])) for order in intent["orders"]]
    assert written == [(order.id, order.size) for order in plan.orders]
    await work.finished
    await trader.desk.close()


async def test_the_outcomes_and_the_exit_code_are_journalled(trader):
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("side:buy")))
    result = await trader.desk.start(plan).finished
    path = trader.desk.journal.path
    assert {order["id"]: order["state"] for order in written_outcomes(path)} == states(result)
    assert records(path)[-1]["exit"] == 0


def test_a_new_journal_gets_its_folder_and_is_private(tmp_path):
    path = tmp_path / "new" / "journal.jsonl"
    sink = sinks.FileSink(path)
    sink.put({"v": 1, "type": "end", "id": "abc123"})
    assert sink.wait(30) is None
    sink.close()
    assert path.stat().st_mode & 0o077 == 0


async def test_the_cancel_goes_when_the_journal_cannot_be_written(trader):
    trader.desk.journal.path.mkdir()
    result = await trader.sweep("account:synthetix")
    assert result.exit is Exit.DONE
    assert "The journal" in result.warnings[0]


@pytest.fixture
def hung_disk(monkeypatch):
    recovered = threading.Event()
    monkeypatch.setattr(sinks.FileSink, "_write", lambda self, record: recovered.wait())
    monkeypatch.setattr("ordertui.core.journal.writer._END_WAIT_SECONDS", 0.01)
    yield
    recovered.set()


async def test_the_cancel_goes_when_the_journals_disk_hangs(trader, hung_disk):
    result = await trader.sweep("account:synthetix")
    assert result.exit is Exit.DONE
    assert "The journal" in result.warnings[0]


async def test_records_also_go_to_syslog(sim, trader):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as daemon:
        daemon.bind(("127.0.0.1", 0))
        daemon.settimeout(10)
        trader.desk.journal = Journal(None, f"127.0.0.1:{daemon.getsockname()[1]}")
        result = await trader.sweep("account:predictstreet")
        heard = []
        while not heard or heard[-1]["type"] != "end":
            heard.append(json.loads(daemon.recv(8192).removeprefix(b"<13>ordertui: ")))
    ids = {order["id"] for record in heard if record["type"] == "outcomes" for order in record["orders"]}
    assert ids == states(result).keys()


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
    assert len(reader.entries) == 300
    assert reader.damaged_lines == 1


async def test_a_stopped_kill_that_had_not_reached_an_account_reports_what_is_there(sim, trader):
    sim.inject("htx", "delay_reply", on="public", seconds=1)
    work = trader.desk.start(trader.desk.plan_unread(Request(Action.KILL)))
    await asyncio.sleep(0)
    work.stop()
    result = await work.finished
    assert len(sim.orders(state="open")) == 40
    assert result.exit is Exit.INCOMPLETE
    assert len(result.outcomes) == 40
    assert {outcome.order.detail for outcome in result.outcomes} == {"not sent: stopped"}


async def recover_and_listen(desk):
    told = []
    await recover(desk.journal, desk.accounts, lambda level, text: told.append(text))
    return told


async def test_recovery_waits_for_an_unreachable_venue_and_keeps_outcomes_already_written(sim, trader):
    await trader.read()
    await trader.sweep("")
    # Leave the journal as if the process had died after one account's outcomes.
    path = trader.desk.journal.path
    intent, first_outcomes, *_ = records(path)
    intent["pid"] = 2**22 + 1  # Above the highest that Linux gives.
    path.write_text(f"{json.dumps(intent)}\n{json.dumps(first_outcomes)}\n")
    requests_before = len(sim.requests)
    restarted = Trader(sim.config_path, path)

    for account in ("htx", "nado"):
        sim.inject(account, "unreachable")
    told = await recover_and_listen(restarted.desk)
    assert "The next start tries again" in told[-1]

    sim.clear_faults()
    await recover_and_listen(restarted.desk)
    await restarted.desk.close()
    outcomes = [order["state"] for order in written_outcomes(path)]
    assert len(outcomes) == 40
    assert set(outcomes) - {"closed"} == {"cancelled"}
    assert records(path)[-1]["recovered"] is True
    assert not [request for request in sim.requests[requests_before:] if request["kind"] in ("cancel", "sweep")]
