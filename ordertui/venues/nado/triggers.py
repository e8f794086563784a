"""Reads Nado's trigger service, which keeps stop, take-profit and TWAP orders until they fire."""

from collections.abc import AsyncIterator, Sequence

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Order, State
from ordertui.core.planning.routes import batches
from ordertui.core.tasks import all_of
from ordertui.venues.nado import parsing
from ordertui.venues.nado.client import DIGESTS_PER_QUERY, Client
from ordertui.venues.nado.dependencies import with_parent_among, with_parents
from ordertui.venues.nado.products import Products
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The most orders that the venue puts in a page.
_PAGE_SIZE = 500


class Triggers:
    """Fetches one subaccount's trigger orders. Nado and Vertex spell the filters differently."""

    def __init__(self, client: Client, products: Products) -> None:
        self._client = client
        self._products = products
        self._last_listed: dict[str, Order] = {}
        """The open orders of the last complete listing, by digest."""

    def last_listed(self, digest: str) -> Order | None:
        """Return the trigger order with this digest, if the last listing showed it open."""
        return self._last_listed.get(digest)

    async def open_pages(self) -> AsyncIterator[list[Order]]:
        """Yield the open orders. A later page may correct an order of an earlier one."""
        listed: dict[str, Order] = {}
        async for page in with_parents(self._pages_of(product_id=None)):
            listed |= {order.id: order for order in page}
            yield page
        self._last_listed = listed

    async def _pages_of(self, product_id: int | None) -> AsyncIterator[list[Order]]:
        """Yield the open orders of one product, or of all. Each page ends at a time, where the next one begins."""
        filters = self._open_filters(product_id)
        seen: set[str] = set()
        while True:
            rows = await self._client.list_triggers(limit=_PAGE_SIZE, **filters)
            page = await self._parse(rows)
            yield page
            if len(page) < _PAGE_SIZE:
                if seen:
                    # An order that was updated meanwhile, as by being armed, has moved up to the first page.
                    rows = await self._client.list_triggers(limit=_PAGE_SIZE, **self._open_filters(product_id))
                    yield [order for order in await self._parse(rows) if order.id not in seen]
                return
            ids = {order.id for order in page}
            if ids <= seen:
                break
            seen |= ids
            # One second more, in case the bound is exclusive.
            filters["max_update_time"] = int(_updated_at(rows[-1])) + 1

        # More than a page of orders share one second, so only a narrower query can reach the rest.
        if product_id:
            raise VenueError("too many trigger orders share one second to be paged")
        for market in self._products.listed:
            async for page in self._pages_of(self._products.id_of(market)):
                yield page

    def _open_filters(self, product_id: int | None) -> Json:
        filters: Json = {}
        if self._client.is_nado:
            filters["status_types"] = parsing.OPEN_TRIGGER_STATUSES
            if product_id:
                filters["product_ids"] = [product_id]
        else:
            filters["pending"] = True
            if product_id:
                filters["product_id"] = product_id
        return filters

    async def finished(self, digests: Sequence[str]) -> list[Order]:
        """Return those of these orders that have ended."""
        filters = {} if self._client.is_nado else {"pending": False}
        pages = await all_of(
            self._client.list_triggers(digests=batch, limit=_PAGE_SIZE, **filters)
            for batch in batches(digests, DIGESTS_PER_QUERY)
        )
        orders = await self._parse([row for page in pages for row in page])
        return [with_parent_among(order, self._last_listed) for order in orders if not order.live]

    async def cancelled_since(self, since: float) -> list[Order] | None:
        """Return the orders cancelled from a time on, or None if they may not all fit in one page."""
        filters = {"status_types": ["cancelled"]} if self._client.is_nado else {"pending": False}
        rows = await self._client.list_triggers(limit=_PAGE_SIZE, **filters)
        recent = [row for row in rows if _updated_at(row) >= int(since)]
        if len(recent) == _PAGE_SIZE:
            return None
        return [order for order in await self._parse(recent) if order.state is State.CANCELLED]

    async def _parse(self, rows: Sequence[Json]) -> list[Order]:
        """A filter would misjudge an order that was named by its product's number, so new products are read first."""
        product_ids = {wire.integer(wire.mapping(row.get("order")).get("product_id")) for row in rows}
        await self._products.learn(product_id for product_id in product_ids if product_id is not None)
        return [parsing.trigger_order(row, self._products.dialect) for row in rows]


def _updated_at(row: Json) -> float:
    return wire.moment(row.get("updated_at")) or 0
