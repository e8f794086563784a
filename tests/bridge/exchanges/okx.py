from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, older, route
from tests.bridge.stub import market


class Okx(Exchange):
    name, main, has_cancel_all = "okx", "swap", False
    markets = (
        market("BTC/USDT", "BTC-USDT"),
        market("BTC/USDT:USDT", "BTC-USDT-SWAP"),
        market("ETH/USDT:USDT", "ETH-USDT-SWAP"),
    )
    shelves: ClassVar = {
        "spot": "BTC/USDT",
        **dict.fromkeys(
            ("swap", "stop conditional", "stop oco", "stop trigger", "stop move_order_stop"), "BTC/USDT:USDT"
        ),
    }
    not_found = ({"code": "51603", "msg": "Order does not exist", "data": []}, 200)

    def wrap(self, data):
        failed = sum(row.get("sCode", "0") != "0" for row in data)
        return {"code": "0" if not failed else "1" if failed == len(data) else "2", "msg": "", "data": data}

    def row(self, order):
        row = {"instId": order.market, "side": "sell", "sz": "2", "state": order.word("live", "canceled", "filled")}
        if not order.stop:
            return row | {"ordId": order.id, "algoId": "", "ordType": "limit", "px": "100", "accFillSz": order.filled}
        kind = order.shelf.removeprefix("stop ")
        own = {"trigger": {"triggerPx": "90", "ordPx": "-1"}, "move_order_stop": {"moveTriggerPx": "90"}}
        return row | {"algoId": order.id, "ordType": kind} | own.get(kind, {"slTriggerPx": "90", "slOrdPx": "-1"})

    @route("GET /api/v5/trade/orders(-algo)?-(pending|history)")
    def listing(self, asked, algo, which):
        shelf = f"stop {asked['ordType']}" if algo else asked["instType"].lower() if which == "history" else "spot|swap"
        found = self.find(shelf, None, "open" if which == "pending" else "ended")
        return [self.row(each) for each in older(found, asked.get("after"), min(100, int(asked["limit"])))]

    @route("GET /api/v5/trade/order(-algo)?")
    def look_up(self, asked, algo):
        place = (
            ("stop.*", None, None, [asked["algoId"]])
            if algo
            else ("spot|swap", asked["instId"], None, [asked["ordId"]])
        )
        return [self.row(self.one(self.find(*place)))]

    @route("POST /api/v5/trade/cancel-(order|batch-orders|algos)")
    def cancel(self, asked, call):
        key, shelves, most = ("algoId", "stop.*", 10) if call == "algos" else ("ordId", "spot|swap", 20)
        entries = [asked] if call == "order" else asked
        assert len(entries) <= most
        return [
            {key: x[key], "sCode": "0" if self.remove(shelves, x["instId"], [x[key]]) else "51400"} for x in entries
        ]
