"""What an exchange's adapter never reads is not called flat or unprotected."""

import pytest

from tests.bridge.exchanges import Binance, Gate

on_binance = pytest.mark.parametrize("exchange", [Binance], indirect=True)
on_gate = pytest.mark.parametrize("exchange", [Gate], indirect=True)
SPOT = "BTC/USDT"


@on_binance
async def test_a_cancel_in_a_spot_market_does_not_know_what_is_held_there(ordertui, exchange):
    order = exchange.place("spot")

    done = await ordertui("cancel", "--id", order.id, "--yes")

    assert done.code == 0
    assert "What is held is not known" in done.err


@on_binance
async def test_asking_for_the_position_in_a_spot_market_is_incomplete(ordertui, exchange):
    done = await ordertui("positions", f"market:{SPOT}")

    assert done.code == 3


@on_binance
async def test_an_account_with_no_contracts_is_flat_only_in_what_is_read(ordertui, exchange):
    done = await ordertui("positions")

    assert done.code == 0
    assert "no positions in what is read of" in done.err


@on_gate
async def test_stops_that_are_never_read_leave_protection_unknown_and_the_exit_code_alone(ordertui, exchange):
    exchange.held = [market for market in exchange.markets if market["contract"]][:1]

    done = await ordertui("positions", "--json")

    assert done.code == 0
    assert done.json["positions"][0]["stop_size"] is None
    assert "trailing" in done.json["positions"][0]["stop_size_unknown"]
