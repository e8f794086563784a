"""Polymarket's prediction markets."""

from ordertui.venues.ccxt_bridge.facts import Facts, Source
from ordertui.venues.ccxt_bridge.paging import by_token

_PAGES = by_token(None, ("next_cursor",), "next_cursor", "LTE=")

FACTS = Facts((Source("orders", paging=_PAGES, rows=("data",), batch=100, watch={}),), credentials=("privateKey",))
