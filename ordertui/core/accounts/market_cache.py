"""Public data, such as a venue's list of markets, fetched once for all accounts and kept for the next command."""

import asyncio
import concurrent.futures
import contextlib
import hashlib
import math
import os
import threading
import time
import zlib
from collections.abc import Awaitable, Callable
from decimal import Decimal
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.tasks import DETACHED_THREAD, detached

T = TypeVar("T")

FOLDER_NAME = "markets"
# A disk that takes longer than this is given up on, and the venue is asked.
_READ_SECONDS = 0.25
# How long a slow disk may hold up the end of a command.
_LAST_WRITE_SECONDS = 0.5
# A file that has not been written for this long is for a market or a venue that is no longer in use.
_KEPT_SECONDS = 7 * 86400
# A file that is larger than this is damaged. The largest list of markets is about a tenth of it.
_MOST_BYTES = 256 << 20

_encode = msgspec.json.Encoder(decimal_format="number").encode
_decode_exactly = msgspec.json.Decoder(float_hook=Decimal).decode


class Copy(NamedTuple, Generic[T]):
    """Some public data, and how old it is."""

    value: T
    fetched_at: float
    """When its fetch began, in monotonic seconds."""
    is_fresh_fetch: bool
    """Whether it was fetched while the caller waited."""


class _Entry(NamedTuple):
    json: bytes
    fetched_at: float


class _Fetch(NamedTuple):
    """A fetch that is under way."""

    began: float
    is_optional: bool
    """Whether it may be waiting for its share of a rate limit, in which case no job waits for it."""
    entry: concurrent.futures.Future[_Entry | None]
    """What it has fetched, or None if it has failed."""


class MarketCache:
    """The host's copies of public data. Threads may share it, and without a state folder it keeps them in memory."""

    def __init__(self, state_folder: Path | None = None) -> None:
        self._folder = state_folder / FOLDER_NAME if state_folder else None
        self._entries: dict[str, _Entry] = {}
        self._fetches: dict[str, list[_Fetch]] = {}
        self._lock = threading.Lock()
        self._writers: list[threading.Thread] = []
        self._has_pruned = False

    async def read(
        self,
        url: str,
        name: str,
        fetch: Callable[[], Awaitable[Any]],
        parse: Callable[[Any], T],
        *,
        max_age: float,
        since: float = -math.inf,
        floats: bool = False,
    ) -> Copy[T]:
        """Get a copy that is young enough: from memory, from disk, from another account's fetch, or else from `fetch`.

        Args:
            url: The address of the venue's service.
            name: What the data is, with every argument that changes it.
            fetch: Asks the venue, and gives plain JSON data. What it raises is passed on.
            parse: Turns the data into a value, or raises. Each caller gets data of its own, which it may change.
            max_age: The oldest that a copy may be, in seconds.
            since: A copy whose fetch began before this monotonic time is not taken either.
            floats: Whether numbers with a point are given to `parse` as floats, in place of decimals.
        """
        key = _key(url, name)
        oldest = max(since, time.monotonic() - max_age)
        if copy := await self._stored(key, parse, oldest, floats):
            return copy

        own_fetch = _Fetch(time.monotonic(), current_purpose().urgency.is_optional, _running_future())
        if joined := self._join_or_announce(key, own_fetch, oldest):
            entry = await asyncio.wrap_future(joined.entry)
            if copy := _parsed(entry, parse, oldest, floats):
                return copy._replace(is_fresh_fetch=True)
            # The failure may have been that account's own. Those that waited all try at once, not one after another.
            return await self._fetch(key, fetch, parse, floats)
        try:
            return await self._fetch(key, fetch, parse, floats)
        finally:
            with self._lock:
                self._fetches[key].remove(own_fetch)
            own_fetch.entry.set_result(self._entries.get(key))

    async def stored(self, url: str, name: str, parse: Callable[[Any], T], *, floats: bool = False) -> Copy[T] | None:
        """Get a copy of any age without asking the venue, or None. The arguments are those of `read`."""
        return await self._stored(_key(url, name), parse, -math.inf, floats)

    async def close(self) -> None:
        """Wait briefly for the files that are being written."""
        writers = [writer for writer in self._writers if writer.is_alive()]
        if not writers:
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WRITE_SECONDS):
                for writer in writers:
                    await detached(writer.join)

    async def _stored(self, key: str, parse: Callable[[Any], T], oldest: float, floats: bool) -> Copy[T] | None:
        if copy := _parsed(self._entries.get(key), parse, oldest, floats):
            return copy
        if self._folder:
            path = self._folder / key
            with contextlib.suppress(TimeoutError):
                if entry := await asyncio.wait_for(detached(lambda: _read_file(path)), _READ_SECONDS):
                    self._remember(key, entry)
        # Another account may also have fetched it while the disk was read.
        return _parsed(self._entries.get(key), parse, oldest, floats)

    def _join_or_announce(self, key: str, own_fetch: _Fetch, oldest: float) -> _Fetch | None:
        """Find a fetch that is worth waiting for. If there is none, others may wait for this one."""
        with self._lock:
            fetches = self._fetches.setdefault(key, [])
            for fetch in fetches:
                is_urgent_enough = own_fetch.is_optional or not fetch.is_optional
                if is_urgent_enough and fetch.began >= oldest:
                    return fetch
            fetches.append(own_fetch)
        return None

    async def _fetch(
        self, key: str, fetch: Callable[[], Awaitable[Any]], parse: Callable[[Any], T], floats: bool
    ) -> Copy[T]:
        began = time.monotonic()
        entry = _Entry(_encode(await fetch()), began)
        # Data that cannot be parsed is not kept.
        value = parse(_decode(entry.json, floats))
        self._remember(key, entry)
        if self._folder:
            writer = threading.Thread(target=self._write, args=(self._folder / key, entry), name=DETACHED_THREAD)
            writer.daemon = True
            writer.start()
            self._writers = [*(other for other in self._writers if other.is_alive()), writer]
        return Copy(value, began, is_fresh_fetch=True)

    def _remember(self, key: str, entry: _Entry) -> None:
        with self._lock:
            known = self._entries.get(key)
            if known is None or entry.fetched_at >= known.fetched_at:
                self._entries[key] = entry

    def _write(self, path: Path, entry: _Entry) -> None:
        with contextlib.suppress(OSError):
            _write_file(path, entry)
            if not self._has_pruned:
                self._has_pruned = True
                _remove_old_files(path.parent)


def _key(url: str, name: str) -> str:
    return hashlib.sha256(f"{url} {name}".encode(errors="replace")).hexdigest()[:32]


def _running_future() -> concurrent.futures.Future[_Entry | None]:
    future: concurrent.futures.Future[_Entry | None] = concurrent.futures.Future()
    # A future that is running cannot be cancelled by one of those that wait for it.
    future.set_running_or_notify_cancel()
    return future


def _decode(json: bytes, floats: bool) -> Any:
    return msgspec.json.decode(json) if floats else _decode_exactly(json)


def _parsed(entry: _Entry | None, parse: Callable[[Any], T], oldest: float, floats: bool) -> Copy[T] | None:
    if entry is None or entry.fetched_at < oldest:
        return None
    try:
        return Copy(parse(_decode(entry.json, floats)), entry.fetched_at, is_fresh_fetch=False)
    except Exception:
        # Another release may have stored it in another form.
        return None


# A file has a line with a checksum of the rest, a line with the Unix time of the fetch, and then the JSON.
# Without the checksum, one changed digit could give a market another's id.


def _read_file(path: Path) -> _Entry | None:
    try:
        if path.stat().st_size > _MOST_BYTES or not path.is_file():
            return None
        checksum, _, rest = path.read_bytes().partition(b"\n")
        if int(checksum) != zlib.crc32(rest):
            return None
        fetched_on_wall_clock, _, json = rest.partition(b"\n")
        age = time.time() - float(fetched_on_wall_clock)
    except (OSError, ValueError):
        return None
    # A copy from the future was made before the host's clock was set back, and may be of any age.
    if not age >= 0:
        return None
    return _Entry(json, time.monotonic() - age)


def _write_file(path: Path, entry: _Entry) -> None:
    fetched_on_wall_clock = time.time() - (time.monotonic() - entry.fetched_at)
    rest = b"%f\n%s" % (fetched_on_wall_clock, entry.json)
    path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.parent.mkdir(mode=0o700, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(b"%d\n%s" % (zlib.crc32(rest), rest))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _remove_old_files(folder: Path) -> None:
    oldest_kept = time.time() - _KEPT_SECONDS
    for path in folder.iterdir():
        if path.stat().st_mtime < oldest_kept:
            path.unlink(missing_ok=True)
