"""Hyperliquid's dexes, spot pairs and outcomes, and the lists that describe them."""

import itertools
import string
from collections.abc import Iterable
from decimal import Decimal

from ordertui.sim.book import Market, text
from ordertui.sim.calls import Call, Handler, Json, Problem
from ordertui.sim.hyperliquid import templates
from ordertui.sim.venue import Venue

MAIN = ""
_FIRST_DEXES = (MAIN, "xyz", "flx")
_LETTER_PAIRS = ["".join(pair) for pair in itertools.product(string.ascii_lowercase, repeat=2)]
_ADDED_DEXES = [f"dex{letters}" for letters in [*string.ascii_lowercase, *_LETTER_PAIRS]]
DEXES = (*_FIRST_DEXES, *_ADDED_DEXES)
"""The name of every dex that can open, in the order in which they do."""

# Where each kind of market's assets begin. The main dex's begin at 0.
_FIRST_SPOT_ASSET = 10_000
_HIP3_ASSET_BASE = 100_000
_FIRST_OUTCOME_ASSET = 100_000_000
_ASSETS_PER_DEX = 10_000

_SIDES = ("Yes", "No")
_QUESTION = "class:priceBinary|underlying:BTC|expiry:20270101-0000|targetPrice:100000|period:1d"
_ONE = Decimal(1)
# A market's number is its place in its dex's list, a spot pair's index, or ten times an outcome plus its side.
MARKETS = (
    Market("BTC", Decimal("96795"), _ONE, Decimal("0.00001"), 0),
    Market("xyz:GOLD", Decimal("4188.2"), Decimal("0.1"), Decimal("0.0001"), 1),
    Market("ETH", Decimal("3420.3"), Decimal("0.1"), Decimal("0.0001"), 1),
    Market("SOL", Decimal("187.42"), Decimal("0.01"), Decimal("0.01"), 3),
    Market("kPEPE", Decimal("0.018342"), Decimal("0.000001"), _ONE, 4),
    Market("HYPE/USDC", Decimal("34.512"), Decimal("0.001"), Decimal("0.01"), 107),
    Market("flx:OIL", Decimal("71.64"), Decimal("0.01"), Decimal("0.01"), 0),
    Market("#1230", Decimal("0.38"), Decimal("0.001"), _ONE, 1230, _QUESTION, _SIDES, only_outcome=0),
    Market("#1231", Decimal("0.38"), Decimal("0.001"), _ONE, 1231, _QUESTION, _SIDES, only_outcome=1),
)
UNLISTED = Market("ZZZ", _ONE, _ONE, _ONE, 9)
# The `more_markets` variant lists these too: the one pair that has a name, a pair whose name differs from another's
# only in case, and outcomes that are made from templates.
MORE_MARKETS = (
    Market("PURR/USDC", Decimal("0.0664"), Decimal("0.0001"), _ONE, 0),
    Market("Hype/USDC", Decimal("0.52"), Decimal("0.001"), _ONE, 230),
    *templates.markets(),
)
TOKEN_INDEXES = {"USDC": 0, "PURR": 1, "HYPE": 150, "Hype": 311}


def is_spot(market: Market) -> bool:
    return "/" in market.symbol


def coin(market: Market) -> str:
    """The name that the venue's rows give a market."""
    is_unnamed_pair = is_spot(market) and market.number != 0
    return f"@{market.number}" if is_unnamed_pair else market.symbol


def is_isolated_only(market: Market) -> bool:
    """A market has one position, and so one margin mode. This dex allows no cross margin."""
    return dex_of(market) == "flx"


def dex_of(market: Market) -> str:
    return market.symbol.rpartition(":")[0]


def asset(market: Market) -> int:
    """The number by which a cancel names a market."""
    if market.outcomes:
        return _FIRST_OUTCOME_ASSET + market.number
    if dex := dex_of(market):
        return _HIP3_ASSET_BASE + _ASSETS_PER_DEX * DEXES.index(dex) + market.number
    if is_spot(market):
        return _FIRST_SPOT_ASSET + market.number
    return market.number


def new_perpetual(dex: str, listed: Iterable[Market], index: int) -> Market:
    """Make up a perpetual, at the next place in a dex's list. `index` sets its name apart."""
    numbers = [market.number for market in listed if _is_perpetual_of(market, dex)]
    prefix = f"{dex}:" if dex else ""
    cent = Decimal("0.01")
    return Market(f"{prefix}COIN{index}", Decimal(50), cent, cent, max(numbers, default=0) + 1)


def _is_perpetual_of(market: Market, dex: str) -> bool:
    return dex_of(market) == dex and not market.outcomes and not is_spot(market)


def _size_decimals(market: Market) -> int:
    return max(0, -market.step.adjusted())


def _price_context(price: Decimal) -> Json:
    written = text(price)
    return {"markPx": written, "midPx": written, "oraclePx": written, "prevDayPx": written, "dayNtlVlm": "0.0"}


def _delisted(dex: str, place: int) -> Market:
    prefix = f"{dex}:" if dex else ""
    return Market(f"{prefix}OLD{place}", _ONE, _ONE, _ONE)


class Catalogue:
    """The handlers of the reads that describe markets."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.wanted_dexes = 0
        """How many dexes `widen` has asked for."""
        self._fewest_dexes = len(_FIRST_DEXES)
        """How many dexes it takes to reach the last one that has a market."""
        self.reads: dict[str, Handler] = {
            "perpDexs": self._dex_list,
            "meta": lambda call: self._meta(self.dex(call)),
            "allPerpMetas": self._all_metas,
            "metaAndAssetCtxs": self._meta_with_prices,
            "spotMeta": self._spot,
            "spotMetaAndAssetCtxs": self._spot_with_prices,
            "outcomeMeta": self._outcomes,
            "outcomeTemplates": self._templates,
            "allMids": self._mids,
        }

    def dexes(self) -> tuple[str, ...]:
        """Every dex that is open, the main one first. Any that are added to reach a wanted number are empty."""
        by_variant = max(account.faults.variant("dexes") or 0 for account in self._venue.site.accounts)
        wanted = by_variant or self.wanted_dexes
        return DEXES[: max(wanted, self._fewest_dexes)]

    def keep_open(self, dex: str) -> None:
        self._fewest_dexes = max(self._fewest_dexes, DEXES.index(dex) + 1)

    def dex(self, call: Call, source: Json | None = None) -> str:
        """The dex that a call names."""
        dex: str = call.take("dex", str, MAIN, source)
        if dex not in self.dexes():
            raise Problem("malformed", f"no dex {dex}")
        return dex

    def _dex_list(self, call: Call) -> list[Json | None]:
        """The main dex is the null in first place."""
        return [None, *({"name": name, "fullName": name.upper()} for name in self.dexes() if name != MAIN)]

    def _universe(self, dex: str) -> list[Market]:
        """A dex's perpetuals, each at its number. A delisted market keeps its place."""
        markets = self._venue.addressable_markets()
        by_number = {market.number: market for market in markets if _is_perpetual_of(market, dex)}
        places = range(max(by_number, default=0) + 1)
        return [by_number.get(place, _delisted(dex, place)) for place in places]

    def _all_metas(self, call: Call) -> list[Json]:
        return [self._meta(dex) for dex in self.dexes()]

    def _meta(self, dex: str) -> Json:
        rows = []
        for market in self._universe(dex):
            row = {"name": market.symbol, "szDecimals": _size_decimals(market), "maxLeverage": 20}
            if market.symbol not in self._venue.markets:
                row["isDelisted"] = True
            rows.append(row)
        return {"universe": rows, "marginTables": [], "collateralToken": 0}

    def _meta_with_prices(self, call: Call) -> list[object]:
        dex = self.dex(call)
        return [self._meta(dex), [_price_context(market.price) for market in self._universe(dex)]]

    def _spot_markets(self) -> list[Market]:
        return [market for market in self._venue.markets.values() if is_spot(market)]

    def _spot(self, call: Call) -> Json:
        """As on the venue, the index of a pair or a token need not be its place in the list."""
        pairs: list[Json] = [{"name": "PURR/USDC", "tokens": [1, 0], "index": 0, "isCanonical": True}]
        for market in self._spot_markets():
            if market.number == 0:
                continue
            indexes = [TOKEN_INDEXES[token] for token in market.symbol.split("/")]
            pairs.append({"name": coin(market), "tokens": indexes, "index": market.number})
        tokens = [
            {"name": name, "index": index, "szDecimals": 2, "weiDecimals": 8} for name, index in TOKEN_INDEXES.items()
        ]
        return {"universe": pairs, "tokens": tokens}

    def _spot_with_prices(self, call: Call) -> list[object]:
        prices = {market.number: market.price for market in self._spot_markets()}
        contexts = [{"coin": f"@{index}"} | _price_context(prices.get(index, _ONE)) for index in range(max(prices) + 1)]
        return [self._spot(call), contexts]

    def _outcomes(self, call: Call) -> Json:
        """An outcome has two markets, one for each side, and is listed once."""
        first_sides = [market for market in self._venue.markets.values() if market.only_outcome == 0]
        rows = [templates.outcome_row(market.number // 10) or self._recurring(market) for market in first_sides]
        return {"outcomes": rows, "questions": templates.questions_about({row["outcome"] for row in rows})}

    def _recurring(self, market: Market) -> Json:
        return {
            "outcome": market.number // 10,
            "name": self._venue.say("Recurring"),
            "description": market.title,
            "sideSpecs": [{"name": name} for name in market.outcomes],
        }

    def _templates(self, call: Call) -> list[Json]:
        missing_id = self._venue.faults.variant("missing_template")
        return [template for template in templates.TEMPLATES if template["id"] != missing_id]

    def _mids(self, call: Call) -> Json:
        dex = self.dex(call)
        mids = {}
        for market in self._venue.markets.values():
            if dex_of(market) == dex:
                # Both sides of an outcome carry the first side's price.
                price = 1 - market.price if market.only_outcome else market.price
                mids[coin(market)] = text(price)
        return mids
