"""Rotation, pasted keys, and journals too large to hold in memory."""

import asyncio
import json
import random
import tracemalloc

import pytest

from ordertui.cli import console
from ordertui.cli.main import run
from ordertui.core.journal.reader import JournalReader
from ordertui.core.text import redact_typed
from ordertui.sim import Simulator
from ordertui.testing.trader import until
from tests.support.terminal import ordertui


@pytest.fixture
def path(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state" / "journal.jsonl"


@pytest.mark.parametrize("how", ["rename", "truncate", "refill"])
async def test_a_kill_is_shown_whole_after_the_journal_is_rotated_under_it(tmp_path, path, how):
    async with Simulator(tmp_path / "sim", orders=6, accounts=("predictstreet",)) as sim:
        sim.inject("predictstreet", "delay_reply", on="cancel", seconds=0.3)
        secret = (sim.directory / "predictstreet.api_key").read_text().strip()
        command = ordertui("cancel", "market:*", "--yes", "--reason", f"oops {secret}", "--config", sim.config_path)
        running = asyncio.create_task(command)
        await until(lambda: sim.orders(state="cancelled"))
        follower = JournalReader(path)
        follower.read()
        if how == "rename":
            path.rename(path.with_suffix(".1"))
        elif how == "truncate":
            path.write_text("")
        else:
            path.write_text("{}\n" * 5000)
        await running
    (entry,) = (await ordertui("log", "--json")).json["interventions"]
    assert entry["status"] == "finished"
    assert entry["reason"] == "oops ***"
    assert len(entry["orders"]) == 6
    assert "intent" not in [record.type for _, record in follower.read()]


def keys():
    draw = random.Random(1)
    base64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
    for _ in range(50):
        yield "0x" + draw.randbytes(32).hex()
        yield "-".join(draw.randbytes(4).hex() for _ in range(3)) + "-" + draw.randbytes(3).hex()[:5]
        yield f"ps_live_{draw.randbytes(8).hex()}_{''.join(draw.choices(base64[:62] + '-_', k=43))}"
        yield "".join(draw.choices(base64, k=44)) + "=="
    yield "-----BEGIN EC PRIVATE KEY-----\nMHcCAQ\nEEIB\n-----END EC PRIVATE KEY-----"


def test_what_is_shaped_like_a_key_is_hidden_before_any_secret_has_been_read():
    assert {redact_typed(f"see {key} here") for key in keys()} == {"see *** here"}


@pytest.mark.parametrize(
    "reason",
    [
        "grid-bot-is-looping-on-the-second-host",
        "https://tracker.example/browse/INC-20261220",
        "BTC-USD-261225-100000-C is mispriced",
        "wallet 0x05ec92D78ED421f3D3Ada77FFdE167106565974E",
        "order 1400000000000000001, 2026-12-20T05:10:22",
        "NullPointerExceptionInOrderRouter",
    ],
)
def test_an_ordinary_reason_is_kept(reason):
    assert redact_typed(reason) == reason


def write_journal(path, interventions, orders=1):
    """Write so many interventions, of which the second never ends."""
    order = {"account": "a", "family": "f", "market": "M", "state": "cancelled", "filled_first": "0"}
    with path.open("w") as file:
        for number in range(interventions):
            head = {"id": f"i{number}", "time": "2026-01-01T00:00:00Z"}
            rows = [order | {"id": str(index)} for index in range(orders)]
            kinds = ("intent", "targets") if number == 1 else ("intent", "outcomes", "end")
            for kind in kinds:
                listed = rows if kind in ("targets", "outcomes") else []
                record = {"v": 1, "type": kind, **head, "orders": listed, "exit": 0}
                file.write(json.dumps(record, separators=(",", ":")) + "\n")


def log(capfd, *arguments):
    assert run(["log", *arguments]) == 0
    console.drain()
    return capfd.readouterr().out


@pytest.mark.parametrize("last", [0, 1, 3, 4, 5, 9])
def test_last_counts_from_the_end_across_blocks(path, capfd, monkeypatch, last):
    monkeypatch.setattr("ordertui.core.journal.reader._BLOCK_BYTES", 97)
    write_journal(path, 5, orders=2)
    entries = json.loads(log(capfd, "--json", "--last", str(last)))["interventions"]
    expected_ids = [f"i{number}" for number in range(max(0, 5 - last), 5)]
    assert [entry["intervention"] for entry in entries] == expected_ids
    assert all(len(entry["orders"]) == 2 for entry in entries)


@pytest.mark.parametrize("arguments", [["--last", "1"], []], ids=["last", "all"])
def test_the_log_never_holds_the_whole_journal(path, capfd, arguments, monkeypatch):
    monkeypatch.setattr("ordertui.core.journal.reader._BLOCK_BYTES", 65536)
    write_journal(path, 200, orders=60)
    log(capfd, "--last", "0")
    tracemalloc.start()
    shown = log(capfd, *arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "i199" in shown
    assert peak < path.stat().st_size / 2
