"""The legs of an OCO end together, and neither is then a failure or an overreach."""

import pytest

from tests.bridge.exchanges import Binance
from tests.bridge.test_stops_and_links import on, place_oco, states


@on(Binance)
@pytest.mark.parametrize(
    "command", [("cancel", "market:BTC/USDT"), ("sweep", "price>0"), ("sweep", "kind:stop"), ("kill",)], ids=" ".join
)
async def test_both_legs_are_reported_as_cancelled(ordertui, exchange, command):
    limit, stop = place_oco(exchange, "spot")

    done = await ordertui(*command, "--yes", "--json")

    assert done.code == 0, done.err
    assert states(done) == {limit.id: "cancelled", stop.id: "cancelled"}
