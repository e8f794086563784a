"""Pools that an account reached through ccxt shares with the accounts of a native adapter."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Context
from ordertui.venues.ccxt_bridge.limits import Pool


def shared_with(
    venue: str, pool: Pool, key: str, url: Callable[[Any], str], owner: Callable[[Any], str] | None = None
) -> Pool:
    """The pool, spending from a native adapter's budget. Its limit and window must be those of that budget.

    Args:
        venue: The native venue's name.
        pool: What the exchange counts.
        key: The adapter's key for the budget.
        url: Gives the address of the service that does the counting, from ccxt's exchange.
        owner: Gives the wallet or user that the adapter pairs with `key`, unless the pool is counted by IP.
    """

    def native_budget(context: Context, exchange: Any) -> Budget:
        whole_key = (key, owner(exchange)) if owner else key
        native_context = dataclasses.replace(context, venue=venue)
        return native_context.budget(whole_key, pool.limit, pool.window, host=url(exchange), name=pool.name)

    return dataclasses.replace(pool, native_budget=native_budget)


def url_of(api: str) -> Callable[[Any], str]:
    """A `url` for the service that has this name in ccxt's table of addresses."""
    return lambda exchange: str(exchange.implode_hostname(exchange.urls["api"][api]))


def wallet_of(exchange: Any) -> str:
    return str(exchange.walletAddress).lower()
