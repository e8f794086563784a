"""Binance: spot, margin, USD-M, Coin-M and options, on a classic or a portfolio-margin account."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ordertui.core.orders.order import Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    Sweep,
    Target,
    at,
    described,
    from_ms,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.paging import OnePage
from ordertui.venues.ccxt_bridge.profile import (
    INVERSE,
    LINEAR,
    NO_CURRENCIES,
    OPTION,
    SPOT,
    STOPS,
    ExchangeProfile,
    Source,
)
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="NEW PENDING_NEW PARTIALLY_FILLED ACCEPTED TRIGGERING",
    cancelling="PENDING_CANCEL",
    filled="FILLED",
    cancelled="CANCELED CANCELLED",
    expired="EXPIRED EXPIRED_IN_MATCH",
    rejected="REJECTED",
    fired="TRIGGERED FINISHED",
)
_PAGE = 1000


def _read(row: Json) -> Order:
    named_type = rows.first(row, "type", "orderType", "strategyType")
    # Cancelling the limit leg of an OCO takes its stop along. A margin row does not say whether it is one.
    alone = row.get("orderListId") == -1 if "orderListId" in row else named_type == "LIMIT"
    plain = alone and named_type in ("LIMIT", "LIMIT_MAKER")
    closes = (row.get("positionSide"), row.get("side")) in (("LONG", "SELL"), ("SHORT", "BUY"))
    return rows.order(
        # On an ordinary order, `strategyId` is the trader's own tag.
        row.get("strategyId") if "strategyStatus" in row else rows.first(row, "algoId", "orderId"),
        row.get("symbol"),
        _STATUS(rows.first(row, "status", "algoStatus", "strategyStatus")),
        side=row.get("side"),
        kind=rows.kind_named(named_type) or ("limit" if plain else "other"),
        price=row.get("price"),
        trigger=rows.level(row.get("stopPrice"), row.get("triggerPrice"), row.get("activatePrice")),
        size=rows.first(row, "origQty", "quantity"),
        filled=row.get("executedQty"),
        client_id=rows.first(row, "origClientOrderId", "clientOrderId", "clientAlgoId", "newClientStrategyId"),
        created=rows.first(row, "time", "createTime", "bookTime"),
        reduce_only=bool(closes or row.get("reduceOnly") or row.get("closePosition")),
    )


def _removed(reply: Any) -> list[Json]:
    """An OCO comes as one entry with its legs inside, and a failure in a batch as an entry with no id."""
    entries = one_or_more()(reply)
    return [row for entry in entries for row in entry.get("orderReports") or [entry] if "orderId" in row]


def _by(key: str, **fixed: str) -> Any:
    return lambda targets: {"symbol": targets[0].market, key: targets[0].id, **fixed}


def _book(name: str, types: tuple[str, ...], api: str, part: str = "", *, where: Any = None, **fixed: str) -> Source:
    """The endpoints of each product differ by little more than a prefix."""
    spot_like = types == SPOT
    per_market: Json = {"market": "symbol", "needs_market": True, "paging": OnePage(_PAGE)}
    trades = Query(
        f"{api}Get{part}{'My' if spot_like else 'User'}Trades", fixed, since=from_ms("startTime"), **per_market
    )
    # Only these two say what their cancel-all removed.
    tells = api in ("private", "sapi")
    return Source(
        name,
        types,
        ids_repeat=True,
        read=_read,
        endpoints=Endpoints(
            Query(f"{api}Get{part}OpenOrders", fixed, market="symbol", where=where),
            Lookup(f"{api}Get{part}Order", _by("orderId", **fixed)),
            Query(f"{api}Get{part}{'History' if types == OPTION else 'All'}Orders", fixed, **per_market),
            Fills(trades, "orderId", "symbol", "quantity" if types == OPTION else "qty", "time"),
        ),
        cancel=Cancel(f"{api}Delete{part}Order", _by("orderId", **fixed), described(_removed)),
        sweep=Sweep(
            f"{api}Delete{part}{'' if tells else 'All'}OpenOrders", fixed, described(_removed) if tells else None
        ),
    )


def _stops(name: str, types: tuple[str, ...], key: str, *endpoints: str) -> Source:
    listing, one, recent, cancel, sweep = endpoints
    return Source(
        f"{name} trigger",
        types,
        ids_repeat=True,
        read=_read,
        endpoints=Endpoints(
            Query(listing, market="symbol"),
            Lookup(one, _by(key)),
            Query(recent, market="symbol", needs_market=True, paging=OnePage(100)),
        ),
        cancel=Cancel(cancel, _by(key)),
        sweep=Sweep(sweep),
        **STOPS,
    )


def _classic_futures(name: str, types: tuple[str, ...], api: str) -> Iterator[Source]:
    def batch(targets: Sequence[Target]) -> Json:
        return {"symbol": targets[0].market, "orderidlist": [each.id for each in targets]}

    yield replace(
        _book(name, types, api),
        cancel_many=Cancel(f"{api}DeleteBatchOrders", batch, described(_removed), most=10),
        watch={"type": "swap", "subType": name},
    )
    calls = ("GetOpenAlgoOrders", "GetAlgoOrder", "GetAllAlgoOrders", "DeleteAlgoOrder", "DeleteAlgoOpenOrders")
    yield _stops(name, types, "algoId", *(api + call for call in calls))


def _portfolio_margin() -> Iterator[Source]:
    yield _book("margin", SPOT, "papi", "Margin")
    yield replace(_book("linear", LINEAR, "papi", "Um"), watch={"type": "swap", "subType": "linear"})
    reads = ("papiGetUmAlgoOpenAlgoOrders", "papiGetUmAlgoAlgoOrder", "papiGetUmAlgoAllAlgoOrders")
    yield _stops("linear", LINEAR, "algoId", *reads, "papiDeleteUmAlgoOrder", "papiDeleteUmAlgoAllOpenOrders")
    yield replace(_book("inverse", INVERSE, "papi", "Cm"), watch={"type": "swap", "subType": "inverse"})
    calls = (
        "GetCm{}OpenOrders",
        "GetCm{}OrderHistory",
        "GetCm{}AllOrders",
        "DeleteCm{}Order",
        "DeleteCm{}AllOpenOrders",
    )
    yield _stops("inverse", INVERSE, "strategyId", *("papi" + call.format("Conditional") for call in calls))


async def _isolated_pairs(exchange: Any) -> list[str]:
    return [row["symbol"] for row in at("assets")(await exchange.sapiGetMarginIsolatedAccount())]


async def _sources(exchange: Any) -> list[Source]:
    portfolio = exchange.options.get("portfolioMargin") or exchange.options.get("papi")
    # Demo trading has neither margin nor options.
    offered = exchange.urls["api"]
    found = [replace(_book("spot", SPOT, "private"), watch=None if portfolio else {"type": "spot"})]
    if portfolio:
        found += _portfolio_margin()
    else:
        found += (
            *_classic_futures("linear", LINEAR, "fapiPrivate"),
            *_classic_futures("inverse", INVERSE, "dapiPrivate"),
        )
    if exchange.has.get("margin") and "sapi" in offered:
        found += [] if portfolio else [_book("margin", SPOT, "sapi", "Margin")]
        found.append(_book("margin isolated", SPOT, "sapi", "Margin", where=_isolated_pairs, isIsolated="TRUE"))
    if exchange.has.get("option") and "eapiPrivate" in offered:
        found.append(replace(_book("option", OPTION, "eapiPrivate"), unloaded=True))
    return found


PROFILE = ExchangeProfile(
    _sources,
    caveats=("Binance's stock orders, TWAPs and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES | {"options": {"fetchMargins": False}},
    rate=Rate(window=60, apart="api"),
    unopened=("-3003", "-11001"),
)
