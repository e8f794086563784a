"""What every adapter must do on a venue that behaves."""

from decimal import Decimal

import pytest

from ordertui.core.engine.result import Exit
from ordertui.core.orders.order import STOP_KINDS
from ordertui.testing.rig import Rig
from ordertui.testing.trader import Trader, WithTrader, states, until

either_way = pytest.mark.parametrize("live", [True, False], ids=["dashboard", "command-line"])


async def connect(trader: Trader, live: bool) -> None:
    """Follow the account as the dashboard does if `live`, or else list it once as the command line does."""
    if live:
        await trader.follow()
    else:
        assert await trader.read() is None


def half_of(rig: Rig, order_id: str) -> str:
    """Half of the order's size, in the form that `Rig.fill` takes."""
    order = next(order for order in rig.orders() if order["id"] == order_id)
    half = Decimal(order["size"]) / 2
    return f"{half:f}"


@pytest.mark.asyncio
class AdapterContract(WithTrader):
    """The tests that every adapter must pass. A subclass provides a fixture named `rig`."""

    async def test_lists_every_page_and_family_exactly(self, rig: Rig, trader: Trader) -> None:
        ids = [*rig.place_many(130), *rig.place_many(4 * len(rig.kinds), rig.kinds)]
        rig.fill(ids[0], half_of(rig, ids[0]))
        assert await trader.read() is None
        orders = trader.orders()
        assert orders.keys() == set(ids)
        for truth in rig.orders():
            order = orders[truth["id"]]
            assert order.market == truth["market"]
            assert order.side == truth["side"]
            assert order.kind == truth["kind"]
            assert order.size == Decimal(truth["size"])
            assert order.filled == Decimal(truth["filled"])
            assert order.price == (Decimal(truth["price"]) if truth["price"] else None)

    async def test_an_empty_account_is_complete_and_says_whose_it_is(self, trader: Trader) -> None:
        assert await trader.read() is None
        assert trader.account.complete
        assert trader.account.identity
        assert not trader.orders()

    async def test_follows_placements_fills_and_cancels(self, rig: Rig, trader: Trader) -> None:
        await trader.follow()
        ids = rig.place_many(3)
        part, whole, pulled = ids
        await until(lambda: trader.live_ids() == set(ids))
        rig.fill(part, half_of(rig, part))
        rig.fill(whole)
        rig.cancel(pulled)
        await until(lambda: trader.live_ids() == {part} and trader.state(whole) == "filled")
        await until(lambda: trader.orders()[part].filled == Decimal(half_of(rig, part)))
        assert trader.state(pulled) in ("cancelled", "closed")

    @either_way
    async def test_cancels_the_chosen_orders_and_no_others(self, rig: Rig, trader: Trader, live: bool) -> None:
        ids = rig.place_many(4 * len(rig.kinds), rig.kinds)
        await connect(trader, live)
        targets = set(ids[::4]) | set(ids[1::4])
        result = await trader.cancel(targets)
        assert states(result) == dict.fromkeys(targets, "cancelled")
        assert result.exit is Exit.DONE
        assert rig.open_ids() == set(ids) - targets

    async def test_cancels_more_than_one_batch(self, rig: Rig, trader: Trader) -> None:
        spared, *targets = rig.place_many(125)
        await connect(trader, live=False)
        assert states(await trader.cancel(targets)) == dict.fromkeys(targets, "cancelled")
        assert rig.open_ids() == {spared}

    @either_way
    async def test_a_fill_after_the_preview_is_reported_with_its_size(
        self, rig: Rig, trader: Trader, live: bool
    ) -> None:
        ids = rig.place_many(3)
        whole, part, untouched = ids
        await connect(trader, live)
        plan = trader.plan_cancel(ids)
        rig.fill(whole)
        rig.fill(part, half_of(rig, part))
        result = await trader.desk.start(plan).finished
        assert states(result) == {whole: "filled", part: "cancelled", untouched: "cancelled"}
        filled = {outcome.order.id: outcome.filled_first for outcome in result.outcomes}
        assert filled == {order["id"]: Decimal(order["filled"]) for order in rig.orders()}
        assert result.exit is Exit.FILLED_FIRST

    @pytest.mark.parametrize("by", [("market",), ("side",), ("market", "side")], ids="+".join)
    async def test_a_sweep_clears_its_scope_and_no_more(self, rig: Rig, trader: Trader, by: tuple[str, ...]) -> None:
        ids = rig.place_many(4 * len(rig.kinds), rig.kinds)
        scope = {key: rig.orders()[0][key] for key in by}
        in_scope = {order["id"] for order in rig.orders() if all(order[key] == scope[key] for key in by)}
        result = await trader.sweep(" ".join(f'{key}:"{value}"' for key, value in scope.items()))
        assert states(result) == dict.fromkeys(in_scope, "cancelled")
        assert result.exit is Exit.DONE
        assert rig.open_ids() == set(ids) - in_scope

    async def test_a_sweep_of_a_misspelt_market_removes_nothing(self, rig: Rig, trader: Trader) -> None:
        ids = rig.place_many(4 * len(rig.kinds), rig.kinds)
        result = await trader.sweep(f'market:"{rig.markets[0]}X"')
        assert result.exit == Exit.INCOMPLETE
        assert states(result) == {}
        assert rig.open_ids() == set(ids)

    @either_way
    async def test_a_kill_clears_every_family(self, rig: Rig, trader: Trader, live: bool) -> None:
        ids = rig.place_many(4 * len(rig.kinds), rig.kinds)
        if live:
            await trader.follow()
        result = await trader.sweep("")
        assert states(result) == dict.fromkeys(ids, "cancelled")
        assert result.exit is Exit.DONE
        assert not rig.open_ids()

    async def test_a_kill_can_keep_stops(self, rig: Rig, trader: Trader) -> None:
        rig.place_many(4 * len(rig.kinds), rig.kinds)
        stops = {order["id"] for order in rig.orders() if order["kind"] in STOP_KINDS}
        result = await trader.sweep("", keep_stops=True)
        assert result.exit is Exit.DONE
        assert rig.open_ids() == stops
