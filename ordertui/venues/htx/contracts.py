"""The contracts that HTX lists."""

import math
import time
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.market_cache import Copy
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import VenueError
from ordertui.venues.htx.client import Client
from ordertui.venues.public_data import started_at
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort

_CACHE_NAME = "contracts"
# A list of this age is good enough to start on. Contracts are seldom added, and a listing looks for new ones.
_USABLE_SECONDS = 300.0
# How old the list may be for a dashboard's listing. The read is one of an IP's 2,400 a minute.
_BACKGROUND_SECONDS = 15.0
# The same for any other listing. The listings of one command share a read.
_COMMAND_SECONDS = 5.0
# A contract counts as new for this long, which outlasts any listing whose markets were chosen without it.
_NEW_SECONDS = 60.0
# Delisted, or not yet listed. Statuses 5 to 8 are the steps of a settlement, which orders outlive.
_NOT_LISTED_STATUSES = (0, 2)


class _ContractList(NamedTuple):
    listed: Sequence[str]
    dollar_values: dict[str, Decimal]


class Contracts:
    """One account's copy of the contracts' codes, such as BTC-USD, and of what one contract of each is worth."""

    def __init__(self, context: Context, client: Client) -> None:
        self.listed: Sequence[str] = ()
        self.dollar_values: dict[str, Decimal] = {}
        self._client = client
        self._cache = context.market_cache
        self._url: str = context.settings["rest_url"]
        self._started_at = started_at(context)
        self._fetched_at = -math.inf
        self._added_at: dict[str, float] = {}
        self._met_unlisted: set[str] = set()
        self._outdated_at = -math.inf
        """When an order last showed a contract that the list lacks."""

    @property
    def is_usable(self) -> bool:
        return self._fetched_at >= max(self._outdated_at, time.monotonic() - _USABLE_SECONDS)

    async def open(self) -> None:
        """Get a list to start on. If the venue gives none in time, a stored one of any age still lets a kill sweep."""
        await best_effort(self.load())
        if self.listed:
            return
        if copy := await self._cache.stored(self._url, _CACHE_NAME, _parse):
            self._keep(copy)

    async def load(self) -> None:
        """Make sure of a usable list, which may lack a contract that has just opened."""
        if not self.is_usable:
            await self._read(self._outdated_at)

    async def refresh(self) -> None:
        """Make sure of a list that is new enough for a listing of the present purpose to count as complete."""
        purpose = current_purpose()
        max_age = _BACKGROUND_SECONDS if purpose.urgency is Urgency.BACKGROUND else _COMMAND_SECONDS
        since = max(time.monotonic() - max_age, purpose.markets_since, self._started_at, self._outdated_at)
        if self._fetched_at >= since:
            return
        try:
            await self._read(since)
        except VenueError:
            # A routine listing is soon made again, so one failure need not put the whole account in doubt.
            is_routine = purpose.urgency in (Urgency.BACKGROUND, Urgency.POLL) and purpose.markets_since == -math.inf
            if not (is_routine and self.is_usable):
                raise

    def new(self) -> set[str]:
        """The contracts that have joined the list in the last minute."""
        now = time.monotonic()
        return {code for code in self.listed if now < self._added_at.get(code, -math.inf) + _NEW_SECONDS}

    def notice(self, code: str) -> bool:
        """Take the contract of an order. Returns whether that shows, for the first time, that the list lacks it."""
        if not code or code in self.listed or code in self._met_unlisted:
            return False
        self._met_unlisted.add(code)
        self._outdated_at = time.monotonic()
        return True

    async def _read(self, since: float) -> None:
        fetch = self._client.contracts
        self._keep(await self._cache.read(self._url, _CACHE_NAME, fetch, _parse, max_age=_USABLE_SECONDS, since=since))

    def _keep(self, copy: Copy[_ContractList]) -> None:
        if copy.fetched_at < self._fetched_at:
            return
        if self.listed:
            added = set(copy.value.listed).difference(self.listed)
            self._added_at.update(dict.fromkeys(added, time.monotonic()))
        self.listed = copy.value.listed
        self.dollar_values = copy.value.dollar_values
        self._fetched_at = copy.fetched_at


def _parse(rows: object) -> _ContractList:
    rows_by_code = {}
    for row in wire.rows(rows, "contracts"):
        if code := wire.text(row.get("contract_code")):
            rows_by_code[code.upper()] = row
    if not rows_by_code:
        raise wire.not_understood("the venue named no contracts")

    listed = []
    dollar_values = {}
    for code, row in rows_by_code.items():
        if wire.integer(row.get("contract_status")) not in _NOT_LISTED_STATUSES:
            listed.append(code)
        if dollar_value := wire.price(row.get("contract_size")):
            dollar_values[code] = dollar_value
    return _ContractList(listed, dollar_values)
