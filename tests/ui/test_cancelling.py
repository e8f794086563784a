import json

from ordertui.core.engine.result import Exit
from ordertui.testing.trader import until
from ordertui.ui import view as view_module
from ordertui.ui.dialogs.confirm import Confirm


def ids(orders):
    return {order["id"] for order in orders}


def cancelled(sim):
    return ids(order for order in sim.orders() if order["closed_by"] == "request")


async def test_filtering_by_market_side_and_outcome_cancels_exactly_those_orders(sim, seat):
    async with seat() as s:
        await s.shows("synthetix", "nado", "htx", "predictstreet", "48 open")
        expected = set()
        for text, matches in (
            ("market:BTC*", lambda order: order["market"].startswith("BTC")),
            ("market:ETH* side:sell", lambda order: order["market"].startswith("ETH") and order["side"] == "sell"),
            ("outcome:0", lambda order: order["outcome"] == 0),
        ):
            wanted = ids(filter(matches, sim.orders()))
            expected |= wanted
            await s.filter(text)
            await s.press("a", "x")
            await s.shows(f"Cancel {len(wanted)} orders")
            await s.answer("y")
            assert (await s.settled()).exit is Exit.DONE
            assert cancelled(sim) == expected
            await s.shows(f"{len(wanted)} cancelled")


async def test_the_dialog_opens_on_no_and_ignores_an_early_yes(sim, seat):
    async with seat() as s:
        s.app.simulate_key("x")
        await until(lambda: isinstance(s.app.screen, Confirm))
        s.app.screen._raise_guard()
        s.app.simulate_key("y")
        await s.answer("enter")
        await until(lambda: s.app.dashboard.is_active)
        assert (s.app.desk.running, cancelled(sim)) == ([], set())


async def test_a_kill_needs_the_word_and_can_keep_stops(sim, seat):
    stops = ids(order for order in sim.orders() if order["kind"] not in ("limit", "twap"))
    async with seat() as s:
        await s.press("!")
        await s.shows(f"Includes {len(stops)} stop or take-profit orders")
        await s.answer("y", "enter")
        assert not s.app.desk.running
        await s.press("s", "a", "l", "l", "enter")
        await s.settled()
        assert ids(sim.orders(state="open")) == stops


async def test_a_sweep_takes_the_filter_and_an_order_placed_while_the_dialog_is_open(sim, seat):
    async with seat() as s:
        await s.filter("market:BTC-USDT")
        await s.press("X")
        await s.shows("cancelAllOrders")
        sim.place("synthetix", "BTC-USDT")
        await s.answer("y")
        await s.settled()
        assert cancelled(sim) == ids(order for order in sim.orders() if order["market"] == "BTC-USDT")


async def test_when_the_cursors_order_closes_x_does_not_fall_on_a_neighbour(sim, seat, monkeypatch):
    monkeypatch.setattr(view_module, "LINGER_SECONDS", 0.5)
    async with seat() as s:
        await s.filter("account:synthetix kind:limit")
        await s.press("down")
        order = s.table.cursor.order
        sim.place("synthetix", order.market, price=str(order.price * 2))
        await until(lambda: s.table.view.live == 49)
        assert s.table.cursor.order.id == order.id
        sim.fill("synthetix", order.id)
        await until(lambda: s.trader.state(order.id) == "filled")
        await s.press("x")
        await until(lambda: order.id not in s.shown_ids())
        await s.press("x")
        await s.shows("No order is under the cursor")
        assert (s.app.dashboard.is_active, cancelled(sim)) == (True, set())


async def test_marks_hidden_by_the_filter_are_left_out_and_the_dialog_says_so(sim, seat):
    async with seat() as s:
        await s.filter("account:nado")
        await s.press("a")
        await s.filter("account:htx")
        await s.press("x")
        await s.shows("Nothing to cancel. 12 marked orders hidden by the filter")
        await s.filter("side:buy")
        buys = ids(order for order in sim.orders("nado") if order["side"] == "buy")
        await s.press("x")
        await s.shows(f"{12 - len(buys)} marked orders hidden by the filter: left out")
        await s.answer("y")
        await s.settled()
        assert cancelled(sim) == buys


async def test_a_fill_that_beat_the_cancel_stays_on_screen_until_dismissed(sim, seat):
    order = sim.place("nado", "BTC-PERP", size="0.2", client_id="77")
    sim.inject("nado", "fill_first", ids=[order["id"]])
    async with seat() as s:
        await s.filter("client:77")
        await s.press("x")
        await s.answer("y")
        await s.settled()
        await s.shows("1 FILLED FIRST (0.2 BTC-PERP)", "dismiss")
        await s.press("r")
        await s.shows("Results: cancel 1 order", "FILLED FIRST 0.2")
        await s.press("escape")
        await until(lambda: "dismiss" not in s.text)


async def test_an_unknown_outcome_is_bannered_and_a_repeat_merges(sim, seat):
    async with seat() as s:
        await s.filter("account:predictstreet")
        sim.inject("predictstreet", "server_error", on="any", times=None)
        await s.press("x")
        await s.answer("y")
        await until(lambda: s.app.dashboard.is_active)
        await s.press("x")
        await s.shows("1 order already being cancelled")
        await s.shows("1 order UNKNOWN: a cancel may or may not have landed")


async def test_the_dialog_offers_the_sweep_when_ids_would_be_slow(sim, seat):
    for _ in range(250):
        sim.place("nado", "BTC-PERP")
    async with seat() as s:
        await s.filter("market:BTC-PERP")
        await s.press("a", "x")
        await s.shows("about 20s at the rate limit", "press w")
        await s.answer("w")
        await s.answer("y")
        await s.settled()
        assert {each["action"] for each in sim.requests if each["kind"] in ("cancel", "sweep")} == {
            "cancel_product_orders"
        }


async def test_a_required_reason_is_asked_first_and_shows_in_the_history_and_its_export(sim, seat, tmp_path):
    sim.config_path.write_text("require_reason = true\n" + sim.config_path.read_text())
    async with seat() as s:
        await s.filter("account:synthetix")
        await s.press("x", "enter")
        await s.shows("Why?")
        await s.press(*"drill", "enter")
        await s.answer("y")
        await s.settled()
        await s.press("h")
        await s.shows("History", "drill", "cancel 1 order: 1 cancelled")
        await s.press("J", "C", "enter")
        await s.shows(next(iter(cancelled(sim))))
    assert json.loads(next(tmp_path.glob("history-*.json")).read_text())["interventions"][0]["reason"] == "drill"
    assert "drill" in next(tmp_path.glob("history-*.csv")).read_text()


async def test_read_only_mode_opens_no_dialog(seat):
    async with seat(read_only=True) as s:
        for key in "xX!":
            await s.press(key)
            await s.shows("READ-ONLY", "Read-only mode: nothing can be cancelled")
            assert s.app.dashboard.is_active
