import re
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, numbered, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

_PLACE = "/api/v4/(spot|options|(?:futures|delivery)/(?:usdt|btc))"


def _text(order):
    return f"ao-{order.placed_by.id}" if order.placed_by else "api"


PUBLIC = Limit("public", 200, 10)
REQUESTS = Limit("requests", 200, 10, per="account")
CANCELS = {
    "spot": Limit("spot cancels", 200, 1, per="account"),
    "futures": Limit("futures cancels", 200, 1, per="account"),
    "delivery": Limit("delivery cancels", 500, 10, per="account"),
    "options": Limit("option cancels", 200, 1, per="account"),
}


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

    def charges(self, line, asked):
        endpoint = re.sub(r"/\d+$", "/id", line)
        if line.endswith("/tickers"):
            return [Charge(PUBLIC, part=endpoint)]
        if line.startswith("GET") or "price_orders" in line:
            return [Charge(REQUESTS, part=endpoint)]
        product = line.split("/")[3]
        return [Charge(CANCELS[product], len(asked) if line.startswith("POST") else 1)]

    def usage_headers(self, tally):
        return {"X-Gate-RateLimit-Limit": str(tally.limit.weight), "X-Gate-RateLimit-Requests-Remain": str(tally.left)}

    def over_limit(self, tally):
        return Refusal({"label": "TOO_MANY_REQUESTS", "message": "Request Rate limit Exceeded"}, 429)

    @route("GET /api/v4/.*/tickers")
    def tickers(self, asked):
        return []

    def row(self, order):
        if order.shelf.startswith("spot"):
            return self.spot_row(order)
        row = {
            "id": int(order.id),
            "status": order.word("inactive" if order.dormant else "open", "finished", "finished", "finished"),
            "finish_as": order.word("", "cancelled", "filled", "succeeded"),
            "pos_margin_mode": order.margin,
        }
        terms = {"contract": order.market, "size": -2, "price": "100"}
        if order.stop:
            return row | self.trigger_fields(order, terms)
        row |= {"text": _text(order), "tpsl_sl_trigger_price": "120" if order.carries_stop else ""}
        return row | terms | {"left": int(order.filled) - 2}

    def trigger_fields(self, order, terms):
        fields = {
            "initial": terms,
            "trigger": {"price": "90", "rule": 2},
            "trade_id": int(order.fired_as.id) if order.fired_as else 0,
            "me_order_id": int(order.entry.id) if order.entry else 0,
        }
        if order.entry:
            return fields | {"order_type": "close-long-order"}
        if order.whole:
            return fields | {"order_type": "close-long-position", "initial": terms | {"size": 0, "is_close": True}}
        # In hedge mode, a sale that is not reduce-only opens a short.
        return fields | {"initial": terms | {"is_reduce_only": order.hedge == "long"}}

    def spot_row(self, order):
        terms = {"type": "limit", "side": "sell", "amount": "2", "price": "100", "account": "margin"}
        status = order.word("open", "canceled" if order.stop else "cancelled", "closed", "finish")
        row = {"id": order.id, "status": status}
        if order.stop:
            row |= {"fired_order_id": int(order.fired_as.id) if order.fired_as else 0}
            return row | {"market": order.market, "put": terms, "trigger": {"price": "90", "rule": "<="}}
        if order.carries_stop:
            row |= {"stop_loss": {"trigger_price": "120", "order_price": "121"}}
        return row | terms | {"currency_pair": order.market, "left": str(2 - int(order.filled)), "text": _text(order)}

    @route(r"GET /api/v4/(futures|delivery|options)(?:/(\w+))?/positions")
    def positions(self, asked, product, settle):
        wanted = {"type": {"futures": "swap", "delivery": "future", "options": "option"}[product]}
        if settle:
            wanted["settle"] = settle.upper()
        return [
            {
                "contract": held.market["id"],
                "size": held.signed_size,
                "mode": f"dual_{held.side}" if held.hedged else "single",
                "pos_margin_mode": held.margin,
                "entry_price": "100",
                "mark_price": "110",
                "liq_price": "150",
            }
            for held in self.find_holdings(**wanted)
        ]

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
