"""Exchanges that ccxt reads well, so that a table of their order families is enough."""

from ordertui.venues.ccxt_bridge.facts import INVERSE, LINEAR, OPTION, SPOT, Facts, Source
from ordertui.venues.ccxt_bridge.paging import by_last_row, by_token
from ordertui.venues.transport.wire import Json

# Currencies and margin pairs take private calls and a right that a trading key may lack, and no cancel needs them.
_NO_CURRENCIES: Json = {"has": {"fetchCurrencies": False}}
_SPOT = {"type": "spot"}
_LINEAR = {"type": "swap", "subType": "linear"}
_INVERSE = {"type": "swap", "subType": "inverse"}

OKX = Facts(
    (
        Source(
            "orders",
            paging=by_last_row(100, lambda row: {"after": row["ordId"]}),
            rows=("data",),
            batch=20,
            watch={},
            whole_events=True,
        ),
        *(
            Source(
                name,
                params={"trigger": True},
                listing={"ordType": name},
                paging=by_last_row(100, lambda row: {"after": row["algoId"]}),
                rows=("data",),
                batch=10,
                conditional=True,
            )
            for name in ("conditional", "oco", "trigger", "move_order_stop", "iceberg", "twap")
        ),
    ),
    caveats=("OKX's chase orders, spread orders and trading bots are not shown or cancelled",),
    settings=_NO_CURRENCIES,
    confirms=lambda client, frame: frame.get("event") == "subscribe",
)

BINANCE = Facts(
    (
        Source("spot", SPOT, listing=_SPOT, rows=(), watch=_SPOT),
        Source("linear", LINEAR, listing=_LINEAR, rows=(), batch=10, watch=_LINEAR),
        Source("linear trigger", LINEAR, {"trigger": True}, _LINEAR, conditional=True),
        Source("inverse", INVERSE, listing=_INVERSE, rows=(), batch=10, watch=_INVERSE),
        Source("inverse trigger", INVERSE, {"trigger": True}, _INVERSE, conditional=True),
        Source("option", OPTION, listing={"type": "option"}, rows=()),
    ),
    caveats=("Binance's margin, stock and TWAP orders are not shown or cancelled",),
    settings=_NO_CURRENCIES | {"options": {"fetchMargins": False, "fetchOpenOrders": {"warnWithoutSymbol": False}}},
)

_BYBIT_PAGES: Json = {"paging": by_token(50, ("result", "nextPageCursor"), "cursor"), "rows": ("result", "list")}

BYBIT = Facts(
    (
        # A spot cancel has to name the order's family.
        Source("spot", SPOT, {"orderFilter": "Order"}, _SPOT, watch={}, **_BYBIT_PAGES),
        *(
            Source(f"spot {name}", SPOT, {"orderFilter": name}, _SPOT, conditional=True, **_BYBIT_PAGES)
            for name in ("StopOrder", "tpslOrder")
        ),
        *(
            Source(
                f"linear {coin}",
                LINEAR,
                listing=_LINEAR | {"settleCoin": coin},
                settle=coin,
                batch=10,
                watch={},
                **_BYBIT_PAGES,
            )
            for coin in ("USDT", "USDC")
        ),
        # Given no symbol, ccxt asks for the inverse orders that settle in USDT, and there are none.
        Source("inverse", INVERSE, listing=_INVERSE, per_market=True, watch={}, **_BYBIT_PAGES),
        Source("option", OPTION, listing={"type": "option"}, **_BYBIT_PAGES),
    ),
    caveats=("Bybit's spot OCO orders, spread orders and trading bots are not shown or cancelled",),
    settings=_NO_CURRENCIES | {"options": {"fetchOrder": {"acknowledged": True}}},
    confirms=lambda client, frame: frame.get("op") == "subscribe" and frame.get("success") is True,
)

HYPERLIQUID = Facts(
    # One reply holds every order, triggers too, although ccxt's table says that it needs a symbol.
    (Source("orders", rows=(), batch=39, watch={}),),
    caveats=("Hyperliquid's TWAPs are not shown or cancelled, nor are HIP-3 markets unless `markets` names them",),
    confirms=lambda client, frame: frame.get("channel") == "subscriptionResponse",
)

POLYMARKET = Facts(
    (
        Source(
            "orders",
            paging=by_token(None, ("next_cursor",), "next_cursor", "LTE="),
            rows=("data",),
            batch=100,
            watch={},
        ),
    ),
    credentials=("privateKey",),
)

KALSHI = Facts((Source("orders", paging=by_token(None, ("cursor",), "cursor"), rows=("orders",)),))
