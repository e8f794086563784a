"""Kraken Futures forgets an order 5 s after it ends. From then on, only the account's fills know of it."""

import time

import pytest

from ordertui.testing.trader import until
from tests.bridge.exchanges.kraken import KrakenFutures

pytestmark = pytest.mark.parametrize("exchange", [KrakenFutures], indirect=True)


async def test_a_fill_while_the_preview_is_open_is_reported(ordertui, exchange):
    order = exchange.place()
    command = ordertui("cancel", "--id", order.id, "--json", answer="y", thinking=6)
    await until(lambda: "Cancel 1 order" in command.err)
    order.state = "filled"
    order.changed = time.time()

    done = await command

    assert done.code == 4, done.err
    (outcome,) = done.json["orders"]
    assert outcome["state"] == "filled"
    assert outcome["filled_first"] == "2"


async def test_an_id_that_filled_half_an_hour_ago_is_reported_as_filled(ordertui, exchange):
    order = exchange.place(state="filled", changed=time.time() - 1800)

    done = await ordertui("cancel", "--id", order.id, "--yes", "--json")

    assert done.code == 4, done.err
    (outcome,) = done.json["orders"]
    assert outcome["state"] == "filled"
    assert outcome["filled_first"] == "2"
