"""The simulator's bot makes only the fills that a venue would allow."""

from random import Random

from ordertui.sim import Simulator, activity


class AlwaysFills(Random):
    def random(self):
        return 0.999


async def test_the_bot_does_not_sell_shares_that_are_not_held(tmp_path):
    async with Simulator(tmp_path, accounts=("polymarket",)) as sim:
        sim.place("polymarket", side="sell")
        trader = sim._venues["polymarket"].trader

        activity._cancel_or_fill(trader, trader.book.resting()[0], AlwaysFills())

        assert sim.orders()[0]["state"] == "cancelled"
