"""Loads an exchange's markets through the host's market cache.

What is stored is each of the exchange's public replies, and not what ccxt makes of them. ccxt's own code then runs for
every account. That matters because many classes also fill in their `options` while they load, and some ask about the
account. It also means that an option which changes the markets needs no place in the key: it changes the requests.
"""

import asyncio
import copy
import hashlib
import json
import math
import re
import time
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.errors import OrdertuiError
from ordertui.core.tasks import Tasks
from ordertui.venues.ccxt_bridge import CREDENTIALS
from ordertui.venues.ccxt_bridge.library import BaseExchange, ccxt
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

T = TypeVar("T")

# Seconds for which a stored reply is good enough to start from. Whatever needs a newer one asks for it.
_STORED_SECONDS = 86400.0
# Seconds for which a dashboard goes without looking for new markets. A look may cost as much as several listings.
DASHBOARD_SECONDS = 60.0

# Words in the name of an endpoint, or of ccxt's group for it, which say that it is open to everyone.
_PUBLIC_API = re.compile(r"public|common|market|archive", re.IGNORECASE)
# A load may also ask for the time, log in or send a transaction through such an endpoint.
_NOT_MARKET_DATA = re.compile(r"private|time|account|address|wallet|user|auth|login|nonce|send", re.IGNORECASE)

Selector = Callable[[Json], bool]
"""Picks some of a load's requests by their parameters."""


def every_request(params: Json) -> bool:
    return True


class _Source(NamedTuple):
    """One of the replies from which ccxt's markets were made."""

    params: Json
    fetched_at: float


class _Load:
    """One run of ccxt's code for loading markets. The selected replies may not be older than `since`."""

    def __init__(self, since: float, selects: Selector) -> None:
        self.since = since
        self.selects = selects
        self.sources: list[_Source] = []
        self.used_stored_reply = False
        self.is_running = True


_current_load: ContextVar[_Load | None] = ContextVar("market_load", default=None)


class MarketList:
    """Loads one account's `exchange.markets`, and loads them again for a caller that needs newer ones.

    Times are monotonic.
    """

    def __init__(self, exchange: Any, context: Context) -> None:
        self.started_at: float = context.shared("started at", time.monotonic)
        """When the command built its first ccxt account. A list that is newer than this is as good as a fresh one."""
        self.on_reload: Callable[[], None] = lambda: None
        self._exchange = exchange
        self._context = context
        self._sources: list[_Source] = []
        self._tasks = Tasks()
        self._reloading: asyncio.Task[None] | None = None
        self._is_reload_optional = False
        self._send = exchange.fetch2
        exchange.fetch2 = self._request

    def required_since(self, dashboard_seconds: float = DASHBOARD_SECONDS) -> float:
        """The time at which this task's read has to know of every market."""
        return max(current_purpose().markets_since, self.started_at, time.monotonic() - dashboard_seconds)

    def is_current(self, since: float, selects: Selector = every_request) -> bool:
        """Whether the selected replies were fetched at this time or later."""
        return all(source.fetched_at >= since for source in self._sources if selects(source.params))

    async def load(self) -> None:
        """Load the markets for the first time, from stored replies where there are any."""
        if not self._sources:
            await self._load(-math.inf, every_request, self._exchange.load_markets)

    async def reload(self, since: float, selects: Selector = every_request) -> None:
        """Load the markets again, unless they are current. Callers that come together share one load."""
        is_optional = current_purpose().urgency.is_optional
        while not self.is_current(since, selects):
            running = self._reloading
            is_own = running is None or running.done()
            if running is None or is_own:
                running = self._tasks.spawn(self._reload(since, selects))
                running.add_done_callback(ignore_failure)
                self._reloading = running
                self._is_reload_optional = is_optional
            elif self._is_reload_optional and not is_optional:
                # That load may be waiting for the small share of the rate limit that optional reads have.
                running.cancel()
            await asyncio.wait([running])
            if running.cancelled():
                continue
            running.result()
            if is_own:
                return

    async def share(
        self, name: object, fetch: Callable[[], Awaitable[Any]], parse: Callable[[Any], T], seconds: float
    ) -> T:
        """Read other public data of this exchange, unless an account on the host has within so many seconds."""
        urls = f"{self._exchange.hostname} {self._exchange.urls.get('api')}"
        stored = await self._context.market_cache.read(urls, self._digest(name), fetch, parse, max_age=seconds)
        return stored.value

    async def close(self) -> None:
        await self._tasks.stop()

    async def _reload(self, since: float, selects: Selector) -> None:
        exchange = self._exchange
        # While `load_markets` runs, some classes make every other call wait for it, cancels too. It is needed only
        # where a class has added to it.
        is_extended = type(exchange).load_markets is not BaseExchange.load_markets
        method = exchange.load_markets if is_extended else exchange.load_markets_helper
        await self._load(since, selects, lambda: method(True))
        self.on_reload()

    async def _load(self, since: float, selects: Selector, load_markets: Callable[[], Any]) -> None:
        began_at = time.monotonic()
        load = _Load(since, selects)
        try:
            await self._run(load, load_markets)
        except (OrdertuiError, ccxt.NetworkError, ccxt.AuthenticationError):
            raise
        except Exception:
            if not load.used_stored_reply:
                raise
            # ccxt cannot make sense of a stored reply, or of an old one beside a new one.
            await self._run(_Load(began_at, every_request), load_markets)

    async def _run(self, load: _Load, load_markets: Callable[[], Any]) -> None:
        token = _current_load.set(load)
        try:
            await load_markets()
        finally:
            load.is_running = False
            _current_load.reset(token)
        self._sources = load.sources

    async def _request(self, path: str, api: Any, method: str, params: Any, config: Any) -> Any:
        """Stands in for ccxt's `fetch2`, through which every request goes."""
        load = _current_load.get()
        if load is None or not load.is_running:
            return await self._send(path, api, method, params, config)

        fields = copy.deepcopy(wire.mapping(params))
        key = self._key_of(path, api, method, params)
        if key is None:
            load.sources.append(_Source(fields, time.monotonic()))
            return await self._send(path, api, method, params, config)

        stored = await self._context.market_cache.read(
            *key,
            lambda: self._send(path, api, method, params, config),
            _as_it_is,
            max_age=_STORED_SECONDS,
            since=load.since if load.selects(fields) else -math.inf,
            floats=True,
        )
        load.sources.append(_Source(fields, stored.fetched_at))
        if not stored.is_fresh_fetch:
            load.used_stored_reply = True
        return stored.value

    def _key_of(self, path: str, api: Any, method: str, params: Any) -> tuple[str, str] | None:
        """The URL and the name under which the reply is stored, or None if it may not be the same for everyone."""
        exchange = self._exchange
        if not _PUBLIC_API.search(f"{api} {path}") or _NOT_MARKET_DATA.search(f"{api} {path} {params}"):
            return None
        request = exchange.sign(path, api, method, copy.deepcopy(params))
        text = str(request).lower()
        credentials = (getattr(exchange, name, None) for name in CREDENTIALS)
        if any(str(credential).lower() in text for credential in credentials if credential):
            return None
        return request["url"].partition("?")[0], self._digest([api, method, path, params])

    def _digest(self, name: object) -> str:
        exchange = self._exchange
        # A header selects the demo on some exchanges.
        parts = [ccxt.__version__, exchange.id, exchange.on_testnet, exchange.headers, name]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _as_it_is(reply: Any) -> Any:
    return reply


def ignore_failure(task: asyncio.Task[Any]) -> None:
    """Whoever asked may have stopped waiting. This keeps asyncio from logging that the task failed."""
    if not task.cancelled():
        task.exception()
