import functools

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.bridge.exchanges.base import Exchange, Refusal, older, route
from tests.bridge.exchanges.counting import Charge, Limit

HIKE = "KXFEDDECISION-27JAN-H25"
BIGGER_HIKE = "KXFEDDECISION-27JAN-H26"
CUT = "KXFEDDECISION-27JAN-C25"
_SUBTITLES = {
    "KXRAIN-27": "Rain",
    "KXRAIN-27B": "Heavy rain",
    HIKE: "Hike 25bps",
    BIGGER_HIKE: "Hike >25bps",
    CUT: "Cut 25bps",
}
_PAGE = 100


@functools.cache
def _key():
    key = rsa.generate_private_key(65537, 1024)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    return key.private_bytes(*form).decode()


def _event_of(ticker):
    return ticker.rpartition("-")[0]


def _market(ticker):
    return {
        "ticker": ticker,
        "event_ticker": _event_of(ticker),
        "market_type": "binary",
        "status": "active",
        "title": "What will happen?",
        "subtitle": _SUBTITLES[ticker],
        "yes_sub_title": _SUBTITLES[ticker],
        "last_price_dollars": "0.4000",
    }


READ_TOKENS = Limit("read tokens", 200, 1, per="account")
WRITE_TOKENS = Limit("write tokens", 100, 1, per="account")


class Kalshi(Exchange):
    """Each order buys 2 of its shelf's outcome, where YES costs 0.30. A page holds 100 rows, whatever is asked."""

    name, main, has_cancel_all = "kalshi", "yes", False
    credentials = ("apiKey", "privateKey")
    shelves = dict.fromkeys(("yes", "no"), "KXRAIN-27")
    not_found = ({"error": {"code": "not_found", "message": "not found"}}, 404)

    def charges(self, line, asked):
        if "/portfolio/" not in line:
            return []
        if line.startswith("DELETE"):
            return [Charge(WRITE_TOKENS, 2 * len(asked["orders"]) if line.endswith("batched") else 2)]
        is_look_up = "/portfolio/orders/" in line
        return [Charge(READ_TOKENS, 2 if is_look_up else 10)]

    def over_limit(self, tally):
        return Refusal({"error": {"code": "too_many_requests", "message": "too many requests"}}, 429)

    def secrets(self, accounts=1):
        return super().secrets(accounts) | {"STUB_privateKey": _key()}

    def market_id(self, symbol):
        return symbol

    def row(self, order):
        # The book is one of YES shares, so the deprecated fields call a bid for NO a sale of YES.
        buys_yes = order.shelf == "yes"
        return {
            "order_id": order.id,
            "ticker": order.market,
            "side": "yes",
            "action": "buy" if buys_yes else "sell",
            "book_side": "bid" if buys_yes else "ask",
            "outcome_side": order.shelf,
            "type": "limit",
            "status": order.word("resting", "canceled", "executed"),
            "yes_price_dollars": "0.3000",
            "no_price_dollars": "0.7000",
            "initial_count_fp": "2.00",
            "fill_count_fp": order.filled,
        } | order.extra

    @route("GET /trade-api/v2/markets")
    def describe(self, asked):
        if "event_ticker" in asked:
            tickers = [ticker for ticker in _SUBTITLES if _event_of(ticker) == asked["event_ticker"]]
        else:
            tickers = [ticker for ticker in asked.get("tickers", "").split(",") if ticker in _SUBTITLES]
        return {"markets": [*map(_market, tickers)], "cursor": ""}

    @route("GET /trade-api/v2/events")
    def events(self, asked):
        events = {}
        for ticker in _SUBTITLES:
            if ticker.startswith(asked["series_ticker"]):
                event = {"event_ticker": _event_of(ticker), "series_ticker": asked["series_ticker"], "markets": []}
                events.setdefault(_event_of(ticker), event)["markets"].append(_market(ticker))
        return {"events": list(events.values()), "cursor": ""}

    @route(r"GET /trade-api/v2/portfolio/orders(?:/(\d+))?")
    def read(self, asked, order_id):
        if order_id:
            return {"order": self.row(self.one(self.find(state=None, ids=[order_id])))}
        found = self.find(market=asked.get("ticker"), state="open" if asked.get("status") == "resting" else None)
        page = older(found, asked.get("cursor"), _PAGE)
        return {"orders": [*map(self.row, page)], "cursor": page[-1].id if len(page) == _PAGE else ""}

    @route("GET /trade-api/v2/portfolio/positions")
    def positions(self, asked):
        """NO shares are a negative count."""
        holdings = self.find_holdings()
        start = int(asked.get("cursor", 0))
        page = holdings[start : start + _PAGE]
        return {
            "market_positions": [
                {"ticker": held.market["id"], "position_fp": f"{held.signed_size:.2f}"} for held in page
            ],
            "cursor": str(start + _PAGE) if start + _PAGE < len(holdings) else "",
        }

    @route(r"DELETE /trade-api/v2/portfolio/events/orders/(\w+)")
    def cancel(self, asked, which):
        if which != "batched":
            return {"order_id": self.one(self.remove(ids=[which])).id, "reduced_by": "2.00"}
        gone = {each["order_id"]: self.remove(ids=[each["order_id"]]) for each in asked["orders"]}
        return {"orders": [{"order_id": name} | ({} if went else self.not_found[0]) for name, went in gone.items()]}
