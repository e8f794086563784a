from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, older, route
from tests.bridge.stub import market


class Bybit(Exchange):
    name, main = "bybit", "linear USDT"
    markets = (
        market("BTC/USDT", "BTCUSDT"),
        market("BTC/USDT:USDT", "BTCUSDT"),
        market("ETH/USDT:USDT", "ETHUSDT"),
        market("BTC/USDC:USDC", "BTCPERP"),
        market("BTC/USD:BTC", "BTCUSD"),
        market("BTC/USDC:USDC-270326-90000-C", "BTC-26MAR27-90000-C", type="option", swap=False, option=True),
    )
    shelves: ClassVar = {
        **dict.fromkeys(("spot Order", "spot StopOrder stop", "spot tpslOrder stop", "spot OcoOrder stop"), "BTC/USDT"),
        **dict.fromkeys(("linear USDT", "linear USDT stop"), "BTC/USDT:USDT"),
        "linear USDC": "BTC/USDC:USDC",
        "inverse": "BTC/USD:BTC",
        "option": "BTC/USDC:USDC-270326-90000-C",
    }
    not_found = ({"retCode": 110001, "retMsg": "Order does not exist"}, 200)

    def wrap(self, data):
        return {"retCode": 0, "retMsg": "OK", "retExtInfo": data.pop("retExtInfo", {}), "result": data}

    def row(self, order):
        status = order.word(*(("Untriggered", "Deactivated") if order.stop else ("New", "Cancelled", "Filled")))
        row = {"orderId": order.id, "symbol": order.market, "side": "Sell", "qty": "2", "cumExecQty": order.filled}
        stop_type = (
            order.shelf.split()[1].replace("StopOrder", "Stop").replace("USDT", "StopLoss") if order.stop else ""
        )
        kind = {"orderType": "Market" if order.stop else "Limit", "triggerPrice": "90" if order.stop else "0.00"}
        return row | kind | {"orderStatus": status, "stopOrderType": stop_type, "price": "100"}

    def shelf(self, asked):
        narrower = asked.get("orderFilter") or (None if "symbol" in asked else asked.get("settleCoin"))
        return f"{asked['category']}{f' {narrower}' if narrower else ''}.*"

    @route("GET /v5/order/(realtime|history)")
    def listing(self, asked, which):
        assert asked["category"] != "linear" or "settleCoin" in asked
        if "orderId" in asked:
            return {"list": [self.row(each) for each in self.find(self.shelf(asked), None, None, [asked["orderId"]])]}
        found = self.find(self.shelf(asked), None, "open" if which == "realtime" else "ended")
        page = older(found, asked.get("cursor"), min(50, int(asked["limit"])))
        return {"list": [self.row(each) for each in page], "nextPageCursor": page[-1].id if page else ""}

    @route("GET /v5/execution/list")
    def fills(self, asked):
        trade = {"execType": "Trade", "execQty": "2", "side": "Sell"}
        found = self.find(self.shelf(asked), None, "filled")
        return {"list": [trade | {"orderId": x.id, "symbol": x.market, "execTime": str(x.ms)} for x in found]}

    @route("POST /v5/order/cancel")
    def cancel(self, asked):
        return {"orderId": self.one(self.remove(self.shelf(asked), asked["symbol"], [asked["orderId"]])).id}

    @route("POST /v5/order/cancel-batch")
    def cancel_batch(self, asked):
        gone = [self.remove(self.shelf(asked), each["symbol"], [each["orderId"]]) for each in asked["request"]]
        verdicts = [{"code": 0, "msg": "OK"} if each else {"code": 110001, "msg": "too late"} for each in gone]
        return {"list": asked["request"], "retExtInfo": {"list": verdicts}}

    @route("POST /v5/order/cancel-all")
    def cancel_all(self, asked):
        assert asked["category"] in ("spot", "option") or asked.keys() & {"symbol", "settleCoin"}
        return {"list": [{"orderId": each.id} for each in self.remove(self.shelf(asked), asked.get("symbol"))]}
