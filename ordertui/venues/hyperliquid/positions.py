"""Reads what is held on Hyperliquid: each dex's perpetuals, spot coins and outcome shares."""

import re

from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import CROSS, ISOLATED
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import MAIN, market_of_shares, outcome_side
from ordertui.venues.hyperliquid.connection import POSITIONS
from ordertui.venues.hyperliquid.lists import Lists
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort
from ordertui.venues.transport.wire import Json

_CASH = "USDC"
_SETTLED_OUTCOME = re.compile("o[0-9]+")
_MARGIN_MODES = {"cross": CROSS, "isolated": ISOLATED}
# A balance's entry price comes from a division, and is rounded to the most decimals that a spot price has.
_PRICE_DECIMALS = 8


async def read(link: Client, markets: Markets, lists: Lists) -> list[Position]:
    await link.common.cancels_first.wait_for_lull()
    dex_states, balances = await all_of([_dex_states(link, markets, lists), _balances(link, markets)])
    positions: list[Position] = []
    for state in dex_states:
        for row in wire.rows(state.get("assetPositions"), "positions"):
            positions += _perpetual(wire.mapping(row.get("position")))
    for row in balances:
        positions += _balance(row, markets)
    return positions


async def _dex_states(link: Client, markets: Markets, lists: Lists) -> list[Json]:
    """The socket gives every dex's state in one message. By REST each takes a request."""
    state_by_dex = _states_in(await lists.by_socket(POSITIONS) or {})
    if MAIN in state_by_dex:
        # This raises if the `dexes` setting has a typo.
        await markets.check_chosen_dexes()
        return [state for dex, state in state_by_dex.items() if markets.covers_dex(dex)]
    reads = [link.info("clearinghouseState", user=link.user, dex=dex) for dex in await lists.current_dexes()]
    return [wire.mapping(state) for state in await all_of(reads)]


def _states_in(pushed: Json) -> dict[str, Json]:
    """By dex. It is empty if the message is not understood."""
    pairs = pushed.get("clearinghouseStates")
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        return {}
    return {str(dex or MAIN): wire.mapping(state) for dex, state in pairs}


async def _balances(link: Client, markets: Markets) -> list[Json]:
    """The spot coins and outcome shares that are held, once the coins' markets have been named."""
    state = wire.mapping(await link.info("spotClearinghouseState", user=link.user))
    rows = wire.rows(state.get("balances"), "balances")
    held = [row for row in rows if row.get("coin") != _CASH and not _is_settled_outcome(row)]
    tokens = [str(row.get("coin")) for row in held]
    await best_effort(*(markets.load_pairs_of(token) for token in tokens if not market_of_shares(token)))
    return held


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
    if against_cash in markets.names:
        return against_cash
    return min((name for name in markets.names if name.startswith(f"{token}/")), default=against_cash)
