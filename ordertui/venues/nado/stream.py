"""Follows Nado's stream of fills, order updates and position changes."""

import asyncio
import contextlib
import math
import time
from collections.abc import Collection

from ordertui.core.accounts.contract import Feed
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.errors import Refused, VenueError
from ordertui.core.orders.order import Order, Update
from ordertui.core.tasks import all_of
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.nado import parsing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.flags import is_isolated_sender
from ordertui.venues.nado.parsing import BOOK, TRIGGER
from ordertui.venues.nado.positions import Positions
from ordertui.venues.nado.products import NOT_TRADED, ROUTINE_FRESH_SECONDS, Products
from ordertui.venues.nado.routing import UnownedOrder
from ordertui.venues.nado.triggers import Triggers
from ordertui.venues.nado.wallet_socket import Connection, WalletSocket
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_ORDER_WEIGHT = 1
_ONE_PRODUCTS_ORDERS_WEIGHT = 2
_ORDER_NOT_FOUND_CODE = 2020
# The pause before an order is asked about again, after a failure or a reply that lacked it.
_ASK_AGAIN_SECONDS = 1.0
# The stream does not count as complete while a new order has been waiting this long for its owner to be found.
# A hold has to know soon. A dashboard can wait out a window of the rate limit, which costs less than listing again.
_LONGEST_HOLD_BACKLOG_SECONDS = 2.0
_LONGEST_BACKLOG_SECONDS = 15.0
_BACKLOG_CHECK_SECONDS = 1.0
_BEHIND = "the wallet's new orders cannot be read fast enough to tell which subaccount they are in"


class Stream:
    """Reports changes to one subaccount's book orders and positions, from the socket that its wallet's accounts share.

    Trigger orders have no stream. An event with the digest of one still shows that it has fired.
    """

    def __init__(
        self,
        client: Client,
        wallet: WalletSocket,
        products: Products,
        triggers: Triggers,
        positions: Positions,
        feed: Feed,
    ) -> None:
        self.sender = client.sender
        self._client = client
        self._wallet = wallet
        self._router = wallet.router
        self._products = products
        self._triggers = triggers
        self._positions = positions
        self._feed = feed
        self._event_types: list[str] = []
        """The types of event that the venue has agreed to send."""
        self._product_ids: list[int | None] = [None]
        """The products that they are subscribed for. Nado reads no product as all of them."""
        self._in_unnamed_products: asyncio.Queue[tuple[int, Json]] = asyncio.Queue()
        """Events that wait for their product's symbol. A filter would misjudge an order that was named by a number."""

    async def follow(self) -> None:
        """Subscribe, and report events until the connection fails."""
        await self._products.load()
        if not self._client.is_nado:
            self._product_ids = [*self._products.listed_ids]
        async with self._wallet.connection(self._client) as connection:
            self._router.followers.append(self)
            try:
                await self._subscribe_to_all(connection)
                await self._keep_following(connection)
            finally:
                self._router.followers.remove(self)
                self._positions.unchanged_since = math.inf

    async def _keep_following(self, connection: Connection) -> None:
        """Each of these loops runs until it fails, and the first failure ends the stream."""
        loops = [connection.socket.stay_open(), self._keep_naming_products(), self._keep_finding_owners()]
        if "order_update" in self._event_types:
            loops.append(self._keep_checking_backlog())
        if not self._client.is_nado:
            loops.append(self._keep_adding_products(connection))
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    # Subscribing.

    async def _subscribe_to_all(self, connection: Connection) -> None:
        await all_of([self._subscribe(connection, "fill"), self._subscribe_to_positions(connection)])
        try:
            await connection.log_in(self._client)
            await self._subscribe(connection, "order_update")
        except Refused as error:
            if connection.logged_in_by is self._client:
                raise
            # A linked signer may not be let in, or only to its own subaccount. Fills are public, and polling covers
            # the rest.
            self._feed.limited(f"only fills are streamed: {error}")
        else:
            self._positions.unchanged_since = time.monotonic()
            self._feed.ready()

    async def _subscribe_to_positions(self, connection: Connection) -> None:
        # This only adds liquidations and transfers to what the fills show, so the stream can do without it.
        with contextlib.suppress(Refused):
            await self._subscribe(connection, "position_change")

    async def _subscribe(self, connection: Connection, event_type: str) -> None:
        await self._subscribe_in(connection, event_type, self._product_ids)
        self._event_types.append(event_type)

    async def _subscribe_in(self, connection: Connection, event_type: str, product_ids: Collection[int | None]) -> None:
        await all_of(connection.subscribe(event_type, self.sender, product_id) for product_id in product_ids)

    async def _keep_adding_products(self, connection: Connection) -> None:
        """Vertex needs a subscription for each product, so no event tells of a new one."""
        while True:
            await asyncio.sleep(ROUTINE_FRESH_SECONDS)
            with contextlib.suppress(VenueError):
                await self._products.load(max_age=ROUTINE_FRESH_SECONDS)
            added = [product_id for product_id in self._products.listed_ids if product_id not in self._product_ids]
            if added:
                await all_of(self._subscribe_in(connection, event_type, added) for event_type in self._event_types)
                self._product_ids += added
                self._feed.relist(BOOK)

    # Reads that events call for.

    @property
    def serves_a_hold(self) -> bool:
        return self._client.serves_a_hold

    def _set_purpose_of_reads(self, *, is_for_a_hold: bool) -> None:
        if is_for_a_hold:
            set_purpose(Purpose(Urgency.FOREGROUND))
        else:
            set_purpose(Purpose(Urgency.BACKGROUND, is_prompted=True))

    async def _keep_naming_products(self) -> None:
        while True:
            product_id, event = await self._in_unnamed_products.get()
            self._set_purpose_of_reads(is_for_a_hold=self.serves_a_hold)
            await self._products.learn([product_id])
            self._report_event(event)

    async def _keep_finding_owners(self) -> None:
        while True:
            unowned = await self._router.next_to_ask_about()
            self._set_purpose_of_reads(is_for_a_hold=self._router.serves_a_hold)
            try:
                found = await self._find_owner(unowned)
            except asyncio.CancelledError:
                self._router.ask_again(unowned)
                raise
            except VenueError:
                self._ask_again_soon(unowned)
                continue

            if found:
                sender, row = found
                self._router.take_answer(unowned, sender, row)
            elif unowned.may_be_too_new_to_read:
                # If it has ended, an event will say so first, and it is not asked about again.
                self._ask_again_soon(unowned)
            else:
                self._router.give_up_on(unowned)

    def _ask_again_soon(self, unowned: UnownedOrder) -> None:
        asyncio.get_running_loop().call_later(_ASK_AGAIN_SECONDS, self._router.ask_again, unowned)

    async def _find_owner(self, unowned: UnownedOrder) -> tuple[str, Json] | None:
        """Return the subaccount in which an order rests, and the order's record. Return None if it is not found."""
        row = await self._read_order(unowned)
        if row is None:
            return None
        sender = str(row.get("sender")).lower()
        if not is_isolated_sender(sender):
            return sender, row

        # It was signed for an isolated position's own subaccount, whose name does not tell which its parent is.
        for parent in {follower.sender for follower in self._router.followers}:
            if unowned.digest in await self._digests_listed(parent, unowned.product_id):
                return parent, row
        return None

    async def _digests_listed(self, sender: str, product_id: int | None) -> set[str]:
        reply = await self._client.query(
            _ONE_PRODUCTS_ORDERS_WEIGHT, type="orders", sender=sender, product_ids=[product_id]
        )
        orders = parsing.listed_orders(reply, self._products.dialect)
        return {order.id for order in orders}

    async def _read_order(self, unowned: UnownedOrder) -> Json | None:
        """Return the gateway's record of an order, whatever its subaccount, or None if it is not resting."""
        try:
            return await self._client.query(
                _ORDER_WEIGHT, type="order", product_id=unowned.product_id, digest=unowned.digest
            )
        except RefusedWithCode as error:
            if error.code != _ORDER_NOT_FOUND_CODE:
                raise
            return None

    async def _keep_checking_backlog(self) -> None:
        """Any order whose owner is not known may be this account's, so the account must not seem to be up to date."""
        was_behind = False
        while True:
            await asyncio.sleep(_BACKLOG_CHECK_SECONDS)
            longest = _LONGEST_HOLD_BACKLOG_SECONDS if self.serves_a_hold else _LONGEST_BACKLOG_SECONDS
            is_behind = self._router.seconds_behind > longest
            if is_behind and not was_behind:
                self._feed.limited(_BEHIND)
            elif was_behind and not is_behind:
                self._feed.ready()
            was_behind = is_behind

    # Reporting.

    def hear(self, event: Json) -> None:
        product_id = wire.integer(event.get("product_id"))
        if product_id is None or product_id in NOT_TRADED or self._products.has_symbol_for(product_id):
            self._report_event(event)
        else:
            self._in_unnamed_products.put_nowait((product_id, event))

    def hear_of_order(self, row: Json) -> None:
        # In a product with no symbol yet, the order's event leads to a listing once the symbol is known.
        product_id = wire.integer(row.get("product_id"))
        if product_id is not None and self._products.has_symbol_for(product_id):
            self._report(parsing.book_order(row, self._products.dialect))

    def _report_event(self, event: Json) -> None:
        moves_a_position = event["type"] in ("fill", "position_change")
        if moves_a_position or event.get("reason") == "filled":
            self._positions.unchanged_since = max(self._positions.unchanged_since, time.monotonic())
        if moves_a_position:
            self._report_position_change(event)
        if update := parsing.event(event, self._products.dialect):
            self._report(update)

    def _report_position_change(self, event: Json) -> None:
        product_id = wire.integer(event.get("product_id"))
        if product_id not in NOT_TRADED:
            self._feed.position_changed(self._products.market_of(product_id) or None)

    def _report(self, update: Order | Update) -> None:
        trigger = self._triggers.last_listed(update.id)
        if trigger and trigger.kind == "twap":
            # A slice has its TWAP's digest and never rests, so it is no book order of its own.
            self._feed.recheck(TRIGGER, trigger.id)
            return
        if trigger:
            self._feed.report(parsing.fired(trigger.id))
        self._feed.report(update)
