from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, numbered, route
from tests.bridge.stub import market

_PLACE = "/api/v4/(spot|options|(?:futures|delivery)/(?:usdt|btc))"


class Gate(Exchange):
    name, main = "gate", "futures/usdt"
    markets = (
        market("BTC/USDT", "BTC_USDT"),
        market("BTC/USDT:USDT", "BTC_USDT"),
        market("ETH/USDT:USDT", "ETH_USDT"),
        market("BTC/USD:BTC", "BTC_USD"),
        market("BTC/USDT:USDT-270326", "BTC_USDT_20270326", type="future", swap=False, future=True),
        market("BTC/USDT:USDT-270326-90000-C", "BTC_USDT-20270326-90000-C", type="option", swap=False, option=True),
    )
    shelves: ClassVar = {
        **dict.fromkeys(("spot", "spot stop"), "BTC/USDT"),
        **dict.fromkeys(("futures/usdt", "futures/usdt stop"), "BTC/USDT:USDT"),
        "futures/btc": "BTC/USD:BTC",
        **dict.fromkeys(("delivery/usdt", "delivery/usdt stop"), "BTC/USDT:USDT-270326"),
        "options": "BTC/USDT:USDT-270326-90000-C",
    }
    not_found = ({"label": "ORDER_NOT_FOUND", "message": "Order not found"}, 404)

    def row(self, order):
        left = 2 - int(order.filled)
        if order.shelf.startswith("spot"):
            terms = {"type": "limit", "side": "sell", "amount": "2", "price": "100", "account": "margin"}
            row = {"id": order.id, "status": order.word("open", "canceled" if order.stop else "cancelled", "closed")}
            if order.stop:
                return row | {"market": order.market, "put": terms, "trigger": {"price": "90", "rule": "<="}}
            return row | terms | {"currency_pair": order.market, "left": str(left)}
        terms = {"contract": order.market, "size": -2, "price": "100"}
        row = {
            "id": int(order.id),
            "status": order.word("open", "finished", "finished"),
            "finish_as": order.word("", "cancelled", "filled"),
        }
        return row | ({"initial": terms, "trigger": {"price": "90"}} if order.stop else terms | {"left": -left})

    @route("GET /api/v4/spot/open_orders")
    def by_pair(self, asked):
        found = self.find("spot")
        page = [self.row(each) for each in numbered(found, asked["page"], asked["limit"])]
        return [{"currency_pair": "BTC_USDT", "total": len(found), "orders": page}] if found else []

    @route(rf"(GET|DELETE) {_PLACE}/(price_)?orders(?:/(\d+))?")
    def orders_call(self, asked, method, place, is_stop, order_id):
        shelf = place + " stop" * bool(is_stop)
        market_id = asked.get("contract") or asked.get("currency_pair") or asked.get("market")
        if method == "DELETE":
            assert order_id or market_id or not place.startswith("delivery")
            gone = self.remove(shelf, market_id, order_id and [order_id])
            return self.row(self.one(gone)) if order_id else [self.row(each) for each in gone]
        if order_id:
            return self.row(self.one(self.find(shelf, market_id, None, [order_id])))
        found = self.find(shelf, None, "open" if asked["status"] == "open" else "ended")[int(asked.get("offset", 0)) :]
        return [self.row(each) for each in numbered(found, asked.get("page", 1), asked["limit"])]

    @route(f"POST {_PLACE}/(?:cancel_batch_orders|batch_cancel_orders)")
    def cancel_batch(self, asked, place):
        assert len(asked) <= 20
        ids = [each["id"] if place == "spot" else each for each in asked]
        return [{"id": each, "succeeded": bool(self.remove(place, None, [each]))} for each in ids]

    @route(f"GET {_PLACE}/my_trades")
    def fills(self, asked, place):
        found = self.find(place, None, "filled")[int(asked.get("offset", 0)) :] if asked.get("page", "1") == "1" else []
        if place == "spot":
            return [
                {"order_id": x.id, "currency_pair": x.market, "amount": "2", "create_time_ms": f"{x.ms}.1"}
                for x in found
            ]
        return [{"order_id": x.id, "contract": x.market, "size": -2, "create_time": x.changed} for x in found]
