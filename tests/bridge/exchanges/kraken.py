import json
import time
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

# The counter holds 15 and falls by 0.33 a second. These windows allow no more than that does.
COUNTER = Limit("counter", 15, 15.2, per="account")
COUNTER_IN_A_MINUTE = Limit("counter in a minute", 20, 60.7, per="account")
PUBLIC = Limit("public", 5, 5)
_COUNTS = {"TradesHistory": 2, "CancelOrder": 0, "CancelOrderBatch": 0}


class Kraken(Exchange):
    name, main = "kraken", "book"
    markets = (market("BTC/USD", "XXBTZUSD", altname="XBTUSD"), market("ETH/USD", "XETHZUSD", altname="ETHUSD"))
    shelves: ClassVar = {"book": "BTC/USD", "stop": "BTC/USD"}
    not_found = ({"error": ["EOrder:Unknown order"]}, 200)

    def charges(self, line, asked):
        if "/public/" in line:
            return [Charge(PUBLIC)]
        count = _COUNTS.get(line.rpartition("/")[2], 1)
        return [Charge(COUNTER, count), Charge(COUNTER_IN_A_MINUTE, count)] if count else []

    def over_limit(self, tally):
        return Refusal({"error": ["EAPI:Rate limit exceeded"]}, 200)

    @route("POST /0/private/GetWebSocketsToken")
    def a_socket_token(self, asked):
        """Its name sorts before that of the route for every other private call."""
        return {"token": "stub-token", "expires": 900}

    @route("GET /0/public/Ticker")
    def tickers(self, asked):
        return {market["id"]: {"c": ["110", "1"]} for market in self.markets}

    def wrap(self, data):
        return {"error": [], "result": data}

    def fire(self, stop, shelf=None):
        stop.placed_by = stop
        return stop

    def rows(self, found):
        def row(order):
            # A stop that has fired rests on the book under its own id and type.
            prices = ("stop-loss-limit", "90", "100") if order.stop else ("limit", "100", "0")
            terms = dict(zip(("ordertype", "price", "price2"), prices, strict=True))
            terms |= {"pair": order.market[1:].replace("Z", ""), "type": "sell"}
            terms |= {"close": "close position @ stop loss 120" if order.carries_stop else ""}
            return {
                "descr": terms,
                "status": order.word("pending" if order.dormant else "open", "canceled", "closed"),
                "misc": "stopped" if order.placed_by else "",
                "vol": "2",
                "vol_exec": order.filled,
            }

        return {each.id: row(each) for each in found}

    def since(self, asked, state):
        return [x for x in self.find(state=state) if x.changed > float(asked["start"])][int(asked["ofs"]) :][:50]

    @route(r"POST /0/private/(\w+)")
    def private(self, asked, call):
        match call:
            case "OpenOrders":
                return {"open": self.rows(self.find())}
            case "ClosedOrders":
                return {"closed": self.rows(self.since(asked, "ended"))}
            case "QueryOrders":
                ids = asked["txid"].split(",")
                assert len(ids) <= 50
                return self.rows(self.find(state=None, ids=ids))
            case "TradesHistory":
                found = self.since(asked, "filled")
                return {
                    "trades": {
                        f"T{x.id}": {"ordertxid": x.id, "pair": x.market, "vol": "2", "time": x.changed} for x in found
                    }
                }
            case "CancelOrder":
                self.one(self.remove(ids=[asked["txid"]]))
                return {"count": 1}
            case "CancelOrderBatch":
                return {"count": len(self.remove(ids=asked["orders"]))}
        assert call == "CancelAll"
        return {"count": len(self.remove())}


COST = Limit("cost", 500, 10, per="account")
_COSTS = {"cancelorder": 10, "cancelallorders": 25, "openorders": 2, "openpositions": 2, "orders/status": 1}


class KrakenFutures(Exchange):
    name, main = "krakenfutures", "book"
    markets = (market("BTC/USD:USD", "PF_XBTUSD"), market("ETH/USD:USD", "PF_ETHUSD"))
    shelves: ClassVar = {"book": "BTC/USD:USD", "stop": "BTC/USD:USD"}

    def charges(self, line, asked):
        path = line.partition("/api/v3/")[2]
        if path == "batchorder":
            return [Charge(COST, 9 + len(json.loads(asked["json"])["batchOrder"]))]
        if path == "fills":
            return [Charge(COST, 25 if "lastFillTime" in asked else 2)]
        return [Charge(COST, _COSTS[path])] if path in _COSTS else []

    def over_limit(self, tally):
        return Refusal({"result": "error", "error": "apiLimitExceeded"}, 429)

    def wrap(self, data):
        return {"result": "success"} | data

    def terms(self, order):
        return {"symbol": order.market, "side": "sell", "limitPrice": 100} | ({"stopPrice": 90} if order.stop else {})

    def event(self, order):
        inner = self.terms(order) | {
            "orderId": order.id,
            "type": "stp" if order.stop else "lmt",
            "quantity": 2,
            "filled": 0,
        }
        return {"type": "CANCEL", "uid": order.id, "order": inner}

    def has_status(self, order):
        """Kraken gives the status of orders that are open, or that were filled or cancelled in the last 5 seconds."""
        return order.state == "open" or order.changed > time.time() - 5

    def cancel(self, order_id):
        gone = self.remove(ids=[order_id])
        return {
            "order_id": order_id,
            "status": "cancelled" if gone else "filled",
            "orderEvents": [*map(self.event, gone)],
        }

    @route(r"(?:GET|POST) /derivatives/api/v3/([\w/]+)")
    def private(self, asked, call):
        match call:
            case "openorders":
                sizes = {"unfilledSize": 2, "filledSize": 0, "status": "untouched"}
                kinds = {x: {"order_id": x.id, "orderType": "stop" if x.stop else "lmt"} for x in self.find()}
                return {"openOrders": [self.terms(order) | sizes | kind for order, kind in kinds.items()]}
            case "orders/status":
                ids = [asked["orderIds"]] if isinstance(asked["orderIds"], str) else asked["orderIds"]
                inner = {
                    x: self.event(x)["order"] | {"type": "ORDER", "filled": int(x.filled)}
                    for x in self.find(state=None, ids=ids)
                    if self.has_status(x)
                }
                return {
                    "orders": [
                        {"order": row, "status": x.word("ENTERED_BOOK", "CANCELLED", "FULLY_EXECUTED")}
                        for x, row in inner.items()
                    ]
                }
            case "fills":
                return {
                    "fills": [
                        {"order_id": x.id, "symbol": x.market, "size": 2, "fillTime": x.iso}
                        for x in self.find(state="filled")
                    ]
                }
            case "cancelorder":
                return {"cancelStatus": self.cancel(asked["order_id"])}
            case "batchorder":
                return {
                    "batchStatus": [self.cancel(each["order_id"]) for each in json.loads(asked["json"])["batchOrder"]]
                }
        assert call == "cancelallorders"
        gone = self.remove(market=asked.get("symbol"))
        result = {"cancelledOrders": [{"order_id": each.id} for each in gone], "orderEvents": [*map(self.event, gone)]}
        return {"cancelStatus": result | {"status": "cancelled" if gone else "noOrdersToCancel"}}
