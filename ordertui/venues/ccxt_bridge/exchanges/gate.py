"""Gate: spot with its margin accounts, perpetuals, delivery futures and options."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ordertui.core.orders.order import EXACT, Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    Receipt,
    Sweep,
    Target,
    at,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.errors import complaint
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import UntilEmpty, dig
from ordertui.venues.ccxt_bridge.profile import (
    NO_CURRENCIES,
    OPTION,
    SPOT,
    STOPS,
    ExchangeProfile,
    Source,
    default_stream,
)
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="open inactive",
    filled="filled closed",
    cancelled="cancelled canceled ioc poc fok stp reduce_only reduce_out position_closed liquidated",
    expired="expired",
    rejected="failed invalid",
    fired="succeeded finish",
)
_PAGE = 100
_BY_OFFSET = UntilEmpty(_PAGE, "offset", by_offset=True)
_OPEN, _FINISHED = {"status": "open"}, {"status": "finished"}


def _read(row: Json) -> Order:
    """A trigger holds the order that it will place. A contract's side is the sign of its size."""
    terms = wire.mapping(row.get("put") or row.get("initial")) or row
    size, left = number(terms.get("amount") or terms.get("size")), number(row.get("left"))
    side = terms.get("side") or (size and ("buy" if size > 0 else "sell"))
    closing = str(row.get("order_type")) + str(terms.get("auto_size"))
    side = side or ("sell" if "long" in closing else "buy" if "short" in closing else None)
    in_quote = terms.get("type") == "market" and side == "buy"
    reduces = (
        any(terms.get(key) for key in ("is_reduce_only", "reduce_only", "is_close", "close")) or "close" in closing
    )
    return rows.order(
        row.get("id"),
        row.get("currency_pair") or row.get("market") or terms.get("contract"),
        _STATUS(row.get("finish_as") if row.get("status") == "finished" else row.get("status")),
        side=side,
        kind="limit" if terms is row else "trigger",
        price=terms.get("price"),
        trigger=dig(row, ("trigger", "price")),
        size=abs(size) if size and not in_quote else None,
        filled=EXACT.subtract(abs(size), abs(left)) if size and left is not None and not in_quote else None,
        client_id=terms.get("text"),
        created=row.get("create_time") or row.get("ctime"),
        reduce_only=reduces,
    )


def _of_each_pair(reply: Any) -> list[Json]:
    return [row for pair in at()(reply) for row in at("orders")(pair)]


def _removed(reply: Any) -> Iterator[Receipt]:
    for row in one_or_more()(reply):
        if row.get("succeeded") is False:
            yield Receipt(wire.text(row.get("id")), complaint(row) or "not cancelled")
        else:
            yield Receipt(row=row) if "status" in row else Receipt(wire.text(row.get("id")))


def _from(seconds: float) -> Json:
    return {"from": int(seconds)}


def _spot(exchange: Any) -> Source:
    """With no `account`, its calls cover the spot, margin and unified accounts together."""

    def place(target: Target) -> Json:
        return {"currency_pair": target.market} | {key: target.row[key] for key in ("account",) if key in target.row}

    def one(targets: Sequence[Target]) -> Json:
        return place(targets[0]) | {"order_id": targets[0].id}

    def batch(targets: Sequence[Target]) -> list[Json]:
        return [place(each) | {"id": each.id} for each in targets]

    pages = UntilEmpty(_PAGE, "page")
    return Source(
        "spot",
        SPOT,
        read=_read,
        endpoints=Endpoints(
            Query("privateSpotGetOpenOrders", {}, _of_each_pair, pages),
            Lookup("privateSpotGetOrdersOrderId", one),
            Query("privateSpotGetOrders", _FINISHED, paging=pages),
            Fills(
                Query("privateSpotGetMyTrades", paging=pages, since=_from),
                "order_id",
                "currency_pair",
                "amount",
                "create_time_ms",
            ),
        ),
        cancel=Cancel("privateSpotDeleteOrdersOrderId", one, _removed),
        cancel_many=Cancel("privateSpotPostCancelBatchOrders", batch, _removed, 20, one_market=False),
        sweep=Sweep("privateSpotDeleteOrders", {}, _removed, "currency_pair", account_wide=True),
        watch=default_stream(exchange, "spot"),
    )


def _family(name: str, types: tuple[str, ...], api: str, settle: str | None, path: str, **more: Any) -> Source:
    """The other families' endpoints have one shape."""
    fixed, place = ({"settle": settle.lower()}, "Settle") if settle else ({}, "")
    get, delete = f"private{api}Get{place}", f"private{api}Delete{place}{path}"

    def one(targets: Sequence[Target]) -> Json:
        return fixed | {"order_id": targets[0].id}

    def batch(targets: Sequence[Target]) -> list[Any]:
        return [fixed, *(each.id for each in targets)]

    trades = Query(f"{get}MyTrades", fixed, paging=_BY_OFFSET)
    if api == "Options":
        # Its fills are listed by underlying.
        trades = replace(trades, variants=_underlyings, since=_from)
    batches = api == "Futures" and path == "Orders"
    return Source(
        name,
        types,
        settle=settle,
        read=_read,
        endpoints=Endpoints(
            Query(get + path, fixed | _OPEN, paging=_BY_OFFSET),
            Lookup(f"{get}{path}OrderId", one, needs_market=False),
            Query(get + path, fixed | _FINISHED, paging=_BY_OFFSET),
            Fills(trades, "order_id", "contract", "size", "create_time") if path == "Orders" else None,
        ),
        cancel=Cancel(f"{delete}OrderId", one, _removed),
        cancel_many=Cancel("privateFuturesPostSettleBatchCancelOrders", batch, _removed, 20, False)
        if batches
        else None,
        # The delivery endpoints insist on a contract. Options are too rare to be swept unseen.
        sweep=Sweep(delete, fixed, _removed, "market" if api == "Spot" else "contract", api in ("Spot", "Futures")),
        **more,
    )


def _underlyings(exchange: Any) -> list[Json]:
    names = {each["id"].partition("-")[0] for each in exchange.markets.values() if each.get("option")}
    return [{"underlying": name} for name in sorted(names)]


async def _sources(exchange: Any) -> list[Source]:
    found = [_spot(exchange), _family("spot trigger", SPOT, "Spot", None, "PriceOrders", **STOPS)]
    for name, kind, api, settle in (
        ("linear", "linear swap", "Futures", "USDT"),
        ("inverse", "inverse swap", "Futures", "BTC"),
        ("delivery", "linear future", "Delivery", "USDT"),
    ):
        watch = default_stream(exchange, "swap") if name == "linear" else None
        found.append(_family(name, (kind,), api, settle, "Orders", watch=watch))
        found.append(_family(f"{name} trigger", (kind,), api, settle, "PriceOrders", **STOPS))
    return [*found, _family("option", OPTION, "Options", None, "Orders")]


PROFILE = ExchangeProfile(
    _sources,
    caveats=("Gate's trailing, chase and TWAP orders and its trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES,
    rate=Rate(window=10, apart="endpoint"),
    unopened=("USER_NOT_FOUND",),
    positions=lambda _, market: {} if market["type"] == "option" else {"settle": market["settle"].lower()},
)
