import functools

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.bridge.exchanges.base import Exchange, older, route


@functools.cache
def _key():
    key = rsa.generate_private_key(65537, 1024)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    return key.private_bytes(*form).decode()


class Kalshi(Exchange):
    """Each order buys 2 of its shelf's outcome, where YES costs 0.30."""

    name, main, has_cancel_all = "kalshi", "yes", False
    credentials = ("apiKey", "privateKey")
    shelves = dict.fromkeys(("yes", "no"), "KXRAIN-27")
    not_found = ({"error": {"code": "not_found", "message": "not found"}}, 404)

    def secrets(self):
        return super().secrets() | {"STUB_privateKey": _key()}

    def market_id(self, symbol):
        return symbol

    def row(self, order):
        row = {"order_id": order.id, "ticker": order.market, "side": order.shelf, "action": "buy", "type": "limit"}
        row |= {"yes_price_dollars": "0.3000", "no_price_dollars": "0.7000", "initial_count_fp": "2.00"}
        return row | {"fill_count_fp": order.filled, "status": order.word("resting", "canceled", "executed")}

    @route("GET /trade-api/v2/markets")
    def describe(self, asked):
        common = {"event_ticker": "KXRAIN", "title": "Will it rain?", "status": "active", "market_type": "binary"}
        return {
            "markets": [
                common | {"ticker": each, "yes_sub_title": each, "subtitle": each}
                for each in asked["tickers"].split(",")
            ]
        }

    @route(r"GET /trade-api/v2/portfolio/orders(?:/(\d+))?")
    def read(self, asked, order_id):
        if order_id:
            return {"order": self.row(self.one(self.find(state=None, ids=[order_id])))}
        page = older(self.find(state="open" if asked.get("status") == "resting" else None), asked.get("cursor"), 100)
        return {"orders": [*map(self.row, page)], "cursor": page[-1].id if len(page) == 100 else ""}

    @route(r"DELETE /trade-api/v2/portfolio/events/orders/(\w+)")
    def cancel(self, asked, which):
        if which != "batched":
            return {"order_id": self.one(self.remove(ids=[which])).id, "reduced_by": "2.00"}
        gone = {each["order_id"]: self.remove(ids=[each["order_id"]]) for each in asked["orders"]}
        return {"orders": [{"order_id": name} | ({} if went else self.not_found[0]) for name, went in gone.items()]}
