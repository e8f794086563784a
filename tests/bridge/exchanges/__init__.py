"""Stateful stubs that serve each exchange's own shapes. They check no signatures."""

from tests.bridge.exchanges.binance import Binance, PortfolioMargin
from tests.bridge.exchanges.bitget import Bitget, UnifiedBitget
from tests.bridge.exchanges.bybit import Bybit
from tests.bridge.exchanges.coinbase import Coinbase
from tests.bridge.exchanges.deribit import Deribit
from tests.bridge.exchanges.gate import Gate
from tests.bridge.exchanges.kalshi import Kalshi
from tests.bridge.exchanges.kraken import Kraken, KrakenFutures
from tests.bridge.exchanges.kucoin import ClassicKucoin, Kucoin, UnifiedKucoin
from tests.bridge.exchanges.mexc import Mexc
from tests.bridge.exchanges.okx import Okx

EVERY = (
    *(Binance, PortfolioMargin, Okx, Bybit, Bitget, UnifiedBitget, Gate, Kucoin, ClassicKucoin, UnifiedKucoin),
    *(Mexc, Kraken, KrakenFutures, Coinbase, Deribit, Kalshi),
)
