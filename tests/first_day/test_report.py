"""`doctor --report`, as a process: it holds what a bug report needs, and nothing that says whose it is."""

import os
import re
import stat
import tomllib

import pytest

from ordertui import __version__
from ordertui.sim import Simulator
from tests.support.rig import VENUES
from tests.support.terminal import Terminal, ordertui


@pytest.fixture
async def sim(tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=2, accounts=("predictstreet",)) as simulator:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(simulator.config_path))
        yield simulator


@pytest.fixture
def report(tmp_path):
    return tmp_path / "report.txt"


def private_values(sim):
    """Every secret, address, account id and order id of the simulator's accounts."""
    values = {order["id"] for order in sim.orders()}
    for account in tomllib.loads(sim.config_path.read_text())["accounts"].values():
        for key, value in account.items():
            if str(value).startswith("file:"):
                values.add(sim.config_path.with_name(os.path.basename(value)).read_text().strip())
            elif re.search("address|wallet|_id", key):
                values.add(str(value))
    return {value.lower().removeprefix("0x") for value in values}


async def test_a_report_on_every_venue_has_each_part_and_no_private_value(tmp_path, report):
    async with Simulator(tmp_path / "sim", orders=21, accounts=VENUES) as sim:
        for venue in VENUES:
            sim.inject(venue, "fill_first")
        await ordertui("kill", "--yes", "--reason", "Dana's bot is looping", "--config", sim.config_path)
        done = await ordertui("doctor", "--report", report, "--config", sim.config_path)
        private = private_values(sim)
    text = report.read_text()

    assert done.code == 0, done.out
    assert f"ordertui {__version__}" in text
    assert "access_key = (a secret, from file)" in text
    assert len(re.findall(r"ok +listing", text)) == len(VENUES)
    assert "CLEAR: nothing in scope is open" in text
    assert [value for value in private if value in text.lower()] == []
    assert "not understood:" not in text
    assert "Dana" not in text
    assert stat.S_IMODE(report.stat().st_mode) == 0o600


async def test_a_drill_on_a_real_terminal_is_in_a_later_report(sim, report):
    with Terminal("doctor", "--drill", "predictstreet") as terminal:
        await terminal.shows("Waiting for it")
        mine = sim.place("predictstreet")["id"]
        await terminal.answer("may ordertui cancel it?", "y\r")
        assert await terminal.exit_code() == 0
    await ordertui("doctor", "--report", report)

    assert [order["id"] for order in sim.orders(state="cancelled")] == [mine]
    assert "drill, limit order: ok verified" in report.read_text()


async def test_a_drill_needs_a_terminal(sim):
    done = await ordertui("doctor", "--drill", "predictstreet")

    assert done.code == 1
    assert sim.requests == []


async def test_a_reply_that_an_earlier_command_did_not_understand_is_sampled(sim, report):
    sim.inject("predictstreet", "odd_order", id=sim.orders()[0]["id"], field="status")
    await ordertui("list")
    sim.clear_faults()
    await ordertui("doctor", "--report", report)
    text = report.read_text()

    assert re.search(r"predictstreet  not understood: unrecognised status.*\"status\": ", text)
    assert [value for value in private_values(sim) if value in text.lower()] == []


async def test_a_report_is_written_when_the_config_cannot_be_used(tmp_path, report):
    pasted_key = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
    config = tmp_path / "config.toml"
    config.write_text(f'[accounts.desk]\nvenue = "predictstreet"\napi_key = "{pasted_key}"\n')
    done = await ordertui("doctor", "--report", report, "--config", config)

    assert done.code == 2
    assert "api_key looks like a secret key" in report.read_text()
    assert pasted_key not in report.read_text()


async def test_another_file_is_never_overwritten(sim):
    before = sim.config_path.read_text()
    done = await ordertui("doctor", "--report", sim.config_path)

    assert done.code == 2
    assert sim.config_path.read_text() == before


async def test_an_earlier_report_is_replaced(sim, report):
    report.write_text("ordertui report\nan earlier one\n")
    await ordertui("doctor", "--report", report)

    assert "an earlier one" not in report.read_text()


async def test_a_folder_that_does_not_exist_is_named_before_any_check(sim, tmp_path):
    done = await ordertui("doctor", "--report", tmp_path / "missing" / "report.txt")

    assert done.code == 2
    assert "cannot be written: No such file or directory" in done.err
    assert sim.requests == []


async def test_doctor_ends_by_counting_the_accounts_that_cannot_cancel(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("htx", "synthetix", "hyperliquid")) as sim:
        lines = sim.config_path.read_text().splitlines()
        hyperliquid_key = next(line for line in lines if "hyperliquid." in line and "file:" in line)
        sim.config_path.write_text("\n".join(line for line in lines if line != hyperliquid_key))
        sim.revoke("htx")
        done = await ordertui("doctor", "--config", sim.config_path)

    last_line = done.err.splitlines()[-1]
    assert last_line.endswith("2 of 3 accounts cannot cancel: htx (see above), hyperliquid (it only watches).")
