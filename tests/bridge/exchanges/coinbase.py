from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, older, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

PRIVATE = Limit("private", 30, 1, per="account")
PUBLIC = Limit("public", 10, 1)


class Coinbase(Exchange):
    name, main, has_cancel_all = "coinbase", "book", False
    markets = (market("BTC/USD", "BTC-USD"), market("ETH/USD", "ETH-USD"), market("BTC/USDC:USDC", "BTC-PERP-INTX"))
    shelves: ClassVar = {"book": "BTC/USD", "futures": "BTC/USDC:USDC", "stop": "BTC/USD", "bracket stop": "BTC/USD"}
    not_found = ({"error": "NOT_FOUND", "message": "order with this orderID was not found"}, 404)

    def charges(self, line, asked):
        return [Charge(PUBLIC if "/market/" in line else PRIVATE)]

    def usage_headers(self, tally):
        return {"x-ratelimit-limit": str(tally.limit.weight), "x-ratelimit-remaining": str(tally.left)}

    def over_limit(self, tally):
        return Refusal({"error": "rate_limit_exceeded", "message": "Too many requests"}, 429)

    @route("GET /api/v3/brokerage/market/products")
    def tickers(self, asked):
        return {"products": [{"product_id": market["id"], "price": "110"} for market in self.markets]}

    def secrets(self, accounts=1):
        # ccxt takes a secret in base64 for a signing key.
        return super().secrets(accounts) | {"STUB_secret": "stub-secret"}

    def row(self, order):
        kinds = {
            "stop": ("stop_limit_stop_limit_gtc", "stop_price"),
            "bracket stop": ("trigger_bracket_gtc", "stop_trigger_price"),
        }
        name, trigger = kinds.get(order.shelf, ("limit_limit_gtc", None))
        terms = {"base_size": "2", "limit_price": "100"} | ({trigger: "90"} if trigger else {})
        row = {"order_id": order.id, "product_id": order.market, "side": "SELL", "filled_size": order.filled}
        row |= {"order_configuration": {name: terms}, "status": order.word("OPEN", "CANCELLED", "FILLED")}
        return row | self.link_fields(order)

    def link_fields(self, order):
        brackets = [other for other in self.orders if other.entry is order]
        fields = {
            "originating_order_id": order.entry.id if order.entry else "",
            "attached_order_id": brackets[0].id if brackets else "",
            "trigger_status": "INVALID_ORDER_TYPE",
        }
        if order.stop:
            fields["trigger_status"] = "STOP_TRIGGERED" if order.placed_by else "STOP_PENDING"
        if brackets or order.carries_stop:
            terms = {"limit_price": "80", "stop_trigger_price": "120"}
            fields["attached_order_configuration"] = {"trigger_bracket_gtc": terms}
        return fields

    def fire(self, stop, shelf=None):
        """A stop that has fired rests on the book under its own id and type."""
        stop.placed_by = stop
        return stop

    @route(r"GET /api/v3/brokerage/orders/historical/(\w+)")
    def read(self, asked, which):
        if which != "batch":
            return {"order": self.row(self.one(self.find(state=None, ids=[which])))}
        rest = older(
            self.find(state="open" if asked.get("order_status") == "OPEN" else None), asked.get("cursor"), 10**6
        )
        page = rest[: int(asked["limit"])]
        return {
            "orders": [*map(self.row, page)],
            "has_next": len(rest) > len(page),
            "cursor": page[-1].id if page else "",
        }

    @route("POST /api/v3/brokerage/orders/batch_cancel")
    def cancel(self, asked):
        assert len(asked["order_ids"]) <= 100
        gone = {each.id for each in self.remove(ids=asked["order_ids"])}
        return {
            "results": [
                {"order_id": x, "success": x in gone, "failure_reason": "UNKNOWN_CANCEL_ORDER"}
                for x in asked["order_ids"]
            ]
        }
