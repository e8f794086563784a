"""A profile for an exchange whose source has not been read, from its markets and ccxt's `has` and `features` tables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ordertui.venues.ccxt_bridge.endpoints import Sweep
from ordertui.venues.ccxt_bridge.paging import UnknownPages
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source, View, market_type
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

UNIFIED_SWEEP = Sweep("cancel_all_orders", market=None, account_wide=True)
"""Never for one market, since some classes ignore the symbol."""


def settings_for(plain: Any) -> Json:
    """Some classes refuse to list without a symbol until they are told that its weight is understood."""
    warnings = {name: False for name in wire.mapping(plain.options.get("fetchOpenOrders")) if name.startswith("warn")}
    return {
        "options": {"warnOnFetchOpenOrdersWithoutSymbol": False} | ({"fetchOpenOrders": warnings} if warnings else {})
    }


def from_tables(exchange: Any) -> ExchangeProfile:
    """Needs the markets to be loaded."""
    has_outcomes = exchange.has.get("prediction")
    caveat = f"{exchange.id} is read by ccxt's general tables alone: orders that they do not describe are not shown"
    return ExchangeProfile(
        sources_from_tables(exchange),
        caveats=(f"{caveat} or cancelled by id",),
        position_paging=UnknownPages(None, "positions"),
        positions_may_be_partial=True,
        unseen_stops=None if has_outcomes else "stops that ccxt's tables do not describe are not read",
    )


def sources_from_tables(exchange: Any) -> tuple[Source, ...]:
    """The families, each with a view for every kind of market that is loaded."""
    views = [
        (replace(view, per_market=bool(table.get("symbolRequired")), paging=UnknownPages(table.get("limit"))), table)
        for view, table in _views(exchange)
    ]
    has_outcomes = exchange.has.get("prediction")
    # ccxt's tables give no batch sizes, so this is a small one. A refused batch is split.
    batch = 10 if exchange.has.get("cancelOrders") is True and exchange.features else 1
    sweep = UNIFIED_SWEEP if exchange.has.get("cancelAllOrders") is True and not has_outcomes else None
    every = tuple(view for view, _ in views)
    # ccxt does not say whether a stop still waits for its entry.
    common: Json = {"ids_repeat": not has_outcomes, "stops_may_be_dormant": not has_outcomes}
    sources = [Source("orders", views=every, batch=batch, watch={}, sweep=sweep, **common)]
    for name in ("trigger", "trailing"):
        if apart := tuple(view for view, table in views if table.get(name)):
            sources.append(Source(name, params={name: True}, views=apart, conditional=True, **common))
    return tuple(sources)


def _views(exchange: Any) -> Iterator[tuple[View, Json]]:
    """Each market type and settlement currency, with what ccxt's table says of its listing."""
    markets = () if exchange.has.get("prediction") else wire.mapping(exchange.markets).values()
    kinds = {(market_type(each), each.get("settle")): each for each in markets}
    if not kinds:
        yield View(), _listing_table(exchange, "spot", None)
    for (name, settle), market in kinds.items():
        kind, sub_type = str(market.get("type")), name.rpartition(" ")[0]
        chosen = {"defaultType": kind, "defaultSubType": sub_type, "defaultSettle": settle}
        view = View(name, {key: value for key, value in chosen.items() if value}, name, settle)
        yield view, (table := _listing_table(exchange, kind, sub_type))
        if kind == "spot" and table.get("marginMode") and exchange.has.get("margin"):
            for mode in ("cross", "isolated"):
                yield View(f"margin {mode}", {"defaultType": "margin", "defaultMarginMode": mode}, name), table


def _listing_table(exchange: Any, kind: str, sub_type: str | None) -> Json:
    features = wire.mapping(exchange.features)
    own = wire.mapping(features.get(kind) or features.get("swap" if sub_type else "spot"))
    if "fetchOpenOrders" not in own:
        own = wire.mapping(own.get(sub_type or "") or own.get("linear") or own.get("inverse"))
    return wire.mapping(own.get("fetchOpenOrders"))
