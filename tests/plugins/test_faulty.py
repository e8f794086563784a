"""Faulty plug-ins beside a simulated native account, through the real command."""

import pytest

from ordertui.sim import Simulator
from tests.support.terminal import ordertui

ADAPTER = """
import sys, threading
from ordertui.plugin import Adapter, Order, Venue

class Faulty(Adapter):
    def __init__(self, context):
        {build}

    async def list_orders(self, family, markets):
        {read}
        yield [Order(id="1", family="orders", market="GOLD")]

    async def look_up(self, family, orders):
        return orders

    async def cancel(self, call):
        {cancel}

VENUE = Venue(Faulty)
"""
FOR_EVER = "threading.Event().wait()"


def adapter(build="pass", read="pass", cancel="pass"):
    """The source of a plug-in that runs these statements."""
    return ADAPTER.format(build=build, read=read, cancel=cancel)


# Each plug-in's source, and what its account's error says.
UNREADABLE = {
    "fails_to_import": ("import a_missing_package", "failed to import"),
    "exits_on_import": ("import sys; sys.exit(0)", "tried to exit"),
    "hangs_on_import": (f"import threading; {FOR_EVER}", "time"),
    "is_no_venue": ("VENUE = 42", "is not an ordertui.plugin.Venue"),
    "raises_when_built": (adapter(build="raise KeyError('built')"), "KeyError"),
    "raises_in_a_listing": (adapter(read="raise RuntimeError('listed')"), "RuntimeError: listed"),
    "exits_in_a_listing": (adapter(read="sys.exit(0)"), "tried to exit"),
    "blocks_its_loop": (adapter(read=FOR_EVER), ""),
}
# Each plug-in's source, and the state in which its order is reported.
UNCANCELLABLE = {
    "raises_in_a_cancel": (adapter(cancel="1 / 0"), "open"),
    "blocks_in_a_cancel": (adapter(cancel=FOR_EVER), "unknown"),
}


def install(site, name, source):
    (site / f"{name}.py").write_text(source)
    info = site / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[ordertui.venues]\n{name} = {name}:VENUE\n")


def add_account(sim, venue):
    with sim.config_path.open("a") as config:
        config.write(f"\n[accounts.{venue}]\nvenue = '{venue}'\n")


@pytest.fixture
async def sim(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    async with Simulator(tmp_path / "sim", orders=6, accounts=("predictstreet",)) as simulator:
        yield simulator


async def test_an_unknown_venue_lists_the_installed_ones(sim, tmp_path):
    install(tmp_path, "paper", "raise SystemError('never imported')")
    add_account(sim, "papre")
    run = await ordertui("list", "--config", sim.config_path)
    assert run.code == 3
    assert "Did you mean 'paper'? Installed venues: ccxt, htx, hyperliquid, nado, paper" in run.err


async def test_faulty_plug_ins_take_down_only_their_own_accounts(sim, tmp_path):
    # They share one command, because those that hang make it last until its deadline.
    for name, (source, _) in (UNREADABLE | UNCANCELLABLE).items():
        install(tmp_path, name, source)
        add_account(sim, name)

    run = await ordertui("kill", "--yes", "--json", "--timeout", "4", "--config", sim.config_path)

    assert run.code == 3, run.err
    assert not sim.orders(state="open")
    errors = {account["name"]: account["error"] for account in run.json["accounts"]}
    assert errors["predictstreet"] is None
    for name, (_, words) in UNREADABLE.items():
        assert errors[name], name
        assert words in errors[name], name
    states = {(order["account"], order["state"]) for order in run.json["orders"]}
    faulty_states = {(name, state) for name, (_, state) in UNCANCELLABLE.items()}
    assert states == {("predictstreet", "cancelled"), *faulty_states}
