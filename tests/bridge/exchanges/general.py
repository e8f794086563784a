"""Exchanges that have no `ExchangeProfile`."""

from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, route
from tests.bridge.stub import market


class Toobit(Exchange):
    """ccxt tells its market types apart by `defaultType`."""

    name, main = "toobit", "futures"
    markets = (market("BTC/USDT", "BTCUSDT"), market("BTC/USDT:USDT", "BTC-SWAP-USDT"))
    shelves: ClassVar = {"spot": "BTC/USDT", "futures": "BTC/USDT:USDT", "futures stop": "BTC/USDT:USDT"}
    not_found = ({"code": -2013, "msg": "Order does not exist."},)

    def row(self, order):
        row = {"orderId": order.id, "symbol": order.market, "side": "SELL", "origQty": "2", "executedQty": order.filled}
        # ccxt reads neither of these fields.
        row |= {"orderType": "STOP_LOSS", "triggerPrice": "90"} if order.stop else {}
        return row | {"type": "LIMIT", "price": "100", "status": order.word("NEW", "CANCELED", "FILLED")}

    @route("GET /api/v1/(spot|futures)/openOrders")
    def listing(self, asked, shelf):
        return [self.row(each) for each in self.find(f"{shelf}.*", asked.get("symbol"))]

    @route("(GET|DELETE) /api/v1/(spot|futures)/order")
    def single(self, asked, method, shelf):
        place = f"{shelf}.*", None
        found = (
            self.remove(*place, [asked["orderId"]])
            if method == "DELETE"
            else self.find(*place, None, [asked["orderId"]])
        )
        return self.row(self.one(found))

    @route("GET /api/v1/futures/positions")
    def positions(self, asked):
        return [
            {"symbol": held.market["id"], "side": held.side.upper(), "position": str(held.size), "markPrice": "110"}
            for held in self.find_holdings()
        ]


class Phemex(Exchange):
    """Without a symbol, ccxt reads only the positions that settle in USDT."""

    name = "phemex"
    markets = (market("BTC/USDT:USDT", "BTCUSDT"), market("BTC/USD:BTC", "BTCUSD"))

    @route("GET /(?:g-)?accounts/accountPositions")
    def positions(self, asked):
        return {"code": 0, "data": {"positions": []}}

    @route("GET /(?:g-)?orders/activeList")
    def listing(self, asked):
        return {"code": 0, "data": {"rows": []}}


class Btse(Exchange):
    """Without a symbol, ccxt reads only its spot orders, whatever the options say."""

    name, main = "btse", "futures"
    markets = (market("BTC/USDT", "BTC-USDT"), market("BTC/USDT:USDT", "BTC-PERP"))
    shelves: ClassVar = {"spot": "BTC/USDT", "futures": "BTC/USDT:USDT"}

    @route(r"GET /(spot|futures)/api/v\d/trade/orders")
    def listing(self, asked, shelf):
        return [{"orderId": each.id, "symbol": each.market} for each in self.find(shelf)]


class Bitstamp(Exchange):
    """ccxt's cancel-all takes the whole account."""

    name, main = "bitstamp", "book"
    markets = (market("BTC/USD", "btcusd"),)
    shelves: ClassVar = {"book": "BTC/USD"}

    @route(r"POST /api/v2/(\w+)/.*")
    def private(self, asked, call):
        match call:
            case "open_orders":
                return [
                    {"id": x.id, "type": "1", "price": "100", "amount": "2", "currency_pair": "BTC/USD"}
                    for x in self.find()
                ]
            case "order_status":
                order = self.find(state=None, ids=[asked["id"]])[0]
                return {"id": order.id, "status": order.word("Open", "Canceled", "Finished"), "transactions": []}
            case "user_transactions":
                return []
            case "cancel_order":
                return {"id": self.remove(ids=[asked["id"]])[0].id}
        assert call == "cancel_all_orders"
        return {"success": True, "canceled": [{"id": each.id} for each in self.remove()]}
