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
_KEPT_SECONDS, _MOST_PLACES = 7 * 86400, 40
_MOST_BYTES = 1 << 20
_SAVE_EVERY, _LAST_SAVE_SECONDS = 5.0, 0.2

# For each account: a family, a market, and when an order was last seen there.
_Places = dict[str, list[tuple[str, str, float]]]


class LastSeen:
    def __init__(self, folder: Path, accounts: Collection[Account]) -> None:
        self._path, self._accounts = folder / FILE_NAME, accounts
        self._seen: dict[tuple[str, str, str], float] = {}
        self._has_news = False
        for account in accounts:
            account.order_cache.listeners.append(self._notice)

    def recall(self) -> None:
        """For a thread that nothing waits for, since a disk can hang."""
        stored = self._read()
        for account in self._accounts:
            account.last_seen = dict.fromkeys((family, market) for family, market, _ in stored.get(account.name, ()))

    async def keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_EVERY)
            await self.save(_SAVE_EVERY)

    async def save(self, seconds: float = _LAST_SAVE_SECONDS) -> None:
        if self._has_news:
            seen, self._has_news = dict(self._seen), False
            with contextlib.suppress(OSError):  # A time-out is one too.
                await asyncio.wait_for(detached(lambda: self._write(seen)), seconds)

    def _notice(self, row: CachedOrder, before: Order | None) -> None:
        if before is None and (order := row.order).market:
            self._has_news |= (place := (order.account, order.family, order.market)) not in self._seen
            self._seen[place] = time.time()

    def _read(self) -> _Places:
        with contextlib.suppress(OSError, ValueError, msgspec.DecodeError), self._path.open("rb") as file:
            return msgspec.json.decode(file.read(_MOST_BYTES), type=_Places)
        return {}

    def _write(self, seen: dict[tuple[str, str, str], float]) -> None:
        earlier = {(name, family, market): at for name, rows in self._read().items() for family, market, at in rows}
        places: _Places = {}
        for (name, family, market), at in sorted((earlier | seen).items(), key=lambda pair: -pair[1]):
            if at > time.time() - _KEPT_SECONDS and len(places.setdefault(name, [])) < _MOST_PLACES:
                places[name].append((family, market, round(at)))
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}")
        try:
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                file.write(msgspec.json.encode(places))
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)
