"""Polymarket's markets: their titles, and the names by which each is known.

A market is shown under its condition id of 32 bytes. A Protocol V2 id has 31, and comes with or without a last byte of
zero, so both spellings name it. So do its slug, the id of either of its tokens, and the slug of its event.
"""

import re
from collections.abc import Iterable, Sequence
from functools import partial

from ordertui.core.orders.order import Market
from ordertui.venues.errors import empty_if_not_found
from ordertui.venues.polymarket import parsing
from ordertui.venues.polymarket.client import Client
from ordertui.venues.public_data import PublicData, is_complete
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The aliases that come with a description are slugs and token ids. A condition id has the form of a slug too.
SLUG_OR_TOKEN_ID = r"(?!0x[0-9a-f]+$)[\w-]+"
_CONDITION_ID = re.compile("0x(?:[0-9a-f]{62}|[0-9a-f]{64})")
# A token id is a number of 256 bits, so a short number is some other venue's id.
_TOKEN_ID = re.compile("[0-9]{20,78}")
_SLUG = re.compile("[a-z0-9_-]+")


class Markets:
    """The markets that one account has met."""

    def __init__(self, client: Client, public_data: PublicData) -> None:
        self.aliases: dict[str, tuple[str, ...]] = {}
        """By market: the short spelling of its condition id, and the slug of its event if that has been typed."""
        self._client = client
        self._public_data = public_data
        self._book_spellings: dict[str, str] = {}
        self._described: dict[str, Market] = {}

    def note(self, condition_ids: Iterable[object]) -> None:
        """Learn both spellings of these ids, as any of the venue's services gave them."""
        for condition_id in condition_ids:
            market = parsing.market_name(condition_id)
            if short := parsing.short_spelling(market):
                self._add_alias(market, short)

    def _add_alias(self, market: str, alias: str) -> None:
        known = self.aliases.get(market, ())
        if alias not in known:
            self.aliases = self.aliases | {market: (*known, alias)}

    def note_from_book(self, condition_ids: Iterable[object]) -> None:
        """Learn these ids, and that the order book spells them so."""
        spellings = {wire.text(condition_id) or "" for condition_id in condition_ids}
        self.note(spellings)
        for spelling in spellings:
            self._book_spellings[parsing.market_name(spelling)] = spelling

    def book_spelling(self, market: str) -> str:
        """The id as the order book gave it, which is how it must be sent back."""
        return self._book_spellings.get(market, market)

    async def describe(self, market: str) -> Market:
        if market in self._described:
            return self._described[market]
        # The name becomes part of a path.
        if not market.isalnum():
            return Market(market)
        fetch = partial(self._fetch_market, market)
        described = await self._public_data.description(market, fetch, partial(self._parse_market, market))
        if is_complete(described):
            self._described[market] = described
        return described

    async def _fetch_market(self, market: str) -> Json:
        """The market's row, with the spelling of its id that found it. It is empty if none did."""
        for spelling in self._spellings_to_try(market):
            if row := await empty_if_not_found(self._client.public(f"/markets/{spelling}")):
                return {"spelling": spelling, "row": row}
        return {}

    def _parse_market(self, market: str, found: Json) -> Market:
        if not found:
            return Market(market)
        self.note([market])
        self._book_spellings.setdefault(market, found["spelling"])
        return parsing.market(market, found["row"])

    def _spellings_to_try(self, market: str) -> list[str]:
        spellings = (self.book_spelling(market), market, parsing.short_spelling(market))
        return [spelling for spelling in dict.fromkeys(spellings) if spelling]

    async def midpoints(self, token_ids: Sequence[str]) -> Json:
        """The midpoints of these tokens, by id. The host keeps each signer's last reply, which may cover them."""

        async def fetch() -> Json:
            body = [{"token_id": token_id} for token_id in token_ids]
            return {"asked": token_ids, "midpoints": await self._client.public("/midpoints", body)}

        def parse(stored: Json) -> Json:
            if not set(stored["asked"]).issuperset(token_ids):
                raise LookupError("it is the reply for other tokens")
            return wire.mapping(stored["midpoints"])

        return await self._public_data.prices(f"for {self._client.signer}", fetch, parse)

    async def confirm(self, name: str) -> str | None:
        """The market that a condition id, a token id or a slug names. An event's slug is only learnt as an alias."""
        market = parsing.market_name(await self._condition_id_of(name.lower()))
        if not market:
            await self._learn_event(name.lower())
        if not _CONDITION_ID.fullmatch(market):
            return None
        described = await self.describe(market)
        return market if described.outcome_ids else None

    async def _condition_id_of(self, name: str) -> object:
        if name.startswith("0x"):
            return name
        if _TOKEN_ID.fullmatch(name):
            row = await empty_if_not_found(self._client.public(f"/markets-by-token/{name}"))
            return row.get("condition_id")
        if _SLUG.fullmatch(name):
            row = await empty_if_not_found(self._client.catalogue(f"/markets/slug/{name}"))
            return row.get("conditionId")
        return None

    async def _learn_event(self, slug: str) -> None:
        """If an event has this slug, make it an alias of each of that event's markets."""
        if not _SLUG.fullmatch(slug) or _TOKEN_ID.fullmatch(slug):
            return
        event = await empty_if_not_found(self._client.catalogue(f"/events/slug/{slug}"))
        for row in wire.rows(event.get("markets") or [], "markets"):
            # A market that is not open for trading yet has no condition id.
            if market := parsing.market_name(row.get("conditionId")):
                self._add_alias(market, slug)
