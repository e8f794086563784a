"""Lists, streams and cancels the orders of one set of Polymarket API credentials."""

import re
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Scope, Verdict
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import BatchTooLarge, RateLimited, Refused, VenueError, explain
from ordertui.core.orders.order import Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import batches
from ordertui.core.tasks import all_of
from ordertui.venues.polymarket import parsing
from ordertui.venues.polymarket.client import Client
from ordertui.venues.polymarket.markets import SLUG_OR_TOKEN_ID, Markets
from ordertui.venues.polymarket.parsing import FAMILY
from ordertui.venues.polymarket.reading import Reader
from ordertui.venues.public_data import PublicData
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, unanswered
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# A batch of more than the bucket's 120 tokens would never pass.
_IDS_PER_CANCEL = 100
# A larger batch that is rate limited is split. One of this many ids or fewer waits for its tokens.
_SMALL_BATCH = 25
# Orders to read one by one, which fits in one window's limit. The listing answers for the rest.
_MOST_READ_SINGLY = 200
# The most that the venue has been seen to accept.
_PRICES_PER_CALL = 500
_TOKENS_PER_MARKET = 2

# The Data API shows a trade once it has settled on chain and been indexed, and then caches each answer for 5 s.
_POSITIONS_LAG_SECONDS = 30.0

# The ids of orders have this form.
_HASH = re.compile("0x[0-9a-fA-F]{62,64}")
_UNUSED_ORDER_ID = "0x" + "0" * 64
_ORDER_EVENT_TYPES = ("PLACEMENT", "UPDATE", "CANCELLATION")
_WHOLE_ACCOUNT = Scope()

_ORDERS = Family(
    FAMILY,
    batch=_IDS_PER_CANCEL,
    kinds=("limit", "other"),
    has_outcomes=True,
    outcomes_by_id=True,
    bulk=Bulk("in bulk", narrows_by=(frozenset({"outcome"}),), narrows_account_wide=False),
)


class Polymarket(LinkedAdapter):
    """The adapter for one set of API credentials on Polymarket, a prediction market.

    A market is named by its condition id, and each of its outcomes by the id of a token. Every cancel goes by REST.
    """

    families = (_ORDERS,)
    described_alias_pattern = SLUG_OR_TOKEN_ID
    positions_lag_seconds = _POSITIONS_LAG_SECONDS
    markets_per_price_read = _PRICES_PER_CALL // _TOKENS_PER_MARKET
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self._markets = Markets(self.link, PublicData(context, context.settings["rest_url"]))
        self._reader = Reader(self.link, self._markets, context.settings["wallet_address"])
        self._ws_url: str = context.settings["ws_url"]

    @property
    def market_aliases(self) -> Mapping[str, Sequence[str]]:  # type: ignore[override]
        return self._markets.aliases

    async def open(self) -> None:
        await self.link.look_up_host()
        await self.link.derive_credentials()
        self.identity = f"API key {self.link.fingerprint} of signer {self.link.signer}"

    def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        return self._reader.open_order_pages()

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        # An id that comes without a market may be another venue's.
        orders = [order for order in orders if order.market or _HASH.fullmatch(order.id)]
        read_singly = orders[:_MOST_READ_SINGLY]
        records = await all_of(self._reader.order(order.id) for order in read_singly)
        found = [order for order in records if order and wire.understood(order)]

        from_listing = await self.look_up_by_listing(family, unanswered(orders, found))
        gone_ids = {update.id for update in from_listing if update.state is State.CLOSED}
        # The venue may have no record of a closed order, but its trades can still show that it filled.
        from_trades = await self._reader.updates_from_trades([order for order in read_singly if order.id in gone_ids])
        rest = [from_trades.get(update.id, update) for update in from_listing]
        return [*found, *rest]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        return await self._reader.fills(since, markets)

    def cost(self, call: Call) -> Cost:
        tokens = max(1, len(call.orders))
        return self.link.limits.cancel_cost(_path(call), tokens)

    async def cancel(self, call: Call) -> Reply:
        if call.scope is None:
            return await self._cancel_by_id(_path(call), [order.id for order in call.orders])
        body = await self._body_for_scope(call.scope)
        reply = parsing.reply(await self.link.delete(_path(call), body), unlisted=Verdict.MISSING)
        self.link.limits.charge_for_sweep(len(reply.answers))
        return reply

    async def _cancel_by_id(self, path: str, order_ids: list[str]) -> Reply:
        body = order_ids if len(order_ids) > 1 else {"orderID": order_ids[0]}
        try:
            payload = await self.link.delete(path, body)
        except RateLimited as error:
            if error.is_ban or len(order_ids) <= _SMALL_BATCH:
                raise
            # Beside a busy bot, the bucket may never have enough tokens for this many at once.
            self.link.limits.bucket.pause(error.wait, Urgency.CANCEL, is_guess=error.guessed)
            raise BatchTooLarge("the batch did not fit the cancel bucket") from None
        return parsing.reply(payload, unlisted=Verdict.UNKNOWN)

    async def _body_for_scope(self, scope: Scope) -> Json | None:
        if scope == _WHOLE_ACCOUNT:
            return None
        (market,) = scope.markets or ("",)
        # With no market and no outcome, `cancel-market-orders` would take everything.
        if not market or scope.side or scope.offset:
            raise Refused("the venue has no call for this scope")
        if scope.outcome is None:
            return {"market": self._markets.book_spelling(market)}
        # The token goes without its market, so that it does not matter which of the two the venue would prefer.
        return {"asset_id": await self._token_id(market, scope.outcome)}

    async def _token_id(self, market: str, outcome: int) -> str:
        try:
            token_ids = (await self.describe(market)).outcome_ids
        except VenueError as error:
            raise Refused(f"the market's outcomes could not be read: {explain(error)}") from None
        if outcome >= len(token_ids) or not token_ids[outcome]:
            raise Refused(f"the market has no outcome {outcome}")
        return token_ids[outcome]

    async def stream(self, feed: Feed) -> None:
        def route(socket: Socket, message: Json) -> None:
            event_type = message.get("event_type")
            if event_type == "order" or message.get("type") in _ORDER_EVENT_TYPES:
                self._markets.note_from_book([message.get("market")])
                feed.report(parsing.event(message))
            elif event_type == "trade":
                # An order that fills as it is placed has no event but this.
                feed.position_changed(parsing.market_name(message.get("market")) or None)
                if parsing.has_failed(message):
                    feed.relist(FAMILY)

        async def ping(socket: Socket) -> None:
            await socket.request("PONG", "PING")

        credentials = self.link.credentials
        login = {"apiKey": credentials.key, "secret": credentials.secret, "passphrase": credentials.passphrase}
        async with self.link.socket(self._ws_url, route, words=(b"PONG",)) as socket:
            await socket.send({"type": "user", "auth": login})
            # There is no acknowledgement. An answer to the next frame shows that the login has been read.
            await ping(socket)
            feed.ready()
            await socket.stay_open(ping)

    async def describe(self, market: str) -> Market:
        return await self._markets.describe(market)

    async def confirm_market(self, name: str) -> str | None:
        return await self._markets.confirm(name)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        outcomes_by_token = {}
        for market in await all_of(map(self.describe, markets)):
            for outcome, token_id in enumerate(market.outcome_ids):
                outcomes_by_token[token_id] = (market.name, outcome)

        midpoints: Json = {}
        for token_ids in batches(list(outcomes_by_token), _PRICES_PER_CALL):
            midpoints |= await self._markets.midpoints(token_ids)

        prices: dict[tuple[str, int | None], Decimal] = {}
        for token_id, market_and_outcome in outcomes_by_token.items():
            if midpoint := wire.price(midpoints.get(token_id)):
                prices[market_and_outcome] = midpoint
        return prices

    async def positions(self) -> list[Position]:
        return await self._reader.positions()

    async def check_rights(self, may_probe: bool) -> str:
        await self.link.read("/auth/api-keys")
        if may_probe:
            no_order = Order(id=_UNUSED_ORDER_ID, family=FAMILY, market="")
            probe = Call(_ORDERS, (no_order,))
            async with spend(*self.cost(probe)):
                await self.cancel(probe)
        rights = f"the credentials belong to signer {self.link.signer}"
        if self._reader.wallet:
            rights += f", and its orders are those of wallet {self._reader.wallet}"
        return rights


def _path(call: Call) -> str:
    if call.scope == _WHOLE_ACCOUNT:
        return "/cancel-all"
    if call.scope:
        return "/cancel-market-orders"
    if len(call.orders) > 1:
        return "/orders"
    return "/order"
