"""Reads what is held on Hyperliquid: each dex's perpetuals, spot coins and outcome shares."""

import re

from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import CROSS, ISOLATED
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, market_of_shares, outcome_side
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_CASH = "USDC"
_SETTLED_OUTCOME = re.compile("o[0-9]+")
_MARGIN_MODES = {"cross": CROSS, "isolated": ISOLATED}
# A balance's entry price comes from a division, and is rounded to the most decimals that a spot price has.
_PRICE_DECIMALS = 8


async def read(link: Client, markets: Markets) -> list[Position]:
    dexes = [MAIN, *await markets.dexes()]
    reads = [link.info("spotClearinghouseState", user=link.user)]
    reads += [link.info("clearinghouseState", user=link.user, dex=dex) for dex in dexes]
    spot_state, *dex_states = map(wire.mapping, await all_of(reads))

    positions: list[Position] = []
    for state in dex_states:
        for row in wire.rows(state.get("assetPositions"), "positions"):
            positions += _perpetual(wire.mapping(row.get("position")))
    for row in wire.rows(spot_state.get("balances"), "balances"):
        if row.get("coin") != _CASH and not _is_settled_outcome(row):
            positions += _balance(row, markets)
    return positions


def _is_settled_outcome(balance: Json) -> bool:
    """Whether a balance is one such as `o2638`. A coin could have that name too, but a coin has a token's number."""
    return "token" not in balance and _SETTLED_OUTCOME.fullmatch(str(balance.get("coin"))) is not None


def _perpetual(row: Json) -> list[Position]:
    coin = str(row.get("coin"))
    size = wire.position_size(row.get("szi"))
    value = wire.price(row.get("positionValue"))
    leverage = wire.mapping(row.get("leverage"))
    return from_signed(
        coin,
        size,
        entry_price=wire.price(row.get("entryPx")),
        mark_price=value / abs(size) if value and size else None,
        notional=value,
        liquidation_price=wire.price(row.get("liquidationPx")),
        unit=base_of(coin),
        margin_mode=_MARGIN_MODES.get(str(leverage.get("type"))),
    )


def _balance(row: Json, markets: Markets) -> list[Position]:
    token = str(row.get("coin"))
    size = wire.position_size(row.get("total"))
    cost = wire.price(row.get("entryNtl"))
    entry_price = round(cost / size, _PRICE_DECIMALS) if cost and size else None
    if coin := market_of_shares(token):
        return from_signed(markets.name(coin), size, outcome=outcome_side(coin), entry_price=entry_price, unit="shares")
    return from_signed(_spot_market_of(token, markets), size, entry_price=entry_price, unit=token)


def _spot_market_of(token: str, markets: Markets) -> str:
    """A coin is put in its market against USDC, or else in any that trades it."""
    against_cash = f"{token}/{_CASH}"
    if against_cash in markets.ids:
        return against_cash
    return next((name for name in markets.ids if name.startswith(f"{token}/")), against_cash)
