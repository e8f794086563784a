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


# Where a position has no mark, the command asks for prices.
serves("krakenfutures", "GET /derivatives/api/v3/tickers")(lambda held, asked: {"tickers": []})
