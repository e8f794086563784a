"""A fill that beat a cancel is found in the exchange's records, or is said to be unchecked."""

from tests.bridge.exchanges import Binance, Bybit, Okx
from tests.bridge.exchanges.base import Refusal
from tests.bridge.test_stops_and_links import on

# The requests that read one order, the recent orders or the fills.
RECORDS = r"GET .*(/order$|history|allOrders|Trades|execution)"


@on(Binance, Okx)
async def test_fills_are_unchecked_while_no_record_of_an_order_can_be_read(ordertui, exchange):
    order = exchange.place(fills_first=True)
    exchange.refusals[RECORDS] = Refusal(*exchange.not_found)
    done = await ordertui("cancel", f"id:{order.id}", "--yes", "--json")
    assert done.json["fills_checked"] is False, done.err


@on(Bybit)
async def test_fills_are_read_to_the_last_page(ordertui, exchange):
    orders = [exchange.place(fills_first=True) for _ in range(120)]
    exchange.refusals["/v5/order/(realtime|history)"] = Refusal({"retCode": 10016, "retMsg": "Server error."}, 200)
    done = await ordertui("kill", "--yes", "--json")
    filled = {order["id"] for order in done.json["orders"] if order["filled_first"] == "2"}
    assert filled == {order.id for order in orders}, done.err
