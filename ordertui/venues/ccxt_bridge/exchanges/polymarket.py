"""Polymarket's prediction markets."""

from ordertui.venues.ccxt_bridge.paging import by_token
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source

_PAGES = by_token(None, ("next_cursor",), "next_cursor", "LTE=")

PROFILE = ExchangeProfile(
    (Source("orders", paging=_PAGES, rows=("data",), batch=100, watch={}),), credentials=("privateKey",)
)
