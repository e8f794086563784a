"""Binance: spot, margin, USD-M, Coin-M and options, on a classic or a portfolio-margin account."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import CROSS, ISOLATED, STOP_KINDS, Order, OrderRef
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    ReadLinks,
    Sweep,
    Target,
    at,
    described,
    from_ms,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.exchanges.binance_limits import LIMITS
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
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
_LIMIT_TYPES = ("LIMIT", "LIMIT_MAKER")
# The `orderListId` of an order that is in no list, and the `trailingTime` of a trailing stop that is not yet active.
_NONE = -1
# A key that a listing adds to a row: whether the row's order list is seen to hold only limit orders.
_LIST_HAS_NO_STOP = "listHasNoStop"


def _read(row: Json, book: str, margin_mode: str | None = None) -> Order:
    """An order of any product. `book` names the family that holds the product's ordinary orders."""
    # The record of a fired strategy also has the id, type and status of the order that it placed.
    # On an ordinary order, `strategyId` and `strategyType` are the trader's own tags.
    if "strategyStatus" in row:
        order_id = row.get("strategyId")
        order_type = row.get("strategyType")
        status = row.get("strategyStatus")
    else:
        order_id = rows.first(row, "algoId", "orderId")
        order_type = rows.first(row, "type", "orderType")
        status = rows.first(row, "status", "algoStatus")

    kind = _kind(row, order_type)
    list_id = rows.linked_id(row.get("orderListId"))
    closes_position = rows.is_true(row.get("closePosition"))
    closes_hedge = (row.get("positionSide"), row.get("side")) in (("LONG", "SELL"), ("SHORT", "BUY"))
    return rows.order(
        order_id,
        row.get("symbol"),
        _STATUS(status),
        side=row.get("side"),
        kind=kind,
        price=row.get("price"),
        trigger=rows.level(row.get("stopPrice"), row.get("triggerPrice"), row.get("activatePrice")),
        size=rows.first(row, "origQty", "quantity"),
        filled=row.get("executedQty"),
        client_id=rows.first(row, "origClientOrderId", "clientOrderId", "clientAlgoId", "newClientStrategyId"),
        created=rows.first(row, "time", "createTime", "bookTime"),
        reduce_only=closes_hedge or closes_position or rows.is_true(row.get("reduceOnly")),
        # Spot, cross margin and isolated margin may each number their lists from the start.
        oco_group=f"{book} {list_id}" if list_id else None,
        placed_by_stop=_placed_by_stop(row, kind),
        fired_as=_fired_as(row, book),
        armed=_armed(row, kind, status),
        closes_position=closes_position if "closePosition" in row else None,
        margin_mode=margin_mode,
        hedge_side=rows.hedge_side(row.get("positionSide")),
    )


def _kind(row: Json, order_type: object) -> str:
    """A limit order is `other` if its cancel may take a stop along, so that `kind:limit` never costs a stop."""
    if named := rows.kind_named(order_type):
        return named
    if order_type not in _LIMIT_TYPES:
        return "other"
    if "orderListId" not in row:
        # A margin order's own record does not name its list. The limit leg of an OCO is a LIMIT_MAKER.
        return "limit" if order_type == "LIMIT" else "other"
    is_alone = rows.linked_id(row["orderListId"]) is None
    if is_alone or row.get(_LIST_HAS_NO_STOP):
        return "limit"
    return "other"


def _placed_by_stop(row: Json, kind: str) -> bool | None:
    if "isWorking" in row:
        # A spot or margin stop keeps its id and its type when it fires, and starts working on the book.
        return kind in STOP_KINDS and rows.is_true(row["isWorking"])
    if kind not in STOP_KINDS and rows.kind_named(row.get("origType")):
        return True
    # Binance does not document any mark on the order that an algo order places.
    return None


def _fired_as(row: Json, book: str) -> OrderRef | None:
    placed_id = row.get("orderId") if "strategyStatus" in row else row.get("actualOrderId")
    return rows.link(placed_id, book)


def _armed(row: Json, kind: str, status: object) -> bool | None:
    if status == "PENDING_NEW" or row.get("trailingTime") == _NONE:
        return False
    if kind == "trailing":
        # A futures row gives the activation price, but not whether the market has reached it.
        return None
    # A limit leg of a list may have been pending before, so it has to say that it is not any more.
    if kind in STOP_KINDS or rows.linked_id(row.get("orderListId")):
        return True
    return None


def _is_limit(row: Json) -> bool:
    return row.get("type") in _LIMIT_TYPES


def _mark_lists_without_stops(page: list[Json], earlier: Sequence[Json] = ()) -> list[Json]:
    """Adds `_LIST_HAS_NO_STOP` to each row. A list's orders are of one market, so they all come in one page."""
    legs_by_list: defaultdict[tuple[object, object], list[Json]] = defaultdict(list)
    for row in page:
        legs_by_list[row.get("symbol"), row.get("orderListId")].append(row)

    # A list has two legs or more, so a lone one may have a stop that is not listed.
    without_stops = {key for key, legs in legs_by_list.items() if len(legs) > 1 and all(map(_is_limit, legs))}
    return [row | {_LIST_HAS_NO_STOP: (row.get("symbol"), row.get("orderListId")) in without_stops} for row in page]


def _may_link_a_stop(page: list[Json]) -> bool:
    """Whether some market has both a stop and another order, which may then be in one list."""
    markets = [row.get("symbol") for row in page]
    return any(markets.count(row.get("symbol")) > 1 for row in page if not _is_limit(row))


def _margin_lists(endpoint: str, fixed: Json) -> ReadLinks:
    """A margin order need not name its list, but each open list names its orders."""

    async def read_list_ids(exchange: Any, page: list[Json]) -> dict[tuple[object, object], object]:
        params = dict(fixed)
        if "isIsolated" in fixed:
            params["symbol"] = page[0]["symbol"]
        list_ids = {}
        for order_list in at()(await getattr(exchange, endpoint)(params)):
            for leg in at("orders")(order_list):
                list_ids[leg["symbol"], leg["orderId"]] = order_list["orderListId"]
        return list_ids

    async def read_links(exchange: Any, page: list[Json]) -> list[Json]:
        if all("orderListId" in row for row in page):
            return _mark_lists_without_stops(page)
        try:
            list_ids = await read_list_ids(exchange, page)
        except (ccxt.BaseError, VenueError):
            if _may_link_a_stop(page):
                raise
            return page
        linked = [row | {"orderListId": list_ids.get((row["symbol"], row["orderId"]), _NONE)} for row in page]
        return _mark_lists_without_stops(linked)

    return read_links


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
        read=partial(_read, book=name),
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


def _with_order_lists(book: Source, read_links: ReadLinks | None = None, margin_mode: str | None = None) -> Source:
    """A spot or margin book, where cancelling any order of an OCO, OTO or OTOCO list cancels the whole list."""
    endpoints = book.endpoints
    if endpoints and read_links:
        endpoints = replace(endpoints, read_links=read_links)
    elif endpoints:
        endpoints = replace(endpoints, add_links=_mark_lists_without_stops)
    return replace(
        book,
        read=partial(_read, book=book.name, margin_mode=margin_mode),
        endpoints=endpoints,
        takes_along=(book.name,),
        stops_may_be_dormant=True,
    )


def _cross_margin(api: str) -> Source:
    book = _book("margin", SPOT, api, "Margin")
    return _with_order_lists(book, _margin_lists(f"{api}GetMarginOpenOrderList", {}), CROSS)


def _isolated_margin() -> Source:
    book = _book("margin isolated", SPOT, "sapi", "Margin", where=_isolated_pairs, isIsolated="TRUE")
    return _with_order_lists(book, _margin_lists("sapiGetMarginOpenOrderList", {"isIsolated": "TRUE"}), ISOLATED)


def _stops(name: str, types: tuple[str, ...], key: str, *endpoints: str) -> Source:
    listing, one, recent, cancel, sweep = endpoints
    return Source(
        f"{name} trigger",
        types,
        ids_repeat=True,
        read=partial(_read, book=name),
        endpoints=Endpoints(
            Query(listing, market="symbol"),
            Lookup(one, _by(key)),
            Query(recent, market="symbol", needs_market=True, paging=OnePage(100)),
        ),
        cancel=Cancel(cancel, _by(key)),
        sweep=Sweep(sweep),
        stops_may_be_dormant=True,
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
    yield _cross_margin("papi")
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
    spot = _with_order_lists(_book("spot", SPOT, "private"))
    found = [replace(spot, watch=None if portfolio else {"type": "spot"})]
    if portfolio:
        found += _portfolio_margin()
    else:
        found += (
            *_classic_futures("linear", LINEAR, "fapiPrivate"),
            *_classic_futures("inverse", INVERSE, "dapiPrivate"),
        )
    if exchange.has.get("margin") and "sapi" in offered:
        if not portfolio:
            found.append(_cross_margin("sapi"))
        found.append(_isolated_margin())
    if exchange.has.get("option") and "eapiPrivate" in offered:
        found.append(replace(_book("option", OPTION, "eapiPrivate"), unloaded=True))
    return found


class BinanceMarkets(Markets):
    """Binance's markets. The last prices of a product weigh a twentieth of its tickers."""

    async def _read_prices(self, exchange: Any, symbols: Sequence[str]) -> Mapping[str, object]:
        if exchange.markets[symbols[0]].get("option"):
            return await super()._read_prices(exchange, symbols)
        last_prices = await exchange.fetch_last_prices(list(symbols))
        return {symbol: last.get("price") for symbol, last in last_prices.items()}


def _positions_in(exchange: Any, market: Json) -> Json:
    """ccxt reads futures positions, whatever the market type, unless it is told to read options."""
    return {"method": "option"} if market.get("option") else {}


PROFILE = ExchangeProfile(
    _sources,
    caveats=("Binance's stock orders, TWAPs and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES | {"options": {"fetchMargins": False}},
    limits=LIMITS,
    unopened=("-3003", "-11001"),
    positions=_positions_in,
    markets=BinanceMarkets,
)
