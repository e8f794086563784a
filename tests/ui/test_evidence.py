"""The dashboard says "live", "no open orders" or a total only when fresh, complete data supports that."""

from decimal import Decimal

import pytest

from ordertui import wording
from ordertui.core.accounts import sync
from ordertui.core.accounts.account import AccountState
from ordertui.core.orders.position import Position, Protection
from ordertui.core.planning.protection import RemainingPositions
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from ordertui.ui.widgets.held import still_held_lines
from tests.support.rig import VENUES


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("synthetix", "nado")) as sim:
        yield sim


@pytest.mark.parametrize(
    ("known", "text"),
    [("0", "?"), ("999.9", "$999+"), ("1299", "$1.2k+"), ("999999", "$999k+"), ("12900000", "$12M+")],
)
def test_a_total_that_lacks_a_part_is_rounded_down_and_marked(known, text):
    assert wording.brief_total(Decimal(known), is_whole=False) == text


async def test_the_total_is_a_floor_while_an_order_has_no_value(sim, seat):
    sim.place("synthetix", "BTC-USDT", price="50000", size="1")
    unpriced = sim.place("synthetix", "BTC-USDT", price="50000", size="1")
    sim.inject("synthetix", "odd_order", id=unpriced["id"], field="price")
    async with seat() as screen:
        await screen.shows("2 open · $50k+")
        sim.cancel("synthetix", unpriced["id"])
        await screen.shows("1 open · $50.0k")


async def test_counts_are_floors_while_an_account_is_down(sim, seat):
    sim.place("synthetix", "BTC-USDT", side="buy", price="50000", size="1")
    sim.inject("nado", "unreachable")
    async with seat(wait=False) as screen:
        await screen.shows("nado is DOWN", "1+ open · $50k+")
        (panel_line,) = (line for line in screen.text.splitlines() if line.startswith(" ✗ nado   "))
        assert panel_line.split()[2:5] == ["?", "?", "?"]


async def test_no_match_is_not_claimed_for_an_account_that_is_down(sim, seat):
    sim.place("synthetix", "BTC-USDT", side="buy")
    sim.inject("nado", "unreachable")
    async with seat(wait=False) as screen:
        await screen.shows("nado is DOWN", "1+ open")
        await screen.filter("side:sell")
        await screen.shows("No open order matches 'side:sell' in what could be read.")


async def test_an_account_is_not_live_before_its_stops_are_listed(sim, seat):
    sim.place("nado", "BTC-PERP")
    sim.inject("nado", "delay_reply", on="list_trigger_orders", seconds=60, times=None)
    async with seat(wait=False) as screen:
        await screen.shows("BTC-PERP", "synthetix live")
        assert "nado connecting" in screen.text


@pytest.fixture
async def following(fast_clock, tmp_path, venue):
    """A simulator of one venue with one order, and a dashboard's core that is live on it."""
    async with Simulator(tmp_path / "sim", accounts=(venue,)) as sim:
        sim.place(venue)
        trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
        await trader.follow()
        await until(lambda: trader.account.state is AccountState.LIVE)
        yield sim, trader
        await trader.desk.close()


# Hyperliquid's listings come over its stream, which is therefore never silent while they work.
@pytest.mark.parametrize("venue", [venue for venue in VENUES if venue != "hyperliquid"])
async def test_a_stream_that_delivers_nothing_is_not_called_live(following, venue):
    sim, trader = following
    sim.inject(venue, "drop_events", times=None)
    for _ in range(2):
        sim.place(venue)
        await until(lambda: len(trader.live_ids()) == len(sim.orders(state="open")), 60)

    await until(lambda: trader.account.state is AccountState.POLLING)


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_a_stream_that_delivers_again_is_live_again(following, venue):
    sim, trader = following
    sim.inject(venue, "drop_events", times=None)
    while trader.account.state is AccountState.LIVE and len(sim.orders()) < 5:
        sim.place(venue)
        await until(lambda: len(trader.live_ids()) == len(sim.orders()), 60)
    assert trader.account.state is AccountState.POLLING

    sim.clear_faults()
    sim.place(venue)
    await until(lambda: trader.account.state is AccountState.LIVE)


@pytest.mark.parametrize("venue", ["nado"])
async def test_orders_are_not_fresh_while_the_listing_of_stops_is_overdue(following, venue, monkeypatch):
    _, trader = following
    await until(lambda: trader.account.is_fresh)
    # As when a small share of the rate limit stretches the interval.
    monkeypatch.setattr(sync, "RELIST_UNSTREAMED", 300)

    await until(lambda: not trader.account.is_fresh, 60)
    assert trader.account.complete


def test_a_doubt_about_positions_is_not_cut_off_by_the_positions_that_were_read():
    long = Position(market="BTC-USDT", side="long", size=Decimal(40), account="synthetix")
    remaining = RemainingPositions([(long, Protection(Decimal(40)))] * 9, {"nado": "positions not read yet"})

    lines = still_held_lines(remaining, "text", width=78, most_lines=1)

    assert lines == [[("What is held is not known: on nado, positions not read yet.", "text")]]


def test_every_account_in_doubt_is_named_before_the_causes_are_cut_off():
    remaining = RemainingPositions(doubts={"nado": "a long cause " * 10, "htx": "positions not read yet"})

    ((text, _),) = still_held_lines(remaining, "text", width=78, most_lines=1)[0]

    assert text.startswith("What is held is not known: on nado, htx (")
