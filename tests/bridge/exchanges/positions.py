"""Each stub's positions, in its exchange's own shape. Every one is short 2 from 100, and is marked at 110."""

import re

ROUTES = []


def serves(exchange, pattern):
    def add(handler):
        ROUTES.append((exchange, re.compile(pattern), handler))
        return handler

    return add


def _ids(held, **wanted):
    return [each["id"] for each in held if all(each.get(key) == value for key, value in wanted.items())]


def _bitget(held, product, coin=None):
    wanted = {"inverse": True} if product == "COIN-FUTURES" else {"settle": product.partition("-")[0]}
    row = {"total": "2", "markPrice": "110", "liquidationPrice": "150", "marginMode": "crossed"}
    return [row | {"symbol": name} for name in _ids(held, **wanted | ({"settle": coin} if coin else {}))]


@serves("bitget", "GET /api/v2/mix/position/all-position")
def bitget(held, asked):
    rows = _bitget(held, asked["productType"], asked.get("marginCoin"))
    return [row | {"holdSide": "short", "openPriceAvg": "100"} for row in rows]


@serves("bitget", "GET /api/v3/position/current-position")
def unified_bitget(held, asked):
    assert set(asked) == {"category"}
    return {"list": [row | {"posSide": "short", "avgPrice": "100"} for row in _bitget(held, asked["category"])]}


@serves("gate", r"GET /api/v4/(futures|delivery|options)(?:/(\w+))?/positions")
def gate(held, asked, product, settle):
    wanted = {"type": {"futures": "swap", "delivery": "future", "options": "option"}[product]}
    row = {"size": -2, "entry_price": "100", "mark_price": "110", "liq_price": "150", "mode": "single"}
    return [row | {"contract": name} for name in _ids(held, **wanted | ({"settle": settle.upper()} if settle else {}))]


@serves("kucoin", "GET /api/v1/positions")
def kucoin(held, asked):
    row = {"currentQty": -2, "avgEntryPrice": 100, "markPrice": 110, "liquidationPrice": 150}
    return [row | {"symbol": name} for name in _ids(held)]


@serves("kucoin", r"GET /api/ua/v\d/unified/position/open-list")
def unified_kucoin(held, asked):
    row = {"size": "-2", "entryPrice": "100", "markPrice": "110", "liquidationPrice": "150"}
    return [row | {"symbol": name} for name in _ids(held)]


@serves("mexc", "GET /api/v1/private/position/open_positions")
def mexc(held, asked):
    row = {"holdVol": 2, "positionType": 2, "openType": 2, "openAvgPrice": 100, "liquidatePrice": 150}
    return {"success": True, "code": 0, "data": [row | {"symbol": name} for name in _ids(held)]}


@serves("krakenfutures", "GET /derivatives/api/v3/openpositions")
def kraken_futures(held, asked):
    return {"openPositions": [{"symbol": name, "side": "short", "size": 2, "price": 100} for name in _ids(held)]}


@serves("coinbase", "GET /api/v3/brokerage/cfm/positions")
def coinbase(held, asked):
    row = {"side": "SHORT", "number_of_contracts": "2", "avg_entry_price": "100", "current_price": "110"}
    return {"positions": [row | {"product_id": name} for name in _ids(held)]}


@serves("deribit", "GET /api/v2/private/get_positions")
def deribit(held, asked):
    row = {"direction": "sell", "size": -2, "average_price": 100, "mark_price": 110, "kind": "future"}
    wanted = {"settle": asked["currency"]} if "currency" in asked else {}
    return [row | {"instrument_name": name, "estimated_liquidation_price": 150} for name in _ids(held, **wanted)]


@serves("kalshi", "GET /trade-api/v2/portfolio/positions")
def kalshi(held, asked):
    return {"market_positions": [{"ticker": name, "position": -2, "position_fp": "-2.00"} for name in _ids(held)]}


# Where a position has no mark, the command asks for prices.
serves("mexc", "GET /api/v1/contract/ticker")(lambda held, asked: {"success": True, "code": 0, "data": []})
serves("krakenfutures", "GET /derivatives/api/v3/tickers")(lambda held, asked: {"tickers": []})
