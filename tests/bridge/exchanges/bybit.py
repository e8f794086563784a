from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, older, route
from tests.bridge.stub import market

_POSITION_INDEXES = {None: 0, "long": 1, "short": 2}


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
        waits = order.stop and not order.placed_by
        status = order.word(*(("Untriggered", "Deactivated") if waits else ("New", "Cancelled", "Filled")))
        row = {"orderId": order.id, "symbol": order.market, "side": "Sell", "qty": "2", "cumExecQty": order.filled}
        row |= {"orderStatus": status, "stopOrderType": self.stop_type(order), "price": "100"}
        row |= {"orderType": "Market" if waits else "Limit", "triggerPrice": "90" if order.stop else "0.00"}
        row["stopLoss"] = "120" if order.carries_stop else "0"
        if not order.shelf.startswith("spot"):
            row["positionIdx"] = _POSITION_INDEXES[order.hedge]
            row["createType"] = f"CreateBy{row['stopOrderType'] or 'User'}"
            row["tpslMode"] = "Partial" if order.stop and not order.whole else "Full"
        return row | order.extra

    def stop_type(self, order):
        if not order.stop:
            return ""
        if order.shelf.startswith("spot"):
            return order.shelf.split()[1].replace("StopOrder", "Stop")
        return "StopLoss" if order.whole else "PartialStopLoss"

    def fire(self, stop, shelf=None):
        """A stop keeps its id, and goes on the book itself."""
        stop.placed_by = stop
        return stop

    @route("GET /v5/position/list")
    def positions(self, asked):
        wanted = {
            "linear": {"type": "swap", "linear": True, "settle": asked.get("settleCoin")},
            "inverse": {"inverse": True},
            "option": {"type": "option"},
        }[asked["category"]]
        start = int(asked.get("cursor", 0))
        page = self.find_holdings(**wanted)[start:][: min(200, int(asked.get("limit", 20)))]
        found = [
            {
                "symbol": held.market["id"],
                "side": "Buy" if held.side == "long" else "Sell",
                "size": str(held.size),
                "positionIdx": _POSITION_INDEXES[held.side if held.hedged else None],
            }
            | {"avgPrice": "100", "markPrice": "110", "liqPrice": "150"}
            for held in page
        ]
        return {"category": asked["category"], "list": found, "nextPageCursor": str(start + len(page)) if page else ""}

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
        page = older(found, asked.get("cursor"), min(100, int(asked["limit"])))
        trades = [trade | {"orderId": order.id, "symbol": order.market, "execTime": str(order.ms)} for order in page]
        return {"list": trades, "nextPageCursor": page[-1].id if page else ""}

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
