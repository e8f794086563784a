"""Reads what is held on Hyperliquid: each dex's perpetuals, spot coins and outcome shares."""

from ordertui.core.orders.assets import base_of
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, is_outcome
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_CASH = "USDC"


async def read(link: Client, markets: Markets) -> list[Position]:
    perpetuals = (link.info("clearinghouseState", user=link.user, dex=dex) for dex in (MAIN, *await markets.dexes()))
    spot, *states = map(wire.mapping, await all_of([link.info("spotClearinghouseState", user=link.user), *perpetuals]))
    rows = [row for state in states for row in wire.rows(state.get("assetPositions"), "positions")]
    balances = [row for row in wire.rows(spot.get("balances"), "balances") if row.get("coin") != _CASH]
    return [
        *(position for row in rows for position in _perpetual(wire.mapping(row.get("position")))),
        *(position for row in balances for position in _balance(row, markets)),
    ]


def _perpetual(row: Json) -> list[Position]:
    coin, size, value = str(row.get("coin")), wire.position_size(row.get("szi")), wire.price(row.get("positionValue"))
    return from_signed(
        coin,
        size,
        entry_price=wire.price(row.get("entryPx")),
        mark_price=value / abs(size) if value and size else None,
        notional=value,
        liquidation_price=wire.price(row.get("liquidationPx")),
        unit=base_of(coin),
    )


def _balance(row: Json, markets: Markets) -> list[Position]:
    """A coin is put in its market against USDC, or else in any that trades it."""
    token, size, cost = str(row.get("coin")), wire.position_size(row.get("total")), wire.price(row.get("entryNtl"))
    entry = round(cost / size, 8) if cost and size else None
    if is_outcome(market := token.replace("+", "#", 1)):
        return from_signed(market, size, outcome=int(market[-1]), entry_price=entry, unit="shares")
    pairs = [name for name in markets.ids if name.startswith(f"{token}/")]
    market = pairs[0] if pairs and f"{token}/{_CASH}" not in pairs else f"{token}/{_CASH}"
    return from_signed(market, size, entry_price=entry, unit=token)
