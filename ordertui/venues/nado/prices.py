"""Reads Nado's prices once for all of the host's accounts."""

import time
from collections.abc import Collection
from decimal import Decimal

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.venues.hosts import first_url_on_host
from ordertui.venues.nado import parsing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.products import Products
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# A dashboard asks every ten seconds. A copy of this age serves it, and is gone before it asks again.
_BACKGROUND_MAX_AGE_SECONDS = 9.0
# A filter may choose orders by their distance from the price, so a command takes only a copy that is all but new.
_MAX_AGE_SECONDS = 1.0
# A product stays in the shared read for this long after an account last asked for it.
_WANTED_FOR_SECONDS = 30.0
# Mid prices weigh one each. For more than this, a tenth of its share, the background takes the oracle's prices.
_MOST_BACKGROUND_MIDS = 10
_ALL_PRODUCTS_WEIGHT = 5

_ByProduct = dict[int | None, Decimal | None]


class Prices:
    """Fetches the prices that one account asks for, together with those that the process's other accounts want."""

    def __init__(self, context: Context, client: Client, products: Products) -> None:
        self._client = client
        self._products = products
        self._url = first_url_on_host(context, client.gateway_url, client.checked_domain().hex())
        self._wanted_at: dict[int, float] = context.shared(("priced products", self._url), dict)
        """When any account last asked for each product."""
        self._first_wanted_at: dict[int, float] = context.shared(("first priced", self._url), dict)

    async def read(self, markets: Collection[str]) -> dict[str, Decimal]:
        """Return the price of each of these markets that has one."""
        listed = self._products.listed
        product_ids = [self._products.id_of(market) for market in markets if market in listed]
        if not product_ids:
            return {}
        self._note_wanted(product_ids)

        if current_purpose().urgency is not Urgency.BACKGROUND:
            by_product = await self._mid_prices(product_ids, _MAX_AGE_SECONDS)
        elif len(self._wanted_at) > _MOST_BACKGROUND_MIDS:
            by_product = await self._oracle_prices()
        else:
            by_product = await self._mid_prices(product_ids, _BACKGROUND_MAX_AGE_SECONDS)

        prices = {}
        for product_id in product_ids:
            if price := by_product.get(product_id):
                prices[self._products.market_of(product_id)] = price
        return prices

    def _note_wanted(self, product_ids: Collection[int]) -> None:
        now = time.monotonic()
        for product_id, wanted_at in list(self._wanted_at.items()):
            if now > wanted_at + _WANTED_FOR_SECONDS:
                del self._wanted_at[product_id]
                del self._first_wanted_at[product_id]
        for product_id in product_ids:
            self._wanted_at[product_id] = now
            self._first_wanted_at.setdefault(product_id, now)

    async def _mid_prices(self, product_ids: Collection[int], max_age: float) -> _ByProduct:
        async def fetch() -> Json:
            wanted = {*product_ids, *self._wanted_at}
            asked = sorted(wanted.intersection(self._products.listed_ids))
            return await self._client.query(len(asked), type="market_prices", product_ids=asked)

        cache = self._client.market_cache
        # A read that began before a product was wanted has left it out.
        since = max(self._first_wanted_at[product_id] for product_id in product_ids)
        copy = await cache.read(self._url, "market_prices", fetch, _parse_mid_prices, max_age=max_age, since=since)
        if not copy.is_fresh_fetch and not copy.value.keys() >= set(product_ids):
            # The copy is that of another process, which wants other products.
            copy = await cache.read(self._url, "market_prices", fetch, _parse_mid_prices, max_age=0)
        return copy.value

    async def _oracle_prices(self) -> _ByProduct:
        async def fetch() -> Json:
            return await self._client.query(_ALL_PRODUCTS_WEIGHT, type="all_products")

        copy = await self._client.market_cache.read(
            self._url, "all_products", fetch, parsing.oracle_prices, max_age=_BACKGROUND_MAX_AGE_SECONDS
        )
        return copy.value


def _parse_mid_prices(reply: Json) -> _ByProduct:
    prices = {}
    for quote in wire.rows(reply.get("market_prices", []), "prices"):
        prices[wire.integer(quote.get("product_id"))] = parsing.mid_price(quote)
    return prices
