"""The products that Nado lists. The venue names a market by its product id, and ordertui by its symbol."""

import math
import time
from collections.abc import Mapping, Sequence

from ordertui.core.errors import Refused
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.flags import nado_flags, vertex_flags
from ordertui.venues.nado.parsing import UNNAMED, Dialect
from ordertui.venues.transport import wire

# The quote asset and the token of the venue's vault, which have no order book.
NOT_TRADED = (0, 11)
# Products are seldom added, and a command looks for new ones beside its listing.
_MAX_AGE_SECONDS = 60.0
_SYMBOLS_WEIGHT = 2


class Products:
    """A cache of the products' symbols and ids. It remembers those that the gateway has stopped listing."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._ids: dict[str, int] = {}
        self._symbols: dict[int, str] = {}
        self._loaded_at = -math.inf
        self._quote = "USDT0" if client.is_nado else "USDC"
        self.listed: Sequence[str] = ()
        self.aliases: Mapping[str, Sequence[str]] = {}
        """By symbol, the product id and the ticker id."""
        self.dialect = Dialect(self.market_of, nado_flags if client.is_nado else vertex_flags)

    async def load_since(self, since: float) -> None:
        """Load the list, unless it is fresh and was loaded at this monotonic time or later."""
        await self.load(min(_MAX_AGE_SECONDS, time.monotonic() - since))

    async def load(self, max_age_seconds: float = _MAX_AGE_SECONDS) -> None:
        """Fetch the products, unless the cache is fresh."""
        if time.monotonic() < self._loaded_at + max_age_seconds:
            return
        reply = await self._client.query(_SYMBOLS_WEIGHT, type="symbols")
        ids = {}
        for symbol, row in wire.mapping(reply.get("symbols")).items():
            product_id = wire.integer(wire.mapping(row).get("product_id"))
            if product_id is not None and product_id not in NOT_TRADED:
                ids[symbol] = product_id
        if not ids:
            raise wire.not_understood("the gateway named no markets")
        self._ids |= ids
        self._symbols |= {product_id: symbol for symbol, product_id in ids.items()}
        self.listed = list(ids)
        self._loaded_at = time.monotonic()

        aliases = {symbol: (str(number), f"{symbol}_{self._quote}") for number, symbol in self._symbols.items()}
        if aliases != self.aliases:
            self.aliases = aliases

    def mark_stale(self) -> None:
        """Make the next `load` ask the gateway."""
        self._loaded_at = -math.inf

    def knows(self, market: str) -> bool:
        return market in self._ids

    def market_of(self, product: object) -> str:
        """Return the symbol for a product id as the venue sent it, or a name such as `product-7` if none is known."""
        product_id = product if isinstance(product, int) else wire.integer(product)
        if product_id is None:
            return ""
        return self._symbols.get(product_id) or f"{UNNAMED}{product_id}"

    def id_of(self, market: str) -> int:
        """Return the product id for a name that `market_of` gave."""
        if market in self._ids:
            return self._ids[market]
        product_id = wire.integer(market.removeprefix(UNNAMED))
        if product_id is None:
            raise Refused(f"the product of market '{market}' is not known")
        return product_id
