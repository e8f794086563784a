"""The table and the details mark dormant and linked orders, on the smallest screen too."""

import pytest

from ordertui.core.orders.order import Order
from ordertui.sim import Simulator
from ordertui.ui.widgets.columns import state_cell


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("hyperliquid",)) as sim:
        yield sim


@pytest.fixture
def entry(sim):
    """A buy with a stop attached."""
    entry = sim.place("hyperliquid", "BTC", side="buy", size="0.5", price="90000")
    sim.place("hyperliquid", kind="stop", parent=entry["id"], trigger_price="80000")
    return entry


def row_with(screen, text):
    (row,) = (line for line in screen.text.splitlines() if text in line and "hyperliq" in line and "BTC" in line)
    return row


@pytest.mark.parametrize("size", [(80, 24), (160, 45)])
async def test_an_entry_is_marked_linked_and_its_stop_dormant(entry, seat, size):
    async with seat(size=size) as screen:
        await screen.shows("linked", "dormant")
        assert "linked" in row_with(screen, "90,000")
        assert "dormant" in row_with(screen, "@80,000")


async def test_a_stop_loses_its_mark_when_its_entry_fills(sim, entry, seat):
    async with seat() as screen:
        await screen.shows("dormant")
        sim.fill("hyperliquid", entry["id"])
        await screen.filter("kind:stop")
        await screen.press("enter")
        await screen.shows("trigger armed")
        assert "dormant" not in screen.text


async def test_the_details_name_what_goes_with_an_entry(sim, entry, seat):
    (stop,) = (order for order in sim.orders() if order["parent"])
    async with seat() as screen:
        await screen.filter("kind:limit")
        await screen.press("enter")
        await screen.shows(f"{stop['id']} with it")


@pytest.mark.parametrize("key", ["x", "X"])
async def test_an_entry_whose_stop_the_filter_excludes_is_spared_and_named(sim, entry, seat, key):
    async with seat() as screen:
        await screen.filter("-kind:stop")
        await screen.press(key)
        await screen.shows("also kept, since a cancel would take an order that the filter excludes", entry["id"])


def test_an_order_in_isolated_margin_says_so():
    order = Order(id="1", family="trigger", market="BTC-PERP", kind="stop", armed=True, margin_mode="isolated")
    word, _, note = state_cell(order, beaten=False)
    assert (word, note) == ("open", "isolated")
