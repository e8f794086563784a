from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

# These are buckets. A window as long as each takes to refill is the stricter of the two.
MATCHING = Limit("matching engine", 20, 4, per="account")
CANCEL_ALL = Limit("cancel all", 20, 4, per="account")
READS = Limit("reads", 100, 5, per="account")
PUBLIC = Limit("public", 100, 5)


class Deribit(Exchange):
    name, main = "deribit", "BTC"
    markets = (
        market("BTC/USD:BTC", "BTC-PERPETUAL", contractSize=10, settleId="BTC"),
        market("ETH/USD:ETH", "ETH-PERPETUAL", settleId="ETH"),
        market("SOL/USDC:USDC", "SOL_USDC-PERPETUAL", contractSize=0.1, settleId="USDC"),
    )
    shelves: ClassVar = {
        "BTC": "BTC/USD:BTC",
        "ETH": "ETH/USD:ETH",
        "USDC": "SOL/USDC:USDC",
        "USDC stop": "SOL/USDC:USDC",
    }
    not_found = ({"error": {"code": 11044, "message": "not_open_order"}},)

    def charges(self, line, asked):
        if "/public/" in line:
            return [Charge(PUBLIC)]
        if line.endswith("/cancel_all"):
            return [Charge(CANCEL_ALL)]
        return [Charge(MATCHING if "/cancel" in line else READS)]

    def over_limit(self, tally):
        return Refusal({"error": {"code": 10028, "message": "too_many_requests"}}, 429)

    @route("GET /api/v2/public/get_book_summary_by_currency")
    def tickers(self, asked):
        listed = [market for market in self.markets if market["base"] == asked["currency"]]
        return [{"instrument_name": market["id"], "last": 110} for market in listed]

    def wrap(self, data):
        return {"jsonrpc": "2.0", "result": data}

    def row(self, order):
        row = {"order_id": order.id, "instrument_name": order.market, "direction": "sell", "amount": 2.0}
        waiting = "untriggered" if order.stop or order.dormant else "open"
        row |= {"order_state": order.word(waiting, "cancelled", "filled", "triggered")} | self.link_fields(order)
        if order.stop:
            return row | {"order_type": "stop_market", "price": "market_price", "trigger_price": 90.0}
        row |= {"order_type": "limit", "price": 100.0, "filled_amount": float(order.filled)}
        if order.placed_by:
            row |= {"order_type": "stop_limit", "triggered": True, "trigger_order_id": order.placed_by.id}
        return row | order.extra

    def link_fields(self, order):
        """Each of these is present only where it applies."""
        fields = {}
        if secondary_ids := [other.id for other in self.orders if other.entry is order]:
            fields["oto_order_ids"] = secondary_ids
        if order.entry:
            fields["is_secondary_oto"] = True
        if order.oco:
            fields["oco_ref"] = order.oco
        return fields

    @route(r"GET /api/v2/private/(\w+)")
    def private(self, asked, call):
        match call:
            case "get_open_orders":
                return [self.row(each) for each in self.find()]
            case "get_order_state":
                return self.row(self.one(self.find(state=None, ids=[asked["order_id"]])))
            case "get_user_trades_by_currency_and_time":
                found = self.find(asked["currency"], state="filled")
                return {
                    "trades": [
                        {"order_id": x.id, "instrument_name": x.market, "amount": 2.0, "timestamp": x.ms} for x in found
                    ]
                }
            case "cancel":
                return self.row(self.one(self.remove(ids=[asked["order_id"]])))
        gone = self.remove(market={"cancel_all": None, "cancel_all_by_instrument": asked.get("instrument_name")}[call])
        return [{"type": "limit", "result": [*map(self.row, gone)]}] if asked.get("detailed") == "true" else len(gone)
