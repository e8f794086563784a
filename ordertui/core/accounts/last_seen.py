"""Remembers between runs where orders were, so that a kill can start there. It decides only what goes first."""

import asyncio
import contextlib
import os
import time
from collections.abc import Collection
from pathlib import Path

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.order import Order
from ordertui.core.tasks import detached

FILE_NAME = "last-seen.json"
# A market that has held no order for a week says little about where orders are.
_KEPT_SECONDS = 7 * 86400
# For each account. A kill gains nothing from starting everywhere.
_MOST_PLACES = 40
# A file that is larger than this is damaged, and is not read in full.
_MOST_BYTES = 1 << 20
_SAVE_EVERY_SECONDS = 5.0
# How long a slow disk may hold up the end of a command.
_LAST_SAVE_SECONDS = 0.2

# An account, a family and a market.
_Place = tuple[str, str, str]
# The file's contents. For each account: a family, a market, and when an order was last seen there.
_Stored = dict[str, list[tuple[str, str, float]]]


class LastSeen:
    """The file of places where orders were seen, which all of a user's processes add to."""

    def __init__(self, folder: Path, accounts: Collection[Account]) -> None:
        self._path = folder / FILE_NAME
        self._accounts = accounts
        self._seen_at: dict[_Place, float] = {}
        self._has_new_place = False
        for account in accounts:
            account.order_cache.listeners.append(self._notice)

    def recall(self) -> None:
        """Give each account its places. Run it in a thread that nothing waits for, since a disk can hang."""
        stored = self._read()
        for account in self._accounts:
            rows = stored.get(account.name, ())
            account.last_seen = dict.fromkeys((family, market) for family, market, _ in rows)

    async def keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_EVERY_SECONDS)
            await self.save(_SAVE_EVERY_SECONDS)

    async def save(self, seconds: float = _LAST_SAVE_SECONDS) -> None:
        if not self._has_new_place:
            return
        self._has_new_place = False
        seen_at = dict(self._seen_at)
        with contextlib.suppress(OSError):  # A time-out is one too.
            await asyncio.wait_for(detached(lambda: self._write(seen_at)), seconds)

    def _notice(self, row: CachedOrder, before: Order | None) -> None:
        order = row.order
        if before is not None or not order.market:
            return
        place = (order.account, order.family, order.market)
        if place not in self._seen_at:
            self._has_new_place = True
        self._seen_at[place] = time.time()

    def _read(self) -> _Stored:
        try:
            with self._path.open("rb") as file:
                return msgspec.json.decode(file.read(_MOST_BYTES), type=_Stored)
        except (OSError, ValueError, msgspec.DecodeError):
            return {}

    def _write(self, seen_at: dict[_Place, float]) -> None:
        contents = msgspec.json.encode(_merged(self._read(), seen_at))
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}")
        try:
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                file.write(contents)
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)


def _merged(stored: _Stored, seen_at: dict[_Place, float]) -> _Stored:
    """The stored places and this run's, the latest first, without those that are too old or too many."""
    times: dict[_Place, float] = {}
    for account, rows in stored.items():
        for family, market, when in rows:
            times[account, family, market] = when
    times.update(seen_at)

    oldest_kept = time.time() - _KEPT_SECONDS
    merged: _Stored = {}
    for (account, family, market), when in sorted(times.items(), key=lambda item: -item[1]):
        if when > oldest_kept:
            rows = merged.setdefault(account, [])
            if len(rows) < _MOST_PLACES:
                rows.append((family, market, round(when)))
    return merged
