from collections import Counter
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, older, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

_SOURCES = {"stop trigger": "6", "stop conditional": "7", "stop oco": "7", "stop move_order_stop": "25"}

CANCELS = Limit("cancels", 60, 2, per="account")
BATCH_CANCELS = Limit("batch cancels", 300, 2, per="account")
ALGO_CANCELS = Limit("algo cancels", 20, 2, per="account")
LOOK_UPS = Limit("look-ups", 60, 2, per="account")
PUBLIC = Limit("public", 20, 2)
_READS = {
    "trade/orders-pending": 60,
    "trade/orders-history": 40,
    "trade/orders-algo-pending": 20,
    "trade/orders-algo-history": 20,
    "trade/order-algo": 20,
    "account/positions": 10,
}


class Okx(Exchange):
    """An order on the book that shares an `oco` with a stop is that stop's take-profit."""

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

    def charges(self, line, asked):
        path = line.partition("/api/v5/")[2]
        if path in _READS:
            return [Charge(Limit(path, _READS[path], 2, per="account"))]
        if path == "trade/order":
            return [Charge(LOOK_UPS, part=asked["instId"])]
        if path == "trade/cancel-order":
            return [Charge(CANCELS, part=asked["instId"])]
        if path in ("trade/cancel-batch-orders", "trade/cancel-algos"):
            limit = ALGO_CANCELS if path.endswith("algos") else BATCH_CANCELS
            by_instrument = Counter(entry["instId"] for entry in asked)
            return [Charge(limit, count, part=instrument) for instrument, count in by_instrument.items()]
        if path == "public/instruments":
            return [Charge(PUBLIC, part=asked["instType"])]
        return [Charge(PUBLIC, part=path)]

    def over_limit(self, tally):
        return Refusal({"code": "50011", "msg": "Too Many Requests"}, 429)

    def wrap(self, data):
        failed = sum(row.get("sCode", "0") != "0" for row in data)
        return {"code": "0" if not failed else "1" if failed == len(data) else "2", "msg": "", "data": data}

    def row(self, order):
        row = {"instId": order.market, "side": "sell", "sz": "2", "posSide": order.hedge or "net"}
        row["state"] = order.word("live", "canceled", "filled", "effective")
        row["tdMode"] = "cash" if order.shelf == "spot" else order.margin
        row["attachAlgoOrds"] = [{"slTriggerPx": "120", "slOrdPx": "-1"}] if order.carries_stop else []
        own = self.algo_fields(order) if order.stop else self.book_fields(order)
        return row | own | order.extra

    def book_fields(self, order):
        fields = {"ordId": order.id, "ordType": "limit", "px": "100", "accFillSz": order.filled}
        fields |= {"algoId": "", "source": "", "isTpLimit": "false", "linkedAlgoOrd": {"algoId": ""}}
        if order.placed_by:
            fields |= {"algoId": order.placed_by.id, "source": _SOURCES[order.placed_by.shelf]}
        if order.oco:
            fields |= {"isTpLimit": "true", "linkedAlgoOrd": {"algoId": self.other_leg(order).id}}
        return fields

    def algo_fields(self, order):
        kind = order.shelf.removeprefix("stop ")
        prices = {"trigger": {"triggerPx": "90", "ordPx": "-1"}, "move_order_stop": {"moveTriggerPx": "90"}}
        fields = {"algoId": order.id, "ordType": kind} | prices.get(kind, {"slTriggerPx": "90", "slOrdPx": "-1"})
        fields["ordIdList"] = [order.fired_as.id] if order.fired_as else []
        fields["linkedOrd"] = {"ordId": self.other_leg(order).id if order.oco else ""}
        fields |= {"sz": "", "closeFraction": "1"} if order.whole else {"closeFraction": ""}
        return fields

    def other_leg(self, order):
        return next(leg for leg in self.orders if leg.oco == order.oco and leg is not order)

    @route("GET /api/v5/market/tickers")
    def tickers(self, asked):
        listed = [market for market in self.markets if market["type"] == asked["instType"].lower()]
        return [{"instType": asked["instType"], "instId": market["id"], "last": "110"} for market in listed]

    @route("GET /api/v5/account/positions")
    def positions(self, asked):
        common = {"instType": "SWAP", "avgPx": "100", "markPx": "110", "liqPx": "150", "imr": "44", "lever": "5"}
        return [
            common
            | {
                "instId": held.market["id"],
                "pos": str(held.size if held.hedged else held.signed_size),
                "posSide": held.side if held.hedged else "net",
                "mgnMode": held.margin,
                "notionalUsd": str(110 * held.size),
            }
            | held.extra
            for held in self.find_holdings()
        ]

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
