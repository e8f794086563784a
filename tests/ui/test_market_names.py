"""A market's other names in the filter bar, and markets that share a title."""

import pytest

from ordertui.sim import Simulator
from ordertui.sim.polymarket.venue import Polymarket
from ordertui.testing.trader import until

SLUG = "will-it-snow-in-london-on-new-year-s-day"


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("polymarket",)) as sim:
        yield sim


@pytest.fixture
def orders(sim):
    return [sim.place("polymarket", market)["id"] for market in sim.markets("polymarket")[:2]]


async def test_a_slug_is_completed_and_selects_its_market(sim, seat, orders):
    async with seat() as trader:
        await trader.shows("Will it snow")
        await trader.press("/", *"market:wi", "tab")

        assert trader.app.dashboard.bar.text == f"market:{SLUG}"
        assert trader.shown_ids() == orders[:1]


async def test_an_excluded_slug_shows_rows_only_once_it_has_been_checked(sim, seat, orders):
    sim.inject("polymarket", "server_error", on="public", times=None)
    async with seat() as trader:
        await trader.filter(f"-market:{SLUG}")
        assert trader.shown_ids() == []

        sim.clear_faults("polymarket")
        await trader.trader.account.market_data.load_titles()

        await until(lambda: trader.shown_ids() == orders[1:])


async def test_markets_with_one_title_are_shown_with_their_ids(sim, seat, orders, monkeypatch):
    monkeypatch.setattr(Polymarket, "say", lambda venue, words: "Up or down?")
    endings = [f"…{market[-6:]}" for market in sim.markets("polymarket")[:2]]
    async with seat() as trader:
        await trader.shows(*endings)
