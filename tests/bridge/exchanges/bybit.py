import time
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, older, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

_POSITION_INDEXES = {None: 0, "long": 1, "short": 2}

BY_IP = Limit("requests", 600, 5)
READS = Limit("reads", 50, 1, per="account")
KEY_LOOK_UPS = Limit("key look-ups", 10, 1, per="account")
CONTRACT_CANCELS = Limit("contract cancels", 10, 1, per="account")
SPOT_CANCELS = Limit("spot cancels", 20, 1, per="account")
OPTION_CANCELS = Limit("option cancels", 10, 1, per="account")
OPTION_SWEEPS = Limit("option sweeps", 1, 1, per="account")
_CANCELS = {"linear": CONTRACT_CANCELS, "inverse": CONTRACT_CANCELS, "spot": SPOT_CANCELS, "option": OPTION_CANCELS}
_BAN_SECONDS = 600
_TOO_MANY_VISITS = {"code": 10006, "msg": "Too many visits!"}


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

    def charges(self, line, asked):
        if line.startswith("GET /v5/market/"):
            return [Charge(BY_IP)]
        return [Charge(BY_IP), self._account_charge(line, asked)]

    def _account_charge(self, line, asked):
        if line == "GET /v5/user/query-api":
            return Charge(KEY_LOOK_UPS)
        if line.startswith("GET"):
            return Charge(READS, part=line)
        category = asked["category"]
        if line.endswith("cancel-all") and category == "option":
            return Charge(OPTION_SWEEPS, part=line)
        if line.endswith("cancel-batch") and category != "option":
            return Charge(_CANCELS[category], len(asked["request"]), part=line, is_divisible=True)
        return Charge(_CANCELS[category], part=line)

    def usage_headers(self, tally):
        if tally.limit is BY_IP:
            return {}
        resets_at = time.time() if tally.left else time.time() + tally.resets_in
        return {
            "X-Bapi-Limit": str(tally.limit.weight),
            "X-Bapi-Limit-Status": str(tally.left),
            "X-Bapi-Limit-Reset-Timestamp": str(int(resets_at * 1000)),
        }

    def over_limit(self, tally):
        if tally.limit is BY_IP:
            self.counts.ban(_BAN_SECONDS)
            return self.ban_refusal()
        return Refusal({"retCode": _TOO_MANY_VISITS["code"], "retMsg": _TOO_MANY_VISITS["msg"]}, 200)

    def ban_refusal(self):
        return Refusal("<html><body>403, access too frequent</body></html>", 403)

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

    @route("GET /v5/market/tickers")
    def tickers(self, asked):
        listed = [
            market for market in self.markets if market["type"] == asked["category"] or market.get(asked["category"])
        ]
        rows = [{"symbol": market["id"], "lastPrice": "110"} for market in listed]
        return {"category": asked["category"], "list": rows}

    @route("GET /v5/(?:user/query-api|account/info)")
    def account_kind(self, asked):
        return {"unified": 0, "uta": 1, "unifiedMarginStatus": 6}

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
        if asked["category"] != "spot" and asked.get("orderFilter") == "Order":
            return f"{asked['category']}(?!.* stop).*"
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
        verdicts = []
        for entry in asked["request"][: self.orders_allowed]:
            was_removed = self.remove(self.shelf(asked), entry["symbol"], [entry["orderId"]])
            verdicts.append({"code": 0, "msg": "OK"} if was_removed else {"code": 110001, "msg": "too late"})
        verdicts += [_TOO_MANY_VISITS] * (len(asked["request"]) - len(verdicts))
        return {"list": asked["request"], "retExtInfo": {"list": verdicts}}

    @route("POST /v5/order/cancel-all")
    def cancel_all(self, asked):
        assert asked["category"] in ("spot", "option") or asked.keys() & {"symbol", "settleCoin"}
        removed = self.remove(self.shelf(asked), asked.get("symbol"))
        if asked["category"] != "spot" and asked.get("orderFilter") == "Order":
            # A stop that has fired is an active order too.
            stops = self.find(f"{asked['category']}.* stop", asked.get("symbol"))
            removed += self.remove(ids=[stop.id for stop in stops if stop.placed_by])
        return {"list": [{"orderId": order.id} for order in removed]}
