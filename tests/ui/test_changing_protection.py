"""What the dashboard says of protection follows the account, for as long as it is on the screen."""

import pytest

from ordertui.core.accounts import sync
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from ordertui.ui.dialogs import confirm

MARKET = "BTC-PERP"
NO_LOSS = "No position loses its stop"
LOSS = "leaves LONG 2 BTC-PERP on nado"


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("nado",)) as sim:
        yield sim


@pytest.fixture
def two_stops(sim, monkeypatch):
    """A long with two stops, either of which would close it. The dashboard does not list them again by itself."""
    monkeypatch.setattr(sync, "RELIST_UNSTREAMED", 300)
    sim.position("nado", MARKET, "long", "2")
    return place_stop(sim), place_stop(sim)


@pytest.fixture
async def other_process(sim, tmp_path):
    """Another ordertui, which writes to the same journal."""
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def place_stop(sim, **fields):
    return sim.place("nado", MARKET, "sell", "stop", size="2", **fields)


def place_bid(sim):
    return sim.place("nado", MARKET, "buy", "limit", size="2")


async def ask_to_cancel(screen, order):
    await until(lambda: screen.trader.account.position_cache.doubt is None)
    await screen.filter(f"id:{order['id']}")
    await screen.press("g", "x")


async def test_a_confirmation_warns_once_the_dormant_stop_that_it_takes_is_armed(sim, seat):
    entry = place_bid(sim)
    stop = place_stop(sim, parent=entry["id"])
    async with seat() as screen:
        await ask_to_cancel(screen, stop)
        await screen.shows(NO_LOSS)

        sim.fill("nado", entry["id"])

        await screen.shows(LOSS)


async def test_a_sweeps_confirmation_warns_of_a_stop_that_is_placed_in_its_scope(sim, seat):
    sim.position("nado", MARKET, "long", "2")
    place_bid(sim)
    async with seat() as screen:
        await screen.press("!")
        await screen.shows("and press Enter")

        place_stop(sim)
        screen.trader.desk.relist()

        await screen.shows(LOSS, "keep stops")


async def test_a_confirmation_lists_the_stop_that_it_relies_on_again(sim, seat, two_stops):
    target, other = two_stops
    async with seat() as screen:
        sim.cancel("nado", other["id"])

        await ask_to_cancel(screen, target)

        await screen.shows(LOSS)


async def test_a_confirmation_does_not_rely_on_a_stop_while_another_process_cancels(
    sim, seat, two_stops, other_process
):
    target, other = two_stops
    async with seat() as screen:
        await other_process.read()
        sim.inject("nado", "drop_request", on="write", times=None)
        other_process.start_cancel([other["id"]])

        await ask_to_cancel(screen, target)

        await screen.shows("another ordertui")


async def test_a_confirmation_warns_once_another_process_has_cancelled_the_other_stop(seat, two_stops, other_process):
    target, other = two_stops
    async with seat() as screen:
        await ask_to_cancel(screen, target)
        await screen.shows(NO_LOSS)

        await other_process.read()
        await other_process.cancel([other["id"]])

        await screen.shows(LOSS)


async def test_the_status_line_stops_saying_that_nothing_is_held_after_a_fill(sim, seat):
    target = place_bid(sim)
    other = place_bid(sim)
    async with seat() as screen:
        await ask_to_cancel(screen, target)
        await screen.answer("y")
        await screen.shows("Nothing is held in those markets")

        sim.fill("nado", other["id"])

        await screen.shows("Still held: LONG 2 BTC-PERP")


async def test_the_results_say_that_what_is_held_is_as_of_their_end(sim, seat):
    target = place_bid(sim)
    async with seat() as screen:
        await ask_to_cancel(screen, target)
        await screen.answer("y")
        await screen.settled()

        await screen.press("r")

        await screen.shows("When it ended, at ")


async def test_a_confirmation_is_checking_for_as_long_as_the_other_stop_takes_to_list(
    sim, seat, two_stops, monkeypatch
):
    monkeypatch.setattr(confirm, "_CHECK_SECONDS", 0.5)
    target, other = two_stops
    async with seat() as screen:
        sim.cancel("nado", other["id"])
        sim.inject("nado", "delay_request", on="list_trigger_orders", seconds=1.5, times=None)
        await ask_to_cancel(screen, target)
        await screen.shows("checking")

        await until(lambda: "checking" not in screen.text)

        assert LOSS in screen.text


async def test_changing_a_confirmations_options_does_not_read_positions_again(sim, seat, two_stops):
    async with seat() as screen:
        position_cache = screen.trader.desk.accounts["nado"].position_cache
        await screen.press("!")
        await screen.shows(LOSS)
        await until(lambda: "checking" not in screen.text)
        read_at = position_cache.read_at

        await screen.answer("h")
        await screen.shows("h [x]")
        await until(lambda: "checking" not in screen.text)

        assert position_cache.read_at == read_at
