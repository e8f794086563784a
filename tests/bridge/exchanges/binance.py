import json
import re
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, route
from tests.bridge.stub import market

_PRODUCT = r"/(api/v3|sapi/v1/margin|[fde]api/v1|papi/v1/(?:um|cm|margin))"
_SHELVES = {"api/v3": "spot", "fapi/v1": "usd-m", "dapi/v1": "coin-m", "eapi/v1": "option"}
_SHELVES |= {"papi/v1/um": "usd-m", "papi/v1/cm": "coin-m", "papi/v1/margin": "cross"}


class Binance(Exchange):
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

    def market_id(self, symbol):
        return super().market_id(symbol) if "/" in symbol else symbol

    def row(self, order):
        row = {"symbol": order.market, "side": "SELL", "price": "100"}
        status = order.word("NEW", "CANCELED", "FILLED")
        if order.shelf.startswith("algo"):
            row |= {"orderType": "STOP", "triggerPrice": "90", "quantity": "2", "createTime": order.ms}
            return row | {"algoId": int(order.id), "algoStatus": status}
        row |= {"type": "STOP_LOSS_LIMIT", "stopPrice": "90"} if order.stop else {"type": "LIMIT", "stopPrice": "0.00"}
        return row | {"orderId": int(order.id), "status": status, "origQty": "2", "executedQty": order.filled}

    def shelf(self, product, asked):
        return (_SHELVES.get(product) or ("isolated" if asked.get("isIsolated") == "TRUE" else "cross")) + "( stop)?"

    @route("GET /sapi/v1/margin/isolated/account")
    def isolated_pairs(self, asked):
        return {"assets": [{"symbol": "BTCUSDT"}]}

    @route(f"GET {_PRODUCT}/(open|all|history)Orders")
    def listing(self, asked, product, which):
        symbol = asked.get("symbol") if which == "open" and "isIsolated" not in asked else asked["symbol"]
        return [self.row(x) for x in self.find(self.shelf(product, asked), symbol, "open" if which == "open" else None)]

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
            return {(names | {"triggerPrice": "stopPrice", "quantity": "origQty"}).get(k, k): v for k, v in row.items()}
        return row

    @route(r"(GET|DELETE) /papi/v1/cm/conditional/(\w+)")
    def strategies(self, asked, method, call):
        return self.conditional(asked, method, "algo coin-m stop", call, "strategyId")

    def _dispatch(self, line, asked):
        assert not re.search("/[fd]api/", line)
        return super()._dispatch(line, asked)
