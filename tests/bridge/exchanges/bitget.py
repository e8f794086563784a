import re
from typing import ClassVar

from tests.bridge.exchanges.base import Exchange, Refusal, older, route
from tests.bridge.exchanges.counting import Charge, Limit
from tests.bridge.stub import market

_PLANS = {"normal_plan": "normal_plan", "profit_loss": "(pos_loss|loss_plan)", "track_plan": "track_plan"}
_STOP_PLANS = ("normal_plan", "loss_plan", "track_plan")
_MARGIN_MODES = {"cross": "crossed", "isolated": "isolated"}

BY_IP = Limit("requests", 6000, 60)
PUBLIC = Limit("public", 20, 1)
# Requests a second for an account. Every other endpoint allows 20.
_RATES = {
    r".*/(cancel-symbol-order|cancel-batch|all-position)": 5,
    r".* /api/v2/(mix|margin)/.*|POST /api/v3/.*": 10,
    r".*/spot/trade/(fills|cancel-order|batch-cancel-order)": 10,
}


class Bitget(Exchange):
    name, main = "bitget", "USDT-FUTURES"
    markets = (
        market("BTC/USDT", "BTCUSDT"),
        market("BTC/USDT:USDT", "BTCUSDT"),
        market("ETH/USDT:USDT", "ETHUSDT"),
        market("BTC/USDC:USDC", "BTCPERP"),
        market("BTC/USD:BTC", "BTCUSD"),
    )
    shelves: ClassVar = {
        **dict.fromkeys(("normal", "tpsl stop", "plan stop", "crossed", "isolated"), "BTC/USDT"),
        **dict.fromkeys(("USDT-FUTURES", *(f"USDT-FUTURES {plan} stop" for plan in _STOP_PLANS)), "BTC/USDT:USDT"),
        "USDC-FUTURES": "BTC/USDC:USDC",
        "COIN-FUTURES": "BTC/USD:BTC",
    }
    not_found = ({"code": "43001", "msg": "The order does not exist"},)

    def charges(self, line, asked):
        if "/market/" in line or "/public/" in line:
            return [Charge(PUBLIC, part=line), Charge(BY_IP)]
        rate = next((rate for pattern, rate in _RATES.items() if re.fullmatch(pattern, line)), 20)
        return [Charge(Limit(f"{rate} a second", rate, 1, per="account"), part=line), Charge(BY_IP)]

    def usage_headers(self, tally):
        return {} if tally.limit is BY_IP else {"x-mbx-used-remain-limit": str(tally.left)}

    def over_limit(self, tally):
        return Refusal({"code": "429", "msg": "Too Many Requests"}, 429)

    @route(r"GET /api/v[23]/(?:\w+/)?market/tickers")
    def tickers(self, asked):
        return [{"symbol": market["id"], "lastPr": "110"} for market in self.markets]

    def wrap(self, data):
        return {"code": "00000", "msg": "success", "data": data}

    def row(self, order):
        row = {"orderId": order.id, "symbol": order.market, "side": "sell", "orderType": "limit", "size": "2"}
        row |= {"triggerPrice": "90" if order.stop else None}
        status = order.word("live", "cancelled", "filled", "executed")
        if order.shelf in ("crossed", "isolated"):
            return row | {"status": status, "price": "100", "baseSize": "2", "size": order.filled}

        row |= {"presetStopLossPrice": "120" if order.carries_stop else ""}
        if "FUTURES" not in order.shelf:
            row |= {"orderSource": "strategy_oco_limit" if order.oco else "normal"}
            return row | {"status": status, "priceAvg": "100", "basePrice": "0", "baseVolume": order.filled}

        row |= {"price": "100", "marginMode": _MARGIN_MODES[order.margin]}
        if not order.stop:
            row |= {"posSide": "net", "posMode": "one_way_mode", "tradeSide": "sell_single"}
            row |= {"orderSource": "loss_limit" if order.placed_by else "normal"}
            return row | {"status": status, "baseVolume": order.filled}

        # In hedge mode, an order that closes a position has that position's side.
        row |= {"side": "buy", "posSide": "long", "tradeSide": "close", "posMode": "hedge_mode"}
        if order.hedge == "short":
            row |= {"side": "sell", "posSide": "short", "tradeSide": "open"}
        row |= {"planStatus": status, "planType": order.shelf.split()[1]}
        if order.shelf.endswith("pos_loss stop"):
            row |= {"size": "0", "marginMode": ""}
        return row | {"executeOrderId": order.fired_as.id if order.fired_as else ""}

    def position_rows(self, product, coin=None):
        wanted = {"inverse": True} if product == "COIN-FUTURES" else {"settle": product.partition("-")[0]}
        if coin:
            wanted["settle"] = coin
        for held in self.find_holdings(**wanted):
            row = {"symbol": held.market["id"], "total": str(held.size), "marginMode": _MARGIN_MODES[held.margin]}
            mode = "hedge_mode" if held.hedged else "one_way_mode"
            yield row | {"markPrice": "110", "liquidationPrice": "150"}, held.side, mode

    @route("GET /api/v2/mix/position/all-position")
    def positions(self, asked):
        found = self.position_rows(asked["productType"], asked.get("marginCoin"))
        return [row | {"holdSide": side, "posMode": mode, "openPriceAvg": "100"} for row, side, mode in found]

    def page(self, asked, shelf, state):
        found = self.find(shelf, asked.get("symbol"), "open" if state else "ended")
        return [
            self.row(x) for x in older(found, asked.get("idLessThan") or asked.get("cursor"), asked.get("limit", 100))
        ]

    def trades(self, shelf, market=None):
        sizes = dict.fromkeys(("size", "baseVolume", "execQty"), "2")
        found = self.find(shelf, market, "filled")
        return [sizes | {"orderId": x.id, "symbol": x.market, "cTime": x.ms, "createdTime": x.ms} for x in found]

    def lists(self, shelf, asked, key):
        ids = [each["orderId"] for each in asked[key]] if key in asked else None
        symbol = None if asked.get("batchMode") == "multiple" else asked.get("symbol")
        assert symbol or "batchMode" in asked or ("FUTURES" in shelf and not ids)
        gone = [each.id for each in self.remove(shelf, symbol, ids)]
        failures = [{"orderId": each, "errorMsg": "The order does not exist"} for each in ids or () if each not in gone]
        return {"successList": [{"orderId": each} for each in gone], "failureList": failures}

    @route("GET /api/v3/account/settings")
    def mode(self, asked):
        raise Refusal({"code": "40084", "msg": "This is a classic account"})

    @route(r"(?:GET|POST) /api/v2/spot/trade/([\w-]+)")
    def spot(self, asked, call):
        shelf = "plan stop" if "plan" in call else "tpsl stop" if asked.get("tpslType") == "tpsl" else "normal"
        match call:
            case "unfilled-orders" | "history-orders":
                return self.page(asked, shelf, call == "unfilled-orders")
            case "current-plan-order" | "history-plan-order":
                return {"orderList": self.page(asked, shelf, call == "current-plan-order"), "nextFlag": False}
            case "orderInfo":
                return [self.row(self.one(self.find("normal|tpsl stop", None, None, [asked["orderId"]])))]
            case "fills":
                return self.trades(shelf, asked["symbol"])
            case "cancel-order" | "cancel-plan-order":
                return {"orderId": self.one(self.remove(shelf, asked.get("symbol"), [asked["orderId"]])).id}
        return {"batch-cancel-order": self.lists, "cancel-symbol-order": self.lists}[call](shelf, asked, "orderList")

    @route(r"(?:GET|POST) /api/v2/margin/(crossed|isolated)/([\w/-]+)")
    def margin(self, asked, shelf, call):
        match call:
            case "account/assets":
                return [{"coin": "BTC", "symbol": "BTCUSDT", "frozen": str(2 * len(self.find(shelf)))}]
            case "open-orders" | "history-orders":
                assert asked["symbol"] and asked["startTime"]
                return {"orderList": self.page(asked, shelf, call == "open-orders")}
            case "fills":
                return {"fills": self.trades(shelf, asked["symbol"])}
            case "cancel-order":
                return {"orderId": self.one(self.remove(shelf, asked["symbol"], [asked["orderId"]])).id}
        return {"batch-cancel-order": self.lists}[call](shelf, asked, "orderIdList")

    @route(r"(?:GET|POST) /api/v2/mix/order/([\w-]+)")
    def futures(self, asked, call):
        shelf = asked["productType"]
        match call:
            case "orders-pending" | "orders-history":
                return {
                    "entrustedList": None if "status" in asked else self.page(asked, shelf, "pending" in call) or None
                }
            case "orders-plan-pending" | "orders-plan-history":
                return {
                    "entrustedList": self.page(asked, f"{shelf} {_PLANS[asked['planType']]} stop", "pending" in call)
                    or None
                }
            case "detail":
                row = self.row(self.one(self.find(shelf, asked["symbol"], None, [asked["orderId"]])))
                return row | {"state": row["status"], "status": None}
            case "fills":
                return {"fillList": self.trades(shelf) or None}
            case "cancel-order":
                return {"orderId": self.one(self.remove(shelf, asked["symbol"], [asked["orderId"]])).id}
            case "cancel-plan-order":
                return self.lists(f"{shelf} {asked['planType']} stop", asked, "orderIdList")
        return {"batch-cancel-orders": self.lists}[call](shelf, asked, "orderIdList")


class UnifiedBitget(Bitget):
    shelves: ClassVar = {
        **dict.fromkeys(("SPOT", "MARGIN"), "BTC/USDT"),
        **dict.fromkeys(("USDT-FUTURES", "USDT-FUTURES tpsl stop", "USDT-FUTURES trigger stop"), "BTC/USDT:USDT"),
        "COIN-FUTURES": "BTC/USD:BTC",
    }

    def row(self, order):
        row = {"orderId": order.id, "symbol": order.market, "qty": "" if order.whole else "2"}
        if order.stop:
            terms = {"stopLoss": "90"} if "tpsl" in order.shelf else {"triggerPrice": "90", "side": "sell"}
            status = order.word("pending", "cancelled", fired="success")
            return row | terms | {"status": status, "posSide": order.hedge or "long"}
        row |= {"side": "sell", "orderType": "limit", "price": "100", "cumExecQty": order.filled}
        row |= {"delegateType": "stop_loss_limit" if order.placed_by else "normal"}
        row |= {"stopLoss": "120" if order.carries_stop else "", "takeProfit": ""}
        return row | {"orderStatus": order.word("live", "cancelled", "filled")} | order.extra

    @route("GET /api/v3/position/current-position")
    def positions(self, asked):
        assert set(asked) == {"category"}
        found = self.position_rows(asked["category"])
        return {"list": [row | {"posSide": side, "holdMode": mode, "avgPrice": "100"} for row, side, mode in found]}

    @route("GET /api/v3/account/settings")
    def mode(self, asked):
        return {"accountMode": "unified"}

    @route(r"(?:GET|POST) /api/v3/trade/([\w-]+)")
    def trade(self, asked, call):
        match call:
            case "unfilled-orders" | "history-orders":
                page = self.page(asked, asked["category"], "unfilled" in call)
                return {"list": page or None, "cursor": page[-1]["orderId"] if page else None}
            case "unfilled-strategy-orders" | "history-strategy-orders":
                page = self.page(asked, f"{asked['category']} {asked['type']} stop", "unfilled" in call)
                return page if "unfilled" in call else {"list": page}
            case "order-info":
                return self.row(self.one(self.find(r"\S+", None, None, [asked["orderId"]])))
            case "fills":
                return {"list": self.trades(asked["category"])}
            case "cancel-order" | "cancel-strategy-order":
                return {"orderId": self.one(self.remove(asked.get("category", ".*stop"), None, [asked["orderId"]])).id}
            case "cancel-batch":
                gone = {x["orderId"]: self.remove(x["category"], x["symbol"], [x["orderId"]]) for x in asked}
                return [{"orderId": name, "code": "00000" if went else "25204"} for name, went in gone.items()]
        assert call == "cancel-symbol-order"
        return {"list": [{"orderId": each.id} for each in self.remove(asked["category"], asked.get("symbol"))]}
