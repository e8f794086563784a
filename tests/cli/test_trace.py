"""`--verbose`, `log --trace` and a journal rotated under a hold, by the real command."""

import asyncio
import json
import os
import re
import subprocess
import sys

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import until
from tests.support.terminal import ORDERTUI, Terminal, ordertui

TRACE_LINE = re.compile(r"\d\d:\d\d:\d\d\.\d{3}Z +\+\d+\.\d{3}s  synthetix  .*")


@pytest.fixture
async def sim(tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=4, accounts=("synthetix",)) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield sim


@pytest.fixture
def state(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state"


async def test_log_shows_the_lines_that_verbose_printed(sim):
    killed = await ordertui("kill", "--yes", "--verbose")
    logged = await ordertui("log", "--last", 1, "--trace")
    assert "cancelAllOrders: HTTP 200" in logged.out
    assert TRACE_LINE.findall(logged.out) == TRACE_LINE.findall(killed.err)


async def test_json_has_a_list_of_the_lines(sim):
    await ordertui("kill", "--yes")
    (entry,) = (await ordertui("log", "--trace", "--json")).json["interventions"]
    assert {tuple(line) for line in entry["trace"]} == {("time", "seconds", "account", "text")}


async def test_csv_has_no_room_for_a_trace():
    done = await ordertui("log", "--trace", "--csv")
    assert done.code == 2
    assert done.out == ""
    assert "--json" in done.err


async def test_a_kill_is_untouched_by_a_trace_folder_that_cannot_be_written(sim, state):
    (state / "traces").write_text("a file is in the way")
    assert (await ordertui("kill", "--yes")).code == 0


async def test_log_says_that_a_job_has_no_trace(sim, state):
    (state / "traces").write_text("a file is in the way")
    await ordertui("kill", "--yes")
    assert "no trace is kept" in (await ordertui("log", "--trace")).out


async def test_a_kill_exits_although_the_traces_disk_hangs(sim):
    hang = "from ordertui.core.journal import traces; traces._append = lambda *_: __import__('time').sleep(600)"
    script = f"{hang}; from ordertui.__main__ import main; main()"
    process = await asyncio.create_subprocess_exec(sys.executable, "-c", script, "kill", "--yes")
    assert await asyncio.wait_for(process.wait(), 30) == 0


async def test_a_follower_prints_the_trace_when_the_job_ends(sim):
    with Terminal("log", "--follow", "--trace", size=(160, 80)) as follower:
        await follower.shows("No interventions yet")
        await ordertui("kill", "--yes")
        await follower.shows("ended", "cancelAllOrders: HTTP 200", "getTrades: HTTP 200")


@pytest.mark.parametrize("arguments", [("--verbose", "list"), ("list", "--verbose"), ("doctor", "--verbose")])
async def test_verbose_shows_requests_outside_a_job(sim, arguments):
    done = await ordertui(*arguments)
    assert re.search(r"synthetix  #\d+ POST \S+/trade getOpenOrders: HTTP 200 in \d+ ms", done.err)


async def test_verbose_leaves_lines_out_while_stderr_is_stalled(tmp_path):
    script = """
import os, pathlib, sys
from ordertui.cli import console, tracing
from ordertui.core import trace
tracing.start(pathlib.Path(sys.argv[1]), verbose=True)
for number in range(50_000):
    trace.note("line %d", number)
os.write(1, b"noted\\n")
tracing.flush()
console.drain()
"""
    command = [sys.executable, "-c", script, tmp_path / "journal.jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "noted\n"
        printed = process.stderr.read().splitlines()
    assert len(printed) < 10_000
    assert printed[-1].endswith("lines left out]")


async def test_a_dashboard_keeps_verbose_lines_off_its_screen_until_it_closes(sim):
    with Terminal("--verbose") as dashboard:
        await dashboard.shows(sim.orders()[0]["market"])
        assert b"getOpenOrders" not in dashboard.raw
        dashboard.type("q")
        await until(lambda: b"getOpenOrders: HTTP 200" in dashboard.raw)


async def test_a_dashboard_prints_verbose_lines_at_once_to_a_redirected_stderr(sim, tmp_path):
    caught = tmp_path / "stderr"
    with Terminal("--verbose", command=("sh", "-c", 'exec "$@" 2>"$0"', caught, *ORDERTUI)) as dashboard:
        await dashboard.shows(sim.orders()[0]["market"])
        await until(lambda: "getOpenOrders: HTTP 200" in caught.read_text())
        assert "\x1b" not in caught.read_text()


@pytest.mark.parametrize("how", ["rename", "truncate"])
async def test_a_hold_and_its_fill_are_shown_after_the_journal_is_rotated_under_it(sim, state, how):
    journal = state / "journal.jsonl"
    with Terminal("log", "--follow", size=(160, 60)) as follower:
        await follower.shows("No interventions yet")
        holding = asyncio.create_task(ordertui("kill", "--yes", "--hold", "6s"))
        await until(lambda: sim.sockets("synthetix") and not sim.orders(state="open"))
        await follower.shows("hold everything")
        sim.inject("synthetix", "fill_first")
        filled = sim.place("synthetix")["id"]
        await until(lambda: filled in journal.read_text())
        if how == "rename":
            journal.rename(state / "journal.1")
        else:
            os.truncate(journal, 0)
        assert (await holding).code == 4
        await follower.shows("(exit 4)", f"id {filled}: filled")

    entries = json.loads((await ordertui("log", "--json")).out)["interventions"]
    (hold,) = (entry for entry in entries if entry["hold_until"])
    assert hold["exit"] == 4
    assert filled in [order["id"] for order in hold["orders"]]
