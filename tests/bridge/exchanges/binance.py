import json
import math
import re
import time
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

_PRODUCT = r"/(api/v3|sapi/v1/margin|[fde]api/v1|papi/v1/(?:um|cm|margin))"
_SHELVES = {"api/v3": "spot", "fapi/v1": "usd-m", "dapi/v1": "coin-m", "eapi/v1": "option"}
_SHELVES |= {"papi/v1/um": "usd-m", "papi/v1/cm": "coin-m", "papi/v1/margin": "cross"}

SPOT = Limit("spot", 6000, 60, window="calendar")
MARGIN = Limit("margin", 12000, 60, window="calendar")
FUTURES = Limit("futures", 2400, 60, window="calendar")
OPTIONS = Limit("options", 2400, 60, window="calendar")
PORTFOLIO = Limit("portfolio margin", 6000, 60, window="calendar")
_LIMITS = {"api": SPOT, "sapi": MARGIN, "fapi": FUTURES, "dapi": FUTURES, "eapi": OPTIONS, "papi": PORTFOLIO}
# From Binance's SDK: the weight with a symbol, and without one. Every other endpoint here weighs 1.
_WEIGHTS = {
    "GET /api/v3/openOrders": (6, 80),
    "GET /api/v3/order": (4, 4),
    "GET /api/v3/(allOrders|myTrades|exchangeInfo)": (20, 20),
    "GET /api/v3/ticker/24hr": (2, 80),
    "GET /api/v3/ticker/price": (2, 4),
    "GET /sapi/v1/margin/allOrders": (200, 200),
    "GET /sapi/v1/margin/.*|DELETE /sapi/v1/margin/order": (10, 10),
    "GET /[fde]api/v1/(openOrders|openAlgoOrders|ticker/24hr|ticker)": (1, 40),
    "GET /[fd]api/v[12]/ticker/price": (1, 2),
    "GET /[fde]api/v1/(allOrders|allAlgoOrders|userTrades|position)|GET /fapi/v[23]/positionRisk": (5, 5),
    "GET /dapi/v2/leverageBracket": (1, 2),
    "GET /eapi/v1/historyOrders": (3, 3),
    "GET /papi/v1/([uc]m/openOrders|cm/conditional/(open|all)Orders)": (1, 40),
    "GET /papi/v1/cm/(allOrders|userTrades)": (20, 40),
    "GET /papi/v1/um/(allOrders|userTrades|positionRisk|algo/allAlgoOrders)": (5, 5),
    "GET /papi/v1/margin/allOrders": (100, 100),
    "GET /papi/v1/margin/order": (10, 10),
    "GET /papi/v1/margin/.*|DELETE /papi/v1/margin/allOpenOrders": (5, 5),
    "DELETE /papi/v1/margin/order": (2, 2),
}
# Binance does not say how many 429s it takes to earn a ban. Its shortest ban is two minutes.
_REFUSALS_BEFORE_A_BAN = 20
_BAN_SECONDS = 120


def _weight(line, asked):
    if line == "GET /api/v3/ticker/24hr" and "symbols" in asked and len(json.loads(asked["symbols"])) <= 20:
        return 2
    for pattern, (with_symbol, without_symbol) in _WEIGHTS.items():
        if re.fullmatch(pattern, line):
            return with_symbol if "symbol" in asked else without_symbol
    return 1


def _position_side(order):
    return order.hedge.upper() if order.hedge else "BOTH"


class Binance(Exchange):
    """The `oco` of an order in an OCO, OTO or OTOCO list is the list's number."""

    name, main = "binance", "usd-m"
    markets = (
        market("BTC/USDT", "BTCUSDT"),
        market("ETH/USDT", "ETHUSDT"),
        market("BTC/USDT:USDT", "BTCUSDT"),
        market("ETH/USDT:USDT", "ETHUSDT"),
        market("BTC/USD:BTC", "BTCUSD_PERP", contractSize=100),
    )
    shelves: ClassVar = {
        **dict.fromkeys(("spot", "spot stop", "cross", "isolated"), "BTC/USDT"),
        **dict.fromkeys(("usd-m", "algo usd-m stop"), "BTC/USDT:USDT"),
        **dict.fromkeys(("coin-m", "algo coin-m stop"), "BTC/USD:BTC"),
        "option": "BTC-270326-90000-C",
    }
    not_found = ({"code": -2011, "msg": "Unknown order sent."},)

    def charges(self, line, asked):
        limit = _LIMITS[line.split("/")[1]]
        # Each margin endpoint has a count of its own.
        return [Charge(limit, _weight(line, asked), part=line if limit is MARGIN else "")]

    def usage_headers(self, tally):
        name = "X-SAPI-USED-IP-WEIGHT-1M" if tally.limit is MARGIN else "X-MBX-USED-WEIGHT-1M"
        return {name: str(tally.used)}

    def over_limit(self, tally):
        if tally.refused > _REFUSALS_BEFORE_A_BAN:
            self.counts.ban(_BAN_SECONDS)
            return self.ban_refusal()
        body = {"code": -1003, "msg": "Too much request weight used."}
        return Refusal(body, 429, {"Retry-After": str(math.ceil(tally.resets_in))})

    def ban_refusal(self):
        seconds = self.counts.banned_for
        body = {
            "code": -1003,
            "msg": f"Way too much request weight used; IP banned until {time.time() + seconds:.0f}000.",
        }
        return Refusal(body, 418, {"Retry-After": str(math.ceil(seconds))})

    def market_id(self, symbol):
        return super().market_id(symbol) if "/" in symbol else symbol

    def row(self, order):
        if order.shelf.startswith("algo"):
            return self.algo_row(order) | order.extra
        row = {"symbol": order.market, "side": "SELL", "price": "100", "orderId": int(order.id), "origQty": "2"}
        row |= {"type": "STOP_LOSS_LIMIT", "stopPrice": "90"} if order.stop else {"type": "LIMIT", "stopPrice": "0.00"}
        row["status"] = order.word("PENDING_NEW" if order.dormant else "NEW", "CANCELED", "FILLED")
        row["executedQty"] = order.filled
        product = order.shelf.removesuffix(" stop")
        if product in ("spot", "cross", "isolated"):
            waits = order.dormant or (order.stop and not order.placed_by)
            row["isWorking"] = not waits
        if product == "spot":
            # A margin row has no such field.
            row["orderListId"] = int(order.oco or -1)
        if product in ("usd-m", "coin-m"):
            row |= {"origType": "LIMIT", "positionSide": _position_side(order), "closePosition": False}
        return row | order.extra

    def algo_row(self, order):
        row = {"symbol": order.market, "side": "SELL", "algoId": int(order.id), "createTime": order.ms}
        row |= {"triggerPrice": "90", "positionSide": _position_side(order), "closePosition": order.whole}
        if order.whole:
            row |= {"orderType": "STOP_MARKET", "price": "0", "quantity": "0"}
        else:
            row |= {"orderType": "STOP", "price": "100", "quantity": "2"}
        row["algoStatus"] = order.word("NEW", "CANCELED", "FILLED", "TRIGGERED")
        row["actualOrderId"] = order.fired_as.id if order.fired_as else ""
        return row

    def shelf(self, product, asked):
        return (_SHELVES.get(product) or ("isolated" if asked.get("isIsolated") == "TRUE" else "cross")) + "( stop)?"

    @route(r"GET /(api|[fde]api)/v\d/ticker(?:/24hr|/price)?")
    def tickers(self, asked, product):
        wanted = {"api": ("spot", None), "fapi": ("swap", True), "dapi": ("swap", False), "eapi": ("option", None)}
        listed = [market for market in self.markets if (market["type"], market.get("linear")) == wanted[product]]
        # Only a spot price comes without its time, and ccxt tells the two apart by that.
        dated = {} if product == "api" else {"time": int(time.time() * 1000)}
        return [{"symbol": market["id"], "lastPrice": "110", "price": "110"} | dated for market in listed]

    @route(r"(?:POST|PUT) /\w+/v1/listenKey")
    def listen_key(self, asked):
        return {"listenKey": "stub-listen-key"}

    @route("GET /sapi/v1/margin/isolated/account")
    def isolated_pairs(self, asked):
        return {"assets": [{"symbol": "BTCUSDT"}]}

    @route(f"GET {_PRODUCT}/(open|all|history)Orders")
    def listing(self, asked, product, which):
        symbol = asked.get("symbol") if which == "open" and "isIsolated" not in asked else asked["symbol"]
        return [self.row(x) for x in self.find(self.shelf(product, asked), symbol, "open" if which == "open" else None)]

    @route("GET /(sapi/v1/margin|papi/v1/margin)/openOrderList")
    def open_lists(self, asked, product):
        symbol = asked["symbol"] if "isIsolated" in asked else None
        lists = {}
        for order in self.find(self.shelf(product, asked), symbol):
            if order.oco:
                lists.setdefault(order.oco, []).append({"symbol": order.market, "orderId": int(order.id)})
        return [{"orderListId": int(number), "orders": legs} for number, legs in lists.items()]

    @route(r"GET /(?:[fd]api/v\d|papi/v1/[uc]m)/leverageBracket")
    def brackets(self, asked):
        return []

    @route(r"GET /(fapi|dapi|papi/v1/[uc]m)(?:/v\d)?/positionRisk")
    def futures_positions(self, asked, product):
        common = {"entryPrice": "100", "markPrice": "110", "liquidationPrice": "150", "leverage": "5"}
        return [
            common
            | {
                "symbol": held.market["id"],
                "positionAmt": str(held.signed_size),
                "notional": str(110 * held.signed_size),
                "marginType": held.margin,
                "positionSide": held.side.upper() if held.hedged else "BOTH",
                "unRealizedProfit": "-20",
            }
            for held in self.find_holdings(type="swap", linear=product in ("fapi", "papi/v1/um"))
        ]

    @route("GET /eapi/v1/position")
    def option_positions(self, asked):
        return [
            {"symbol": held.market["id"], "side": held.side.upper(), "quantity": str(held.signed_size)}
            | {"entryPrice": "100", "markPrice": "110"}
            for held in self.find_holdings(type="option")
        ]

    @route(f"GET {_PRODUCT}/order")
    def look_up(self, asked, product):
        return self.row(self.one(self.find(self.shelf(product, asked), asked["symbol"], None, [asked["orderId"]])))

    @route(f"GET {_PRODUCT}/(?:my|user)Trades")
    def fills(self, asked, product):
        found = self.find(self.shelf(product, asked), asked["symbol"], "filled")
        return [{"symbol": x.market, "orderId": int(x.id), "qty": "2", "time": x.ms} for x in found]

    @route(f"DELETE {_PRODUCT}/order")
    def cancel(self, asked, product):
        return self.row(self.one(self.remove(self.shelf(product, asked), asked["symbol"], [asked["orderId"]])))

    @route("DELETE /([fd]api/v1)/batchOrders")
    def cancel_batch(self, asked, product):
        ids = json.loads(asked["orderidlist"])
        assert len(ids) <= 10
        gone = {int(x.id): self.row(x) for x in self.remove(_SHELVES[product], asked["symbol"], ids)}
        return [gone.get(each, self.not_found[0]) for each in ids]

    @route("DELETE /(api/v3|sapi/v1/margin)/openOrders")
    def cancel_spot(self, asked, product):
        self.one(gone := self.remove(self.shelf(product, asked), asked["symbol"]))
        return [self.row(each) for each in gone]

    @route(f"DELETE {_PRODUCT}/allOpenOrders")
    def cancel_all(self, asked, product):
        self.remove(_SHELVES[product], asked["symbol"])
        return {"code": 200, "msg": "The operation of cancel all open order is done."}

    @route(r"(GET|DELETE) /([fd]api/v1|papi/v1/um(?=/algo))(?:/algo)?/(\w*[aA]lgo\w*|(?<=algo/)\w+)")
    def algos(self, asked, method, product, call):
        return self.conditional(asked, method, f"algo {_SHELVES[product]} stop", call, "algoId")

    def conditional(self, asked, method, shelf, call, key):
        ids = [asked[key]] if call in ("algoOrder", "order", "orderHistory") else None
        if method == "DELETE":
            gone = self.remove(shelf, asked["symbol"], ids)
            return {"code": "200", "msg": "success"} | ({key: self.one(gone).id} if ids else {})
        found = self.find(shelf, asked.get("symbol"), "open" if call.startswith("open") else None, ids)
        return self.row(self.one(found)) if ids else [self.row(each) for each in found]


class PortfolioMargin(Binance):
    options: ClassVar = {"portfolioMargin": True}

    def row(self, order):
        row = super().row(order)
        if order.shelf == "algo coin-m stop":
            names = {"algoId": "strategyId", "algoStatus": "strategyStatus", "orderType": "strategyType"}
            names |= {"triggerPrice": "stopPrice", "quantity": "origQty"}
            row = {names.get(key, key): value for key, value in row.items() if key != "actualOrderId"}
            if order.fired_as:
                row |= {"orderId": int(order.fired_as.id), "status": "NEW", "type": "LIMIT"}
        return row

    @route(r"(GET|DELETE) /papi/v1/cm/conditional/(\w+)")
    def strategies(self, asked, method, call):
        return self.conditional(asked, method, "algo coin-m stop", call, "strategyId")

    def _dispatch(self, line, asked):
        assert not re.search("/[fd]api/", line)
        return super()._dispatch(line, asked)
