"""Hyperliquid's dexes, spot pairs and outcomes, and the lists that describe them."""

from decimal import Decimal as D

from ordertui.sim.book import Market, text
from ordertui.sim.calls import Call, Handler, Json, Problem
from ordertui.sim.venue import Venue

MAIN = ""
DEXES = ("xyz", "flx")
_SIDES = ("Yes", "No")
_QUESTION = "class:priceBinary|underlying:BTC|expiry:20270101-0000|targetPrice:100000|period:1d"
# A market's number is its place in its dex's list, a spot pair's index, or ten times an outcome plus its side.
MARKETS = (
    Market("BTC", D("96795"), D("1"), D("0.00001"), 0),
    Market("xyz:GOLD", D("4188.2"), D("0.1"), D("0.0001"), 1),
    Market("ETH", D("3420.3"), D("0.1"), D("0.0001"), 1),
    Market("SOL", D("187.42"), D("0.01"), D("0.01"), 3),
    Market("kPEPE", D("0.018342"), D("0.000001"), D("1"), 4),
    Market("HYPE/USDC", D("34.512"), D("0.001"), D("0.01"), 107),
    Market("flx:OIL", D("71.64"), D("0.01"), D("0.01"), 0),
    Market("#1230", D("0.38"), D("0.001"), D("1"), 1230, _QUESTION, _SIDES, only_outcome=0),
    Market("#1231", D("0.38"), D("0.001"), D("1"), 1231, _QUESTION, _SIDES, only_outcome=1),
)
UNLISTED = Market("ZZZ", D(1), D(1), D(1), 9)
_TOKENS = {"USDC": 0, "PURR": 1, "HYPE": 150}


def is_spot(market: Market) -> bool:
    return "/" in market.symbol


def coin(market: Market) -> str:
    return f"@{market.number}" if is_spot(market) else market.symbol


def dex_of(market: Market) -> str:
    return market.symbol.rpartition(":")[0]


def asset(market: Market) -> int:
    if market.outcomes:
        return 100_000_000 + market.number
    if dex := dex_of(market):
        return 110_000 + 10_000 * DEXES.index(dex) + market.number
    return 10_000 * is_spot(market) + market.number


def _decimals(market: Market) -> int:
    return max(0, -market.step.adjusted())


def _context(price: D) -> Json:
    return dict.fromkeys(("markPx", "midPx", "oraclePx", "prevDayPx"), text(price)) | {"dayNtlVlm": "0.0"}


class Catalogue:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.reads: dict[str, Handler] = {
            "perpDexs": lambda call: [None, *({"name": name, "fullName": name.upper()} for name in self.dexes()[1:])],
            "meta": self._meta,
            "metaAndAssetCtxs": lambda call: [self._meta(call), [_context(m.price) for m in self._universe(call)]],
            "spotMeta": self._spot,
            "spotMetaAndAssetCtxs": self._spot_with_prices,
            "outcomeMeta": self._outcomes,
            "allMids": self._mids,
        }

    def dexes(self) -> list[str]:
        """Those that are added hold no orders."""
        more = (self._venue.faults.variant("dexes") or self._venue.shared.get("dexes", 0)) - len(DEXES) - 1
        return [MAIN, *DEXES, *(f"dex{chr(ord('a') + index)}" for index in range(min(more, 26)))]

    def dex(self, call: Call, source: Json | None = None) -> str:
        if (dex := call.take("dex", str, MAIN, source)) not in self.dexes():
            raise Problem("malformed", f"no dex {dex}")
        return str(dex)

    def _universe(self, call: Call) -> list[Market]:
        """A delisted market keeps its place."""
        dex, markets = self.dex(call), self._venue.addressable_markets()
        listed = {m.number: m for m in markets if dex_of(m) == dex and not m.outcomes and not is_spot(m)}
        gone = (Market(f"{dex}:OLD{at}".lstrip(":"), D(1), D(1), D(1)) for at in range(max(listed, default=0) + 1))
        return [listed.get(at, market) for at, market in enumerate(gone)]

    def _meta(self, call: Call) -> Json:
        rows = [
            {"name": market.symbol, "szDecimals": _decimals(market), "maxLeverage": 20}
            | ({"isDelisted": True} if market.symbol not in self._venue.markets else {})
            for market in self._universe(call)
        ]
        return {"universe": rows, "marginTables": [], "collateralToken": 0}

    def _spot(self, call: Call) -> Json:
        """No index is its place in the list."""
        pairs = [{"name": "PURR/USDC", "tokens": [1, 0], "index": 0, "isCanonical": True}] + [
            {"name": coin(m), "tokens": [_TOKENS[name] for name in m.symbol.split("/")], "index": m.number}
            for m in self._venue.markets.values()
            if is_spot(m)
        ]
        tokens = [{"name": name, "index": at, "szDecimals": 2, "weiDecimals": 8} for name, at in _TOKENS.items()]
        return {"universe": pairs, "tokens": tokens}

    def _spot_with_prices(self, call: Call) -> list[object]:
        prices = {market.number: market.price for market in self._venue.markets.values() if is_spot(market)}
        contexts = [{"coin": f"@{at}"} | _context(prices.get(at, D(1))) for at in range(max(prices) + 1)]
        return [self._spot(call), contexts]

    def _outcomes(self, call: Call) -> Json:
        rows = [
            {
                "outcome": market.number // 10,
                "name": self._venue.say("Recurring"),
                "description": market.title,
                "sideSpecs": [{"name": name} for name in market.outcomes],
            }
            for market in self._venue.markets.values()
            if market.only_outcome == 0
        ]
        return {"outcomes": rows, "questions": []}

    def _mids(self, call: Call) -> Json:
        markets = (market for market in self._venue.markets.values() if dex_of(market) == self.dex(call))
        return {coin(market): text(1 - market.price if market.only_outcome else market.price) for market in markets}
