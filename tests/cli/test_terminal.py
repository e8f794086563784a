"""Commands and the dashboard on a real pseudo-terminal, including one that dies."""

import json
import os
import signal
import sys
from functools import partial
from pathlib import Path

import pytest

from ordertui.testing.trader import until
from tests.support.terminal import Terminal, ordertui


def open_on(sim, account):
    return len(sim.orders(account, state="open"))


def journal(tmp_path):
    path = tmp_path / "state" / "journal.jsonl"
    if not path.exists():
        return []
    return [json.loads(line) for line in path.read_text().splitlines()]


def states_by_id(orders):
    return {order["id"]: order["state"] for order in orders}


@pytest.fixture
def slow(sim):
    """Predictstreet takes 500 a second, so this cancel has calls left to send after the first second."""
    for _ in range(1100):
        sim.place("predictstreet")
    return "account:predictstreet"


@pytest.mark.parametrize(
    ("arguments", "answer", "code", "left"),
    [
        (["cancel", "account:nado"], "", 1, 12),
        (["cancel", "account:nado"], "y", 0, 0),
        (["kill", "--keep-stops"], "y", 1, 12),
    ],
)
async def test_the_command_line_previews_and_asks(sim, arguments, answer, code, left):
    with Terminal(*arguments) as terminal:
        await terminal.answer("o ahead", answer + "\n")
        assert await terminal.exit_code() == code
        assert open_on(sim, "nado") == left


async def test_a_reason_is_asked_for_first_and_a_supervisor_sees_it_arrive(sim):
    sim.config_path.write_text("require_reason = true\n" + sim.config_path.read_text())
    with Terminal("log", "--follow") as supervisor, Terminal("sweep", "account:synthetix") as trader:
        await supervisor.shows("No interventions yet")
        await trader.answer("Reason", "bad prices\n")
        await trader.answer("Go ahead", "y\n")
        await supervisor.shows("reason: bad prices", "12 cancelled (exit 0)")
        assert await trader.exit_code() == 0


async def test_ctrl_c_stops_sending_and_still_reports_every_target(sim, tmp_path):
    for _ in range(188):
        sim.place("nado")
    with Terminal("cancel", "account:nado", "kind:limit", "--yes") as terminal:
        await terminal.shows("s left")
        terminal.type("\x03")
        assert await terminal.exit_code() == 3
    records = [record for record in journal(tmp_path) if record["type"] == "outcomes"]
    outcomes = states_by_id(order for record in records for order in record["orders"])
    assert outcomes == states_by_id(order for order in sim.orders("nado") if order["kind"] == "limit")
    assert list(outcomes.values()).count("cancelled") == 100


@pytest.mark.parametrize("hang_up_signal", [True, False], ids=["sighup", "no-signal"])
@pytest.mark.parametrize("front", ["dashboard", "command"])
async def test_confirmed_work_is_finished_and_journalled_when_ssh_dies(sim, slow, tmp_path, front, hang_up_signal):
    arguments = {"dashboard": [slow], "command": ["cancel", slow, "--yes"]}[front]
    with Terminal(*arguments, hang_up_signal=hang_up_signal) as terminal:
        if front == "dashboard":
            await terminal.shows("1,112 of")
            terminal.type("ax")
            await terminal.answer("Cancel 1,112 orders", "y")
        await until(lambda: open_on(sim, "predictstreet") < 1112)
        terminal.hang_up()
        assert open_on(sim, "predictstreet")
        assert await terminal.exit_code() == 0
    assert open_on(sim, "predictstreet") == 0
    assert journal(tmp_path)[-1]["exit"] == 0


@pytest.mark.parametrize("front", ["dashboard", "command"])
async def test_a_hold_goes_on_when_ssh_dies(sim, tmp_path, front):
    scope = "account:synthetix"
    arguments = {"dashboard": [scope], "command": ["sweep", scope, "--hold", "1h", "--yes"]}[front]
    with Terminal(*arguments) as terminal:
        if front == "dashboard":
            await terminal.shows("12 of 48")
            terminal.type("H")
            await terminal.answer("Sweep and hold", "y")
        await terminal.shows("12 removed")
        terminal.hang_up()
        for removed in (13, 14):
            sim.place("synthetix")
            await until(lambda: any(record.get("removed") == removed for record in journal(tmp_path)))  # noqa: B023
        terminal.process.send_signal(signal.SIGTERM)
        assert await terminal.exit_code() == 0
    assert open_on(sim, "synthetix") == 0
    assert journal(tmp_path)[-1]["type"] == "hold_end"


IMPATIENT = """
from ordertui.cli.main import main
from ordertui.ui.terminal import driver
driver._GIVE_UP_AFTER_STALL = 3
main()
"""


async def test_a_terminal_that_stops_reading_holds_up_nothing_and_is_given_up(sim, slow, tmp_path):
    with Terminal(slow, command=(sys.executable, "-c", IMPATIENT), size=(200, 60)) as terminal:
        await terminal.shows("1,112 of")
        terminal.type("ax")
        await terminal.answer("Cancel 1,112 orders", "y")
        terminal.stop_reading()

        def is_clear_after_another_refresh():
            terminal.type("R")
            return not open_on(sim, "predictstreet")

        await until(is_clear_after_another_refresh)
        assert await terminal.exit_code() == 0
    assert journal(tmp_path)[-1]["exit"] == 0


async def test_after_kill_9_the_next_start_settles_the_outcomes_and_resends_nothing(sim, slow, tmp_path):
    sim.inject("predictstreet", "drop_request", on="cancel", skip=2, times=None)
    with Terminal("cancel", slow, "--yes") as terminal:
        await until(lambda: open_on(sim, "predictstreet") == 912)
        await until(lambda: (tmp_path / "state" / "journal.jsonl").read_text().count('"family"') == 1112)
        terminal.process.send_signal(signal.SIGKILL)
        await terminal.exit_code()
    sim.clear_faults()
    assert "UNFINISHED" in (await ordertui("log")).out
    done = await ordertui("list", "account:htx")
    assert "did not finish" in done.err
    assert "912 STILL OPEN, 200 cancelled" in done.err
    (entry,) = (await ordertui("log", "--json")).json["interventions"]
    assert entry["status"] == "recovered"
    assert open_on(sim, "predictstreet") == 912
    assert states_by_id(entry["orders"]) == states_by_id(sim.orders("predictstreet"))


async def test_a_kill_that_dies_before_any_reply_is_not_journalled_as_empty(sim):
    beaten = sim.place("predictstreet", size="7")["id"]
    sim.inject("predictstreet", "fill_first", ids=[beaten])
    for account in ("synthetix", "nado", "htx", "predictstreet"):
        sim.inject(account, "drop_reply", on="write", times=None)
        sim.inject(account, "drop_request", on="list", times=None)
    with Terminal("kill", "--yes") as terminal:
        await until(lambda: not sim.orders(state="open"))
        terminal.process.send_signal(signal.SIGKILL)
        await terminal.exit_code()
    sim.clear_faults()
    await ordertui("doctor", "--account", "synthetix")
    (entry,) = (await ordertui("log", "--json")).json["interventions"]
    assert entry["summary"].startswith("kill at least ")
    assert "FILLED FIRST (7 " in entry["summary"]
    assert entry["status"] == "recovered"
    assert entry["exit"] == 3


async def test_quitting_during_a_cancel_says_what_is_pending(sim):
    for _ in range(188):
        sim.place("nado")
    with Terminal("account:nado", "kind:limit") as terminal:
        await terminal.shows("nado live", "of 236")
        terminal.type("ax")
        await terminal.answer("A sweep covers the same orders", "y")
        await terminal.shows("s left")
        terminal.type("q")
        await terminal.answer("cancel on nado: 100 of", "s")
        assert await terminal.exit_code() == 3
        await until(lambda: b"STILL OPEN, 100 cancelled" in terminal.raw)


async def test_pastes_held_keys_and_split_sequences_confirm_nothing(sim):
    with Terminal() as terminal:
        await terminal.shows("48 open", ">  htx")
        for accident in ("\x1b[200~!xy\x1b[201~xy", "!all\r", "x" + "\r" * 30, "Xall\r"):
            terminal.type(accident)
            await terminal.answer("Cancel 1 order" if "x" in accident else "Type all", "\x1b")
            await until(lambda: "> No" not in terminal.text)
        terminal.type("x")
        await terminal.answer("Cancel 1 order", "\x1b[?2026;2$")
        await until(lambda: "> No" not in terminal.text)
        terminal.type("yq")
        assert await terminal.exit_code() == 0
    assert len(sim.orders(state="open")) == 48


async def test_80x24_without_colour_or_unicode_is_readable(sim):
    with Terminal(size=(80, 24), env={"NO_COLOR": "1", "LC_ALL": "C", "TERM": "screen"}) as terminal:
        await terminal.shows("48 open", ">  htx")
        terminal.type(" ")
        await terminal.shows(" * htx", "1 marked", "BUY", "SELL")
        sim.inject("htx", "unreachable")
        await terminal.shows("htx STALE", "stale ")
        terminal.type("!")
        await terminal.shows("KILL", "Type all and press Enter", "> No (esc)")
        assert terminal.screen.display[-1].rstrip().endswith("-+")
        assert terminal.raw.isascii()


CRASH = """
from ordertui.ui.controls import Controls
def crash(self):
    key = open(sys.argv.pop()).read()
    raise RuntimeError(f"POST /swap?AccessKeyId=abcdef&Signature=s3cr3tsig with {key}")
import sys
Controls.do_help = crash
from ordertui.cli.main import run
from ordertui.cli import console
code = run([])
console.drain()
sys.exit(code)
"""


async def test_a_crash_shows_no_secret(sim):
    key_file = sim.config_path.parent / "htx.secret_key"
    with Terminal(key_file, command=(sys.executable, "-c", CRASH)) as terminal:
        await terminal.shows("48 open")
        terminal.type("?")
        assert await terminal.exit_code() == 1
        await until(lambda: b"unexpected error" in terminal.raw)
    assert b"RuntimeError" in terminal.raw
    assert key_file.read_bytes().strip() not in terminal.raw
    assert b"s3cr3tsig" not in terminal.raw


def processes_naming(folder):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            command_line = path.read_bytes()
        except OSError:
            continue
        if os.fsencode(folder) in command_line:
            found.append(path)
    return found


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="reads /proc")
@pytest.mark.parametrize("ending", ["quit", "kill -9"])
async def test_the_demo_touches_nothing_of_the_users_and_leaves_nothing_behind(tmp_path, ending):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    broken = tmp_path / "config.toml"
    broken.write_text("not toml")
    with Terminal("demo", "--orders", "40", env={"TMPDIR": str(scratch), "ORDERTUI_CONFIG": str(broken)}) as terminal:
        await terminal.shows("DEMO", "synthetix live", "nado live", "htx live", "predictstreet live")
        assert processes_naming(scratch)
        if ending == "quit":
            terminal.type("/venue:synthetix\rX")
            await terminal.answer("Sweep venue:synthetix", "y")
            await terminal.shows("r results")
            terminal.type("q")
        else:
            terminal.process.kill()
        await terminal.exit_code()
    await until(lambda: not processes_naming(scratch) and not any(scratch.iterdir()))
    assert not (tmp_path / "state").exists()


SHELL = ("bash", "--norc", "--noprofile", "-i")


def state_of(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
async def test_the_screen_returns_after_ctrl_z_or_a_stop_signal(sim):
    with Terminal(command=SHELL, env={"PS1": "ready> "}) as terminal:
        terminal.type(f"{sys.executable} -m ordertui account:nado\n")
        await terminal.shows("12 of 48")
        pid = os.tcgetpgrp(terminal.master)
        ways_to_stop = (
            partial(terminal.type, "\x1a"),
            partial(os.kill, pid, signal.SIGTSTP),
            partial(os.kill, pid, signal.SIGSTOP),
        )
        for stop in ways_to_stop:
            stop()
            await until(lambda: state_of(pid) == "T" and os.tcgetpgrp(terminal.master) != pid)
            terminal.type("clear; echo $((6 * 7))th\n")
            await until(lambda: "42th" in terminal.text and "12 of 48" not in terminal.text)
            terminal.raw = b""
            terminal.type("clear; fg\n")
            # A frame from before the stop may come first, and taking the screen back discards keys typed ahead.
            await until(lambda: b"quit" in terminal.raw.partition(b"\x1b[?1049h")[2])
            await terminal.shows("12 of 48", "q quit")
        terminal.type("x")
        await terminal.answer("Cancel 1 order", "y")
        await terminal.shows("1 cancelled")
        terminal.type("q")
        await until(lambda: os.tcgetpgrp(terminal.master) != pid)


async def test_ctrl_z_does_not_suspend_a_dashboard_that_is_cancelling(sim):
    sim.inject("nado", "server_error", times=None)
    with Terminal(command=SHELL) as terminal:
        terminal.type(f"{sys.executable} -m ordertui account:nado\n")
        await terminal.shows("12 of 48")
        terminal.type("x")
        await terminal.answer("Cancel 1 order", "y")
        await terminal.shows("waiting for")
        terminal.type("\x1a")
        await terminal.shows("Not suspended: cancels are running")
        sim.clear_faults()
        await until(lambda: open_on(sim, "nado") == 11)


async def test_ctrl_z_does_not_suspend_a_command_that_is_cancelling(sim):
    sim.inject("nado", "server_error", times=None)
    with Terminal(command=SHELL) as terminal:
        terminal.type(f"{sys.executable} -m ordertui cancel --yes account:nado\n")
        await terminal.shows("of 12 done")
        terminal.type("\x1a")
        await terminal.shows("Not suspended: cancels are running")
        sim.clear_faults()
        await until(lambda: open_on(sim, "nado") == 0)
