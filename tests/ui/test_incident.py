"""An incident on the screen: who is quoting, what is held, and keeping the book clear."""

from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import Trader


def open_ids(sim, prefix=""):
    return {order["id"] for order in sim.orders(state="open") if (order["client_id"] or "").startswith(prefix)}


async def test_find_the_runaway_bot_hold_it_see_what_filled_and_let_go(sim, seat):
    others = open_ids(sim)
    async with seat(size=(80, 24)) as s:
        for number in range(25):
            sim.place("synthetix", "BTC-USDT", "buy", size="1", client_id=f"loop-{number}")
        await s.shows("73 open")
        await s.press("w")
        await s.shows("Who is quoting", ">loop-*")
        await s.press("enter")
        assert set(s.shown_ids()) == open_ids(sim, "loop-")
        await s.press("H")
        await s.shows("Sweep and hold 10m: client:loop-* (25 orders now)", "not a")
        await s.answer("y")
        await s.shows("HOLD client:loop-*", "25 removed", "z lets go")

        sim.inject("synthetix", "fill_first")
        sim.place("synthetix", "BTC-USDT", "buy", size="2", client_id="loop-late")
        others |= {sim.place("synthetix", "BTC-USDT", "buy", client_id="mm-1")["id"]}
        await s.shows("1 FILLED FIRST (2 BTC-USDT)")
        await s.press("r")
        await s.shows("hold, so far")
        await s.press("z")
        await s.shows("sweep and hold 26 orders: 1 FILLED FIRST", "Still held: LONG")
        assert ("HOLD" in s.text, open_ids(sim)) == (False, others)

        after = sim.place("synthetix", "BTC-USDT", "buy", client_id="loop-after")
        await s.shows("Still quoting", "H holds")
        assert after["id"] in open_ids(sim)


async def test_the_pane_shows_stops_and_resting_orders_and_enter_filters_to_the_market(sim, seat):
    for order in sim.orders("synthetix", state="open"):
        sim.cancel("synthetix", order["id"])
    sim.position("synthetix", "ETH-USDT", "long", "1000")
    own = {
        sim.place("synthetix", "ETH-USDT", side, kind, size=size)["id"]
        for side, kind, size in (("sell", "stop", "400"), ("buy", "limit", "500"), ("sell", "limit", "1200"))
    }
    async with seat(size=(80, 24)) as s:
        await s.press("P")
        await s.shows("LONG", "40%", "buys filled: LONG 1,500", "sells filled: SHORT 200")
        await s.press("enter")
        assert set(s.shown_ids()) == own
        await s.press("X")
        await s.shows("leaves LONG 1,000 ETH-USDT on synthetix", "with no stop")


async def test_positions_that_cannot_be_read_are_never_shown_as_flat(sim, seat):
    sim.inject("nado", "server_error", on="positions", times=None)
    async with seat() as s:
        await s.press("P")
        await s.shows("on nado, positions could not be read")


async def test_a_read_only_supervisor_sees_anothers_hold_and_its_result_and_cannot_hold(sim, seat, tmp_path):
    other = Trader(sim.config_path, tmp_path / "journal.jsonl")
    async with seat(size=(80, 24), read_only=True) as s:
        try:
            assert await other.read() is None
            request = Request(Action.SWEEP, Filter.parse("account:synthetix"), hold=600)
            hold = other.desk.hold(other.desk.plan(request), "bad feed")
            await s.shows("hold account:synthetix until", "left, 12 removed", "bad feed")
            await s.press("z")
            await s.shows("holding nothing")
            await s.press("H")
            await s.shows("Read-only mode: nothing can be cancelled")
            assert s.app.dashboard.is_active
            hold.stop()
            await s.shows("ENDED", "sweep and hold 12 orders: 12 cancelled")
        finally:
            await other.desk.close()


async def test_a_narrow_table_keeps_the_kind_beside_sizes_of_any_scale(sim, seat):
    sim.place("htx", "BTC-USD", size="4750000", price="96000.5")
    sim.place("nado", "BTC-PERP", size="0.00345")
    async with seat(size=(80, 24)) as s:
        await s.shows("Kind", "trail", "4,750,000 cont")


async def test_the_banner_says_when_a_hold_is_not_holding(sim, seat):
    sim.inject("synthetix", "server_error", on="write", times=None)
    async with seat(size=(80, 24)) as s:
        desk = s.app.desk
        desk.hold(desk.plan(Request(Action.SWEEP, Filter.parse("account:synthetix"), hold=600)))

        await s.shows("NOT HELD on synthetix", "cancels are not working")


async def test_a_supervisor_sees_that_anothers_hold_is_not_holding(sim, seat, tmp_path):
    sim.inject("synthetix", "server_error", on="write", times=None)
    other = Trader(sim.config_path, tmp_path / "journal.jsonl")
    async with seat(size=(80, 24), read_only=True) as s:
        try:
            await other.read()
            other.desk.hold(other.desk.plan(Request(Action.SWEEP, Filter.parse("account:synthetix"), hold=600)))

            await s.shows("NOT HELD on synthetix")
        finally:
            await other.desk.close()
