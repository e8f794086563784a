"""The products that Nado lists. The venue names a market by its product id, and ordertui by its symbol."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence

from ordertui.core.accounts.market_cache import Copy
from ordertui.core.errors import Refused
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.flags import nado_flags, vertex_flags
from ordertui.venues.nado.parsing import UNNAMED, Dialect
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import through_rate_limits
from ordertui.venues.transport.wire import Json

# The quote asset and the token of the venue's vault, which have no order book.
NOT_TRADED = (0, 11)
# A dashboard reads the list again at this age. On Nado, an order in a new product also comes as an event.
ROUTINE_FRESH_SECONDS = 20.0
# A product counts as new for this long. That outlasts the tries of a listing whose markets were chosen without it.
_NEW_FOR_SECONDS = 60.0
_SYMBOLS_WEIGHT = 2
_CACHE_NAME = "symbols"


class Products:
    """The products' symbols and ids, from the host's cache. It remembers those that the gateway has stopped listing."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._ids: dict[str, int] = {}
        self._symbols: dict[int, str] = {}
        self._fetched_at = -math.inf
        self._added_at: dict[int, float] = {}
        """When each product turned up that the first list did not have, or had under another symbol."""
        self._first_missed_at: dict[int, float] = {}
        """When the venue first named each product that had no symbol."""
        self._quote = "USDT0" if client.is_nado else "USDC"
        self.listed: Sequence[str] = ()
        self.aliases: Mapping[str, Sequence[str]] = {}
        """By symbol, the product id and the ticker id."""
        self.dialect = Dialect(self.market_of, nado_flags if client.is_nado else vertex_flags)

    async def load(self, *, max_age: float = math.inf, since: float = -math.inf) -> None:
        """Have a list that is at most so many seconds old, and was fetched after a monotonic time."""
        if self.listed and self._fetched_at >= max(since, time.monotonic() - max_age):
            return
        client = self._client
        copy = await client.market_cache.read(
            client.gateway_url, _CACHE_NAME, self._fetch, _parse_ids, max_age=max_age, since=since
        )
        self._take(copy)

    async def recall(self) -> None:
        """Take the host's list, however old, without asking the gateway."""
        copy = await self._client.market_cache.stored(self._client.gateway_url, _CACHE_NAME, _parse_ids)
        if copy:
            self._take(copy)

    async def learn(self, product_ids: Iterable[int]) -> None:
        """Read the list again if it lacks any of these products. That is done only once for each."""
        for product_id in product_ids:
            if product_id not in self._symbols:
                missed_at = self._first_missed_at.setdefault(product_id, time.monotonic())
                await self.load(since=missed_at)

    async def _fetch(self) -> Json:
        # If this failed at a 429, a whole listing beside it would be incomplete, and would have to be made again.
        return await through_rate_limits(lambda: self._client.query(_SYMBOLS_WEIGHT, type="symbols"))

    def _take(self, copy: Copy[dict[str, int]]) -> None:
        if copy.fetched_at < self._fetched_at:
            return
        ids = copy.value
        if self.listed:
            before = {symbol: self._ids[symbol] for symbol in self.listed}
            added = [product_id for symbol, product_id in ids.items() if before.get(symbol) != product_id]
            self._added_at |= dict.fromkeys(added, time.monotonic())
        self._ids |= ids
        self._symbols |= {product_id: symbol for symbol, product_id in ids.items()}
        self.listed = list(ids)
        self._fetched_at = copy.fetched_at

        aliases = {symbol: (str(number), f"{symbol}_{self._quote}") for number, symbol in self._symbols.items()}
        if aliases != self.aliases:
            self.aliases = aliases

    @property
    def listed_ids(self) -> list[int]:
        return [self._ids[symbol] for symbol in self.listed]

    @property
    def new_ids(self) -> list[int]:
        """The products that have turned up lately, or have changed their symbols."""
        oldest = time.monotonic() - _NEW_FOR_SECONDS
        return [product_id for product_id in self.listed_ids if self._added_at.get(product_id, -math.inf) > oldest]

    def has_symbol_for(self, product_id: int) -> bool:
        return product_id in self._symbols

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


def _parse_ids(reply: object) -> dict[str, int]:
    """Return the id of each product that has an order book, by its symbol."""
    ids = {}
    for symbol, row in wire.mapping(wire.mapping(reply).get("symbols")).items():
        product_id = wire.integer(wire.mapping(row).get("product_id"))
        if product_id is not None and product_id not in NOT_TRADED:
            ids[symbol] = product_id
    if not ids:
        raise wire.not_understood("the gateway named no markets")
    return ids
