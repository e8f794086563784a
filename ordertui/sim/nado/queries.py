"""The gateway's unsigned queries, and its plain GET routes."""

import time
from decimal import Decimal
from typing import Literal

from ordertui.sim.book import BOOK, Market
from ordertui.sim.calls import ActionTable, Call, Handler, Json
from ordertui.sim.limits import charge
from ordertui.sim.nado.auth import Bytes32, ProductId, failure
from ordertui.sim.nado.services import Context
from ordertui.sim.nado.wire import product_type, x18

FLAT_WEIGHTS = {
    "symbols": 2,
    "all_products": 5,
    "assets": 2,
    "subaccount_orders": 2,
    "linked_signer": 5,
    "subaccount_info": 2,
    "isolated_positions": 10,
}
WEIGHTS_PER_PRODUCT = {"orders": 2, "market_prices": 1}
"""A query that is in neither table weighs 1."""

QUOTE_PRODUCT = 0
QUOTE_BALANCE = Decimal(250_000)
NO_ADDRESS = "0x" + "0" * 40


def _balance(product_id: int, amount: Decimal) -> Json:
    return {"product_id": product_id, "balance": {"amount": x18(amount)}}


def _product_row(market: Market) -> Json:
    price = x18(market.price)
    return {"product_id": market.number, "oracle_price_x18": price, "risk": {"price_x18": price}}


class Queries:
    """Answers the gateway's reads. They need no signature, and another subaccount's are simply empty."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._venue = context.venue
        self._auth = context.auth
        self._wire = context.wire
        self._quote = {"product_id": QUOTE_PRODUCT, "symbol": context.deployment.quote}
        self.actions: ActionTable = {
            "contracts": ("public", self._contracts),
            "status": ("public", self._status),
            "symbols": ("public", self._symbols),
            "all_products": ("public", self._all_products),
            "market_price": ("public", lambda call: self._price(self._product(call))),
            "market_prices": ("public", self._prices),
            "linked_signer": ("public", self._linked_signer),
            "subaccount_orders": ("list", self._subaccount_orders),
            "orders": ("list", self._orders),
            "order": ("lookup", self._order),
            "subaccount_info": ("positions", self._subaccount_info),
            "isolated_positions": ("positions", self._isolated_positions),
        }
        self.plain_routes: dict[str, Handler] = {
            "/v1/time": lambda call: self._venue.millis(),
            "/v1/ip": lambda call: {"blocked": False},
            "/v1/symbols": self._symbol_list,
            "/v2/pairs": self._pairs,
            "/v2/assets": self._assets,
        }

    def charge(self, call: Call) -> None:
        if call.action in WEIGHTS_PER_PRODUCT:
            product_ids = call.take("product_ids", list[ProductId])
            weight = WEIGHTS_PER_PRODUCT[call.action] * len(product_ids)
        else:
            weight = FLAT_WEIGHTS.get(call.action, 1)
        charge(weight, *self._context.query_budget)

    def _is_our_subaccount(self, call: Call) -> bool:
        subaccount: str = call.take("subaccount", Bytes32)
        return subaccount.lower() == self._auth.sender

    def _product(self, call: Call) -> Market:
        return self._wire.product(call.take("product_id", ProductId))

    def _products(self, call: Call) -> list[Market]:
        ids = call.take("product_ids", list[ProductId])
        if not ids:
            raise failure(2062, "The provided 'product_ids' is empty.")
        if len(set(ids)) < len(ids):
            raise failure(2060, "The provided 'product_ids' repeats an id.")
        return self._wire.products(ids)

    def _status(self, call: Call) -> str:
        return "failed" if self._venue.faults.is_armed("maintenance") else "active"

    def _contracts(self, call: Call) -> Json:
        deployment = self._context.deployment
        contracts: Json = {"chain_id": str(self._auth.chain_id), "endpoint_addr": deployment.endpoint.lower()}
        if deployment.is_vertex:
            highest = max(market.number for market in self._venue.markets.values())
            contracts["book_addrs"] = [f"0x{number:040x}" for number in range(highest + 1)]
        return contracts

    def _symbols(self, call: Call) -> Json:
        markets = list(self._venue.markets.values())
        if call.args.get("product_ids"):
            markets = self._products(call)
        if wanted := call.take("product_type", Literal["spot", "perp"], None):
            markets = [market for market in markets if product_type(market) == wanted]
        return {"symbols": {market.symbol: self._wire.symbol(market) for market in markets}}

    def _all_products(self, call: Call) -> Json:
        products: Json = {
            "spot_products": [{"product_id": QUOTE_PRODUCT, "oracle_price_x18": x18(Decimal(1))}],
            "perp_products": [],
        }
        for market in self._venue.markets.values():
            products[f"{product_type(market)}_products"].append(_product_row(market))
        return products

    @staticmethod
    def _price(market: Market) -> Json:
        return {
            "product_id": market.number,
            "bid_x18": x18(market.price),
            "ask_x18": x18(market.price + market.tick),
        }

    def _prices(self, call: Call) -> Json:
        return {"market_prices": [self._price(market) for market in self._products(call)]}

    def _linked_signer(self, call: Call) -> Json:
        if self._is_our_subaccount(call):
            return {"linked_signer": self._auth.linked_signer.address}
        return {"linked_signer": NO_ADDRESS}

    def _amounts_held(self, call: Call, margin_mode: str) -> dict[Market, Decimal]:
        if not self._is_our_subaccount(call):
            return {}
        positions = self._venue.listed_positions()
        return {position.market: position.amount for position in positions if position.margin_mode == margin_mode}

    def _subaccount_info(self, call: Call) -> Json:
        """An isolated position is in a subaccount of its own, so these balances leave it out."""
        held = self._amounts_held(call, "cross")
        balances = {"spot_balances": [_balance(QUOTE_PRODUCT, QUOTE_BALANCE)], "perp_balances": []}
        for market in self._venue.markets.values():
            amount = held.get(market, Decimal(0))
            balances[f"{product_type(market)}_balances"].append(_balance(market.number, amount))
        return {**balances, **self._all_products(call), "exists": self._is_our_subaccount(call)}

    def _isolated_positions(self, call: Call) -> Json:
        rows = []
        for market, amount in self._amounts_held(call, "isolated").items():
            row = {
                "subaccount": self._wire.isolated_sender(market),
                "base_balance": _balance(market.number, amount),
                "base_product": _product_row(market),
            }
            rows.append(row)
        return {"isolated_positions": rows}

    def _listing(self, sender: str, market: Market) -> Json:
        resting = self._venue.listed(BOOK) if sender == self._auth.sender else []
        rows = [self._wire.book_order(order) for order in self._venue.within(resting, market)]
        return {"product_id": market.number, "orders": rows}

    def _subaccount_orders(self, call: Call) -> Json:
        sender = call.take("sender", Bytes32).lower()
        return {"sender": sender, **self._listing(sender, self._product(call))}

    def _orders(self, call: Call) -> Json:
        sender = call.take("sender", Bytes32).lower()
        return {
            "sender": sender,
            "product_orders": [self._listing(sender, market) for market in self._products(call)],
        }

    def _order(self, call: Call) -> Json:
        digest = call.take("digest", Bytes32).lower()
        symbol = self._product(call).symbol
        # The query names no subaccount, so it finds the orders of them all.
        for subaccount in self._context.subaccounts:
            order = subaccount.venue.find(BOOK, digest, subaccount.venue.market_named(symbol))
            lag = subaccount.venue.faults.setting("list_lag", "seconds", 0)
            if order and order.is_open and (not lag or order.as_open_at(time.time() - lag)):
                return subaccount.wire.book_order(order)
        raise failure(2020, f"Order with the provided digest ({digest}) could not be found.")

    def _symbol_list(self, call: Call) -> list[Json]:
        rows = [{"type": "spot", **self._quote}]
        rows += [self._wire.symbol(market) for market in self._venue.markets.values()]
        return [row | {"delisted": False} for row in rows]

    def _pairs(self, call: Call) -> list[Json]:
        quote = self._context.deployment.quote
        return [
            {"product_id": market.number, "ticker_id": f"{symbol}_{quote}", "base": symbol, "quote": quote}
            for symbol, market in self._venue.markets.items()
        ]

    def _assets(self, call: Call) -> list[Json]:
        rows = [{**self._quote, "name": self._quote["symbol"], "can_deposit": True, "can_withdraw": True}]
        rows += [self._asset(market) for market in self._venue.markets.values()]
        return rows

    def _asset(self, market: Market) -> Json:
        is_spot = product_type(market) == "spot"
        return {
            "product_id": market.number,
            "symbol": market.symbol,
            "name": self._venue.say(market.title),
            "market_type": product_type(market),
            "can_deposit": is_spot,
            "can_withdraw": is_spot,
        }
