import math
import re
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, numbered, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

_SHELVES = {"order": "futures", "planorder": "plan stop", "stoporder": "position stop"}
_OPEN_TYPES = {"isolated": 1, "cross": 2}

SPOT = Limit("spot", 300, 10)
FUTURES = Limit("futures", 20, 2, per="account")
PUBLIC_FUTURES = Limit("public futures", 20, 2)
# Every other spot endpoint weighs 1.
_SPOT_WEIGHTS = {
    "GET /api/v3/order": 2,
    "GET /api/v3/openOrders": 3,
    "GET /api/v3/allOrders": 10,
    "GET /api/v3/myTrades": 10,
    "GET /api/v3/ticker/price": 10,
}


class Mexc(Exchange):
    name, main = "mexc", "futures"
    markets = (market("BTC/USDT", "BTCUSDT"), market("BTC/USDT:USDT", "BTC_USDT"), market("ETH/USDT:USDT", "ETH_USDT"))
    shelves: ClassVar = {"spot": "BTC/USDT", **dict.fromkeys(_SHELVES.values(), "BTC/USDT:USDT")}
    not_found = ({"code": -2011, "msg": "Unknown order id"},)

    def charges(self, line, asked):
        endpoint = re.sub(r"/\d+$", "/id", line)
        if "/api/v3/" in line:
            return [Charge(SPOT, _SPOT_WEIGHTS.get(line, 1), part=endpoint)]
        return [Charge(FUTURES if "/private/" in line else PUBLIC_FUTURES, part=endpoint)]

    def over_limit(self, tally):
        if tally.limit is SPOT:
            wait = {"Retry-After": str(math.ceil(tally.resets_in))}
            return Refusal({"code": 429, "msg": "Too Many Requests"}, 429, wait)
        return Refusal({"success": False, "code": 510, "message": "Requests are too frequent"}, 200)

    @route("POST /api/v3/userDataStream")
    def listen_key(self, asked):
        return {"listenKey": "stub-listen-key"}

    @route("GET /api/v3/ticker/price")
    def last_prices(self, asked):
        return [{"symbol": market["id"], "price": "110"} for market in self.markets if market["spot"]]

    def row(self, order):
        if order.shelf == "spot":
            row = {"orderId": order.id, "side": "SELL", "type": "LIMIT", "origQty": "2", "executedQty": order.filled}
            return row | {"symbol": order.market, "price": "100", "status": order.word("NEW", "CANCELED", "FILLED")}
        state = order.word(1, 2, fired=3) if order.stop else order.word(2, 4, 3)
        row = {"symbol": order.market, "vol": 2, "state": state}
        placed_id = order.fired_as.id if order.fired_as else "0"
        if order.shelf == "position stop":
            row |= {"id": int(order.id), "orderId": order.entry.id if order.entry else "0", "placeOrderId": placed_id}
            row |= {"volType": 2 if order.whole else 1, "profitLossVolType": "SAME"}
            return row | {"positionType": 1, "stopLossPrice": 90} | order.extra

        # Side 3 opens a short, and 4 closes a long.
        row |= {"side": 3 if order.hedge == "short" else 4, "price": 100, "orderType": 1}
        row |= {"openType": _OPEN_TYPES[order.margin]}
        if order.stop:
            return row | {"id": order.id, "triggerPrice": 90, "orderId": placed_id}
        if order.carries_stop:
            row |= {"stopLossPrice": 120}
        row |= {"externalOid": f"stoporder_STOP_LOSS_{order.id}" if order.placed_by else f"_m_{order.id}"}
        return row | {"orderId": order.id, "dealVol": int(order.filled)} | order.extra

    @route("GET /api/v1/private/position/open_positions")
    def positions(self, asked):
        found = [
            {
                "symbol": held.market["id"],
                "holdVol": held.size,
                "positionType": 1 if held.side == "long" else 2,
                "openType": _OPEN_TYPES[held.margin],
                "openAvgPrice": 100,
                "liquidatePrice": 150,
            }
            for held in self.find_holdings()
        ]
        return {"success": True, "code": 0, "data": found}

    @route("GET /api/v1/contract/ticker")
    def tickers(self, asked):
        if "symbol" in asked:
            return {"success": True, "code": 0, "data": {"symbol": asked["symbol"], "lastPrice": 110}}
        found = [{"symbol": market["id"], "lastPrice": 110} for market in self.markets if market["contract"]]
        return {"success": True, "code": 0, "data": found}

    @route(r"(GET|DELETE) /api/v3/([\w/]+)")
    def spot(self, asked, method, call):
        symbol = (
            asked.get("symbol")
            if (method, call) in (("GET", "openOrders"), ("DELETE", "order/all"))
            else asked["symbol"]
        )
        ids = [asked["orderId"]] if call == "order" else None
        if call == "myTrades":
            return [
                {"orderId": x.id, "symbol": x.market, "qty": "2", "time": x.ms}
                for x in self.find("spot", symbol, "filled")
            ]
        state = "open" if call == "openOrders" else None
        found = self.remove("spot", symbol, ids) if method == "DELETE" else self.find("spot", symbol, state, ids)
        if call == "order/all":
            return {"code": 200, "msg": "success"}
        return self.row(self.one(found)) if ids else [self.row(each) for each in found]

    @route(r"(?:GET|POST) /api/v1/private/(\w*order)/([\w/]+)")
    def futures(self, asked, noun, call):
        return {"success": True, "code": 0, "data": self.contract(asked, _SHELVES[noun], call)}

    def contract(self, asked, shelf, call):
        if call == "cancel_all":
            self.remove(shelf, asked.get("symbol"))
            return None
        if call == "cancel":
            ids = [x if shelf == "futures" else x["orderId" if "plan" in shelf else "stopPlanOrderId"] for x in asked]
            return [{"orderId": each, "errorCode": 0 if self.remove(shelf, None, [each]) else 2041} for each in ids]
        if call.startswith("get/"):
            return next(map(self.row, self.find(shelf, None, None, [call.removeprefix("get/")])), None)
        # It serves 40 a page, whatever is asked.
        if call == "list/order_deals":
            found = numbered(self.find(shelf, asked["symbol"], "filled"), asked["page_num"], 40)
            return [{"orderId": each.id, "symbol": each.market, "vol": 2, "timestamp": each.ms} for each in found]
        waiting = call == "list/open_orders" or asked.get("states") == "1" or asked.get("is_finished") == "0"
        return [
            self.row(x) for x in numbered(self.find(shelf, None, "open" if waiting else None), asked["page_num"], 40)
        ]
