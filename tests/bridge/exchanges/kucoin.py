import math
import re
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, numbered, older, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

SPOT = Limit("spot", 4000, 30, per="account", window="first request")
FUTURES = Limit("futures", 2000, 30, per="account", window="first request")
MANAGEMENT = Limit("management", 2000, 30, per="account", window="first request")
UNIFIED = Limit("unified", 200, 3, per="account", window="first request")
PUBLIC = Limit("public", 2000, 30, window="first request")
# From KuCoin's API specification, by a pattern for the request without its "/api". The first match counts.
_FUTURES_WEIGHTS = {
    "DELETE /v1/orders": 800,
    "DELETE /v3/orders": 10,
    "DELETE /v1/orders/.+": 1,
    "DELETE /v1/stopOrders": 15,
    "GET /v1/(orders|positions)": 2,
    "GET /v1/(orders/.+|fills)": 5,
    "GET /v1/stopOrders": 6,
    "POST /v1/bullet-private": 10,
}
_SPOT_WEIGHTS = {
    "GET /v1/hf/accounts/opened|DELETE /v1/hf/orders/cancelAll": 30,
    "DELETE /v1/hf/orders/.+": 1,
    "(GET|DELETE) /v1/hf/.*|GET /v1/orders.*|DELETE /v3/hf/margin/orders/.+": 2,
    "GET /v3/hf/margin/(order/active/symbols|orders/active)": 4,
    "GET /v3/hf/margin/orders/done|GET /v1/fills|POST /v1/bullet-private": 10,
    "GET /v3/hf/margin/(orders/.+|fills)|DELETE /v3/hf/margin/orders": 5,
    "DELETE /v1/orders": 20,
    "GET /v1/stop-order|GET /v3/hf/margin/stop-orders": 8,
    "DELETE /v1/orders/.+|.*stop-order/.+": 3,
}
_PUBLIC_WEIGHTS = {
    "GET /v1/market/allTickers|GET /ua/v./market/ticker": 15,
    "GET /v1/allTickers": 5,
    "GET /v1/contracts/active": 3,
}
# The specification leaves out the unified account, so these rest on ccxt.
_MANAGEMENT_WEIGHTS = {"GET /ua/v./account/mode": 30}
_UNIFIED_WEIGHTS = {"POST /ua/.*/cancel-all": 20, "POST /ua/.*/cancel": 1, "GET /ua/.*/position/.*": 3, "GET /ua/.*": 4}


def _position_fields(order):
    return {"marginMode": order.margin.upper(), "positionSide": (order.hedge or "both").upper()}


def _position(held):
    side = held.side if held.hedged else "both"
    return {"symbol": held.market["id"], "marginMode": held.margin.upper(), "positionSide": side.upper()}


class Kucoin(Exchange):
    """A high-frequency account."""

    name, main, high_frequency = "kucoin", "futures", True
    markets = (market("BTC/USDT", "BTC-USDT"), market("BTC/USDT:USDT", "XBTUSDTM"), market("ETH/USDT:USDT", "ETHUSDTM"))
    shelves: ClassVar = {
        **dict.fromkeys(
            ("TRADE", "TRADE stop", "MARGIN_TRADE", "MARGIN_TRADE stop", "MARGIN_ISOLATED_TRADE"), "BTC/USDT"
        ),
        **dict.fromkeys(("futures", "futures stop"), "BTC/USDT:USDT"),
    }
    not_found = ({"code": "400100", "msg": "order_not_exist_or_not_allow_to_cancel"},)

    def charges(self, line, asked):
        tables = [(PUBLIC, _PUBLIC_WEIGHTS), (MANAGEMENT, _MANAGEMENT_WEIGHTS), (UNIFIED, _UNIFIED_WEIGHTS)]
        if self._is_for_futures(line, asked):
            tables.append((FUTURES, _FUTURES_WEIGHTS))
        tables.append((SPOT, _SPOT_WEIGHTS))
        for limit, weights in tables:
            for pattern, weight in weights.items():
                if re.fullmatch(pattern, line.replace("/api", "", 1)):
                    return [Charge(limit, weight)]
        return []

    def _is_for_futures(self, line, asked):
        """KuCoin's two hosts have paths in common, and here they are one host. Spot requests name a `tradeType`."""
        named_orders = self.find(state=None, ids=[line.rpartition("/")[2]])
        if named_orders:
            return named_orders[0].shelf.startswith("futures")
        return "tradeType" not in asked

    def usage_headers(self, tally):
        return {
            "gw-ratelimit-limit": str(tally.limit.weight),
            "gw-ratelimit-remaining": str(tally.left),
            "gw-ratelimit-reset": str(math.ceil(tally.resets_in * 1000)),
        }

    def over_limit(self, tally):
        return Refusal({"code": "429000", "msg": "Too Many Requests"}, 429)

    def wrap(self, data):
        return {"code": "200000", "data": data}

    def row(self, order):
        row = {"id": order.id, "symbol": order.market, "type": "limit", "side": "sell", "price": "100", "size": "2"}
        if order.shelf.startswith("futures"):
            return row | self.futures_fields(order)
        if order.stop and order.state == "open":
            return row | {"stop": "loss", "stopPrice": "90", "status": "NEW"}
        return row | {
            "active": order.state == "open",
            "dealSize": order.filled,
            "cancelExist": order.state == "cancelled",
        }

    def futures_fields(self, order):
        fields = {
            "isActive": order.state == "open",
            "filledSize": order.filled,
            "cancelExist": order.state == "cancelled",
            "stop": "",
            "stopTriggered": order.placed_by is not None,
            "closeOrder": order.whole,
            **_position_fields(order),
        }
        if order.stop or order.placed_by:
            fields |= {"stop": "down", "stopPrice": "90"}
        if order.whole:
            fields |= {"size": 0}
        return fields

    def fire(self, stop, shelf=None):
        """A futures stop moves to the book under the same id."""
        placed = super().fire(stop, shelf)
        placed.id = stop.id
        return placed

    @route("GET /api/v1/market/allTickers")
    def spot_tickers(self, asked):
        return {"ticker": [{"symbol": market["id"], "last": "110"} for market in self.markets if market["spot"]]}

    @route("GET /api/v1/(?:contracts/active|allTickers)")
    def futures_tickers(self, asked):
        contracts = [market for market in self.markets if market["contract"]]
        return [{"symbol": market["id"], "lastTradePrice": 110, "price": "110"} for market in contracts]

    @route("POST /api/v1/bullet-private")
    def socket_token(self, asked):
        raise Refusal({"code": "500000", "msg": "this stub has no streams"})

    @route("DELETE /api/v3/orders")
    def cancel_futures_in_one_market(self, asked):
        return {"cancelledOrderIds": [order.id for order in self.remove("futures", asked["symbol"])]}

    @route("GET /api/v1/positions")
    def positions(self, asked):
        prices = {"avgEntryPrice": 100, "markPrice": 110, "liquidationPrice": 150}
        return [_position(held) | prices | {"currentQty": held.signed_size} for held in self.find_holdings()]

    def page(self, found, number):
        """It serves 50 a page, whatever is asked."""
        return {"totalPage": -(-len(found) // 50), "items": [self.row(each) for each in numbered(found, number, 50)]}

    def trades(self, shelf, market=None):
        found = self.find(shelf, market, "filled")
        rows = [
            {"orderId": x.id, "symbol": x.market, "size": 2, "createdAt": x.ms, "executionTime": x.ms * 10**6}
            for x in found
        ]
        return {"totalPage": 1, "items": rows}

    @route(r"GET /api/ua/v\d/account/mode")
    def mode(self, asked):
        return {"selfAccountMode": "CLASSIC"}

    @route("GET /api/v1/hf/accounts/opened")
    def migrated(self, asked):
        return self.high_frequency

    @route(r"(GET|DELETE) /api/v\d/hf/(margin/)?(orders?|fills)(?:/([\w/]+))?")
    def fast(self, asked, method, margin, noun, call):
        shelf = asked.get("tradeType", r"MARGIN\w+") if margin else "TRADE"
        if call == "active/symbols":
            return {"symbols": sorted({each.market for each in self.find(shelf)})}
        symbol = None if call == "cancelAll" else asked["symbol"]
        if noun == "fills":
            return self.trades(shelf, symbol)
        if call == "active":
            return [self.row(each) for each in self.find(shelf, symbol)] or None
        if call == "done":
            page = older(self.find(shelf, symbol, "ended"), asked.get("lastId"), asked["limit"])
            return {"items": [self.row(each) for each in page], "lastId": page and page[-1].id}
        if method == "GET":
            return self.row(self.one(self.find(shelf, symbol, None, [call])))
        if call in (None, "cancelAll"):
            self.remove(shelf, symbol)
            return "success"
        return {"orderId": self.one(self.remove(shelf, symbol, [call])).id}

    @route(r"(GET|DELETE) /api/v\d/(orders|stopOrders|stop-order|hf/margin/stop-orders?)(?:/([\w-]+))?")
    def classic(self, asked, method, noun, call):
        order_id = asked.get("orderId") or (call if call != "cancel" else None)
        shelf = asked.get("tradeType", "futures") + " stop" * (noun != "orders")
        shelf = ("futures.*|TRADE" if noun == "orders" else ".*TRADE stop") if order_id else shelf
        if method == "DELETE":
            gone = self.remove(shelf, asked.get("symbol"), order_id and [order_id])
            return {"cancelledOrderIds": [self.one(gone).id] if order_id else [each.id for each in gone]}
        if order_id:
            return self.row(self.one(self.find(shelf, None, None, [order_id])))
        return self.page(
            self.find(shelf, None, "ended" if asked.get("status") == "done" else "open"), asked["currentPage"]
        )

    @route("GET /api/v1/fills")
    def fills(self, asked):
        return self.trades(asked.get("tradeType", "futures"))


class ClassicKucoin(Kucoin):
    main, high_frequency = "TRADE", False
    markets = (market("BTC/USDT", "BTC-USDT"), market("ETH/USDT", "ETH-USDT"))
    shelves = dict.fromkeys(("TRADE", "TRADE stop"), "BTC/USDT")


class UnifiedKucoin(Kucoin):
    main = "FUTURES"
    shelves: ClassVar = {
        "SPOT": "BTC/USDT",
        "MARGIN": "BTC/USDT",
        "FUTURES": "BTC/USDT:USDT",
        "FUTURES stop": "BTC/USDT:USDT",
    }

    def row(self, order):
        row = {"orderId": order.id, "symbol": order.market, "orderType": "LIMIT", "side": "SELL", "price": "100"}
        sizes = {"size": "2", "sizeUnit": "UNIT", "filledSize": order.filled}
        links = {
            "triggerPrice": "90" if order.stop else "",
            "slTriggerPrice": "120" if order.carries_stop else "",
            "triggerOrderId": order.placed_by.id if order.placed_by else "",
        }
        return row | sizes | links | _position_fields(order) | {"status": order.word(0 if order.stop else 2, 5, 3, 1)}

    def fire(self, stop, shelf=None):
        """The order that a stop places has an id of its own."""
        return Exchange.fire(self, stop, shelf)

    @route(r"GET /api/ua/v\d/unified/position/open-list")
    def positions(self, asked):
        prices = {"entryPrice": "100", "markPrice": "110", "liquidationPrice": "150"}
        return [_position(held) | prices | {"size": str(held.signed_size)} for held in self.find_holdings()]

    @route(r"GET /api/ua/v\d/account/mode")
    def mode(self, asked):
        return {"selfAccountMode": "UNIFIED"}

    @route(r"(?:GET|POST) /api/ua/v\d/unified/order/([\w-]+)")
    def unified(self, asked, call):
        shelf = asked["tradeType"] + {"NORMAL": "", "ADVANCED": " stop", None: ".*"}[asked.get("orderFilter")]
        match call:
            case "open-list":
                return self.page(self.find(shelf, asked.get("symbol")), asked["pageNumber"])
            case "history":
                return {"items": [self.row(each) for each in self.find(shelf, asked["symbol"], "ended")]}
            case "detail":
                return self.row(self.one(self.find(shelf, asked["symbol"], None, [asked["orderId"]])))
            case "execution":
                return self.trades(shelf, asked["symbol"])
            case "cancel":
                return {"orderId": self.one(self.remove(shelf, asked["symbol"], [asked["orderId"]])).id}
        assert call == "cancel-all"
        return {"items": [{"orderId": each.id} for each in self.remove(shelf, asked["symbol"])]}
