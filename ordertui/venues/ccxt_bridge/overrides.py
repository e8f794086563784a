"""Overrides mixed into every ccxt class: ordertui's throttle, limits and proxy, exact numbers, and no side effects."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any
from urllib.parse import urlsplit

import aiohttp

from ordertui.core import samples, trace
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import Refused, Unreachable, UsageError, VenueError
from ordertui.core.limits import MAX_FRAME_BYTES
from ordertui.core.tasks import Tasks
from ordertui.venues.ccxt_bridge.api_table import api_call
from ordertui.venues.ccxt_bridge.errors import translate
from ordertui.venues.ccxt_bridge.library import BaseExchange, ccxt
from ordertui.venues.ccxt_bridge.limits import Headers
from ordertui.venues.ccxt_bridge.numbers import decode
from ordertui.venues.ccxt_bridge.sessions import close_idle_connections, limited, new_session
from ordertui.venues.ccxt_bridge.throttle import Throttle
from ordertui.venues.ccxt_bridge.tracing import Endpoint, calling, note_frames_of, traced_request
from ordertui.venues.ccxt_bridge.views import stop_if_rehearsing
from ordertui.venues.transport import dialling, silence, wire
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.http import CANCEL_SECONDS
from ordertui.venues.transport.proxy import proxy_for
from ordertui.venues.transport.tracing import host_of

_replies: ContextVar[list[Any] | None] = ContextVar("replies", default=None)
_sent: ContextVar[float] = ContextVar("sent", default=0.0)
_closing = Tasks()


@contextlib.contextmanager
def raw_replies() -> Iterator[list[Any]]:
    """Collect this task's replies, for the cursors, totals and failures that ccxt's results leave out."""
    token = _replies.set(found := list[Any]())
    try:
        yield found
    finally:
        _replies.reset(token)


def _proxies(url: str) -> list[str | None]:
    """In ccxt's order: HTTP, HTTPS, SOCKS."""
    proxy = proxy_for(url)
    return [None, None, proxy] if proxy and proxy.startswith("socks") else [None, proxy, None]


class CcxtOverrides(BaseExchange):  # type: ignore[misc]
    """The mix-in. Its overrides name their parameters as ccxt does, so that `compatibility.py` can compare them."""

    throttle: Throttle
    session: Any
    round_trip: float | None = None
    frame_listener: Callable[[Any, Any], None] | None = None
    venue_clock: Clock
    socks_proxy_sessions: Any
    on_testnet = False
    off_limits: frozenset[str] = frozenset()
    """Production's hosts, for an account on a test network."""
    _dialling = ""
    _in_use_since = 0.0
    _suspects: tuple[aiohttp.ClientSession, ...] = ()

    def open(self, lazy: bool = False) -> None:
        # Otherwise ccxt would make a session of its own.
        owned, self.own_session = getattr(self, "own_session", True), False
        try:
            super().open(lazy)
        finally:
            self.own_session = owned
        if self.session is None:
            self.session = new_session(self.ssl_context, self.throttle.allowance)
            self._in_use_since = time.monotonic()

    async def close(self, *arguments: Any) -> None:
        await asyncio.gather(*(session.close() for session in self._suspects))
        await super().close(*arguments)

    def suspect(self, since: float) -> None:
        self.throttle.allowance.note_overdue(since)
        if self._in_use_since <= since:
            self._suspects += (self.session, *(self.socks_proxy_sessions or {}).values())
            for session in self._suspects:
                close_idle_connections(session)
            self.session = new_session(self.ssl_context, self.throttle.allowance)
            self.socks_proxy_sessions = {}
            self._in_use_since, self.round_trip = time.monotonic(), None

    def condemn(self, since: float) -> None:
        for session in self._suspects:
            _closing.spawn(session.close())
        self._suspects = ()

    def get_socks_proxy_session(self, socksProxy: str) -> Any:
        if socksProxy not in (self.socks_proxy_sessions or ()):
            session = limited(super().get_socks_proxy_session(socksProxy))
            self.socks_proxy_sessions[socksProxy] = session
        return self.socks_proxy_sessions[socksProxy]

    def check_proxy_settings(self, url: str, *request: Any) -> Any:
        own = super().check_proxy_settings(url, *request)
        return own if any(own) else _proxies(url)

    def check_ws_proxy_settings(self) -> Any:
        own = super().check_ws_proxy_settings()
        return own if any(own) else _proxies(self._dialling)

    async def fetch2(self, path: str, api: Any, method: str, params: Any, config: Any) -> Any:
        stop_if_rehearsing(f"{api} {method} {path}", params)
        async with self.throttle.turn(api_call(self, api, method, path, params, config)):
            try:
                with calling(Endpoint(path, params)):
                    reply = await super().fetch2(path, api, method, params, config)
            except TimeoutError:
                raise VenueError(f"no reply from {self.id} in time") from None
            except (ccxt.RateLimitExceeded, ccxt.DDoSProtection):
                raise self.throttle.refusal() from None
            except Exception as error:
                # SOCKS errors have no base class that can be imported without the optional package.
                if "socks" in type(error).__module__:
                    raise Unreachable(f"cannot connect through the proxy: {error}") from None
                raise
        if (replies := _replies.get()) is not None:
            replies.append(reply)
        return reply

    def _check_host(self, url: str) -> None:
        if (host := urlsplit(url).netloc) in self.off_limits:
            raise UsageError(f"ccxt would call {host} for this, which is production and not a test network")

    async def fetch(self, url: str, method: str = "GET", *request: Any) -> Any:
        with traced_request(url, method) as traced:
            try:
                reply = await self._fetch(url, method, *request)
            except ccxt.BaseError as error:
                # ccxt's callers need its own error, whose text holds the signed URL.
                traced.failed_with(translate(error))
                raise
            traced.got_reply(reply)
            return reply

    async def _fetch(self, url: str, *request: Any) -> Any:
        self._check_host(url)
        proxy = next(filter(None, self.check_proxy_settings(url, *request)), None)
        await dialling.resolve(urlsplit(proxy or getattr(self, "proxyUrl", None) or url).hostname or "")
        delivery = current_purpose().delivery
        delivery.check_still_wanted()
        _sent.set(sent := time.monotonic())
        is_cancel = current_purpose().urgency is Urgency.CANCEL
        with contextlib.ExitStack() as watch:
            if is_cancel and self.round_trip is not None and delivery.may_have_died(self._in_use_since):
                patience = silence.patience([self.round_trip])
                watch.enter_context(silence.watching(delivery, self, patience, lambda: sent))
            async with asyncio.timeout(CANCEL_SECONDS if is_cancel else None):
                reply = await super().fetch(url, *request)
        self.round_trip = time.monotonic() - sent
        return reply

    def on_json_response(self, text: str) -> Any:
        return decode(text)

    def handle_errors(
        self,
        code: int,
        reason: str,
        url: str,
        method: str,
        headers: Mapping[str, str],
        body: str,
        response: Any,
        *rest: Any,
    ) -> None:
        # Some classes pass their sockets' errors through here, with a code of their own for the status.
        if url.startswith("http"):
            lower_case_headers = {name.lower(): value for name, value in headers.items()}
            self._check_reply(url, code, lower_case_headers, body, response)
        # Once one call has worked, ccxt takes Binance's "this key lacks the right" for a ban.
        self.options.pop("hasAlreadyAuthenticatedSuccessfully", None)
        super().handle_errors(code, reason, url, method, headers, body, response, *rest)

    def _check_reply(self, url: str, status: int, headers: Headers, body: str, response: Any) -> None:
        # A cache may serve an old reply with its old date.
        if "age" not in headers:
            self.venue_clock.observe_date(headers.get("date"), _sent.get())
        self.throttle.follow_reply(status, headers, body)
        # Left to ccxt, a CDN's page or a cut-off reply reads as an empty list of orders.
        if response is None and body.startswith(("<", "{", "[")):
            problem = f"HTTP {status} from {self.id} with no readable data"
            samples.remember(host_of(url), body)
            samples.keep(problem)
            raise Refused(problem) if status == 403 else VenueError(problem)
        if status >= 500:
            raise VenueError(f"HTTP {status} from {self.id}: the exchange is in trouble or in maintenance")

    def handle_http_status_code(self, code: int, *reply: Any) -> None:
        super().handle_http_status_code(code, *reply)
        if code >= 400:
            raise VenueError(f"HTTP {code} from {self.id}")

    def client(self, url: str) -> Any:
        # ccxt asks for the socket's proxy right after this, without saying for which URL.
        self._dialling = url
        self._check_host(url)
        fresh = url not in (self.clients or ())
        if fresh:
            self.throttle.check_not_paused()
        client = super().client(url)
        if fresh:
            gzipped, client.gunzip = client.gunzip, False
            client.handle_text_or_binary_message = lambda data: self._take_frame(client, data, gzipped)
            note_frames_of(client)
        return client

    def on_connected(self, client: Any, *message: Any) -> None:
        trace.note("socket %s: opened", host_of(client.url))
        super().on_connected(client, *message)

    def on_error(self, client: Any, error: BaseException) -> None:
        trace.note("socket %s: failed: %s", host_of(client.url), str(translate(error)))
        super().on_error(client, error)

    def on_close(self, client: Any, error: object) -> None:
        # What ccxt calls the error is the socket's close code.
        trace.note("socket %s: ended: the socket closed (%s)", host_of(client.url), wire.integer(error) or "cut")
        super().on_close(client, error)

    async def close_ws_clients(self) -> None:
        for url in self.clients or ():
            trace.note("socket %s: ended: no longer needed", host_of(url))
        await super().close_ws_clients()

    def _take_frame(self, client: Any, data: str | bytes, gzipped: bool) -> None:
        try:
            if isinstance(data, bytes) and gzipped:
                data = wire.inflate(data, MAX_FRAME_BYTES)
            if isinstance(data, bytes) and client.decompressBinary:
                data = data.decode()
            frame = decode(data) if isinstance(data, str) and data.startswith(("{", "[")) else data
            if self.frame_listener:
                self.frame_listener(client, frame)
            client.on_message_callback(client, frame)
        except Exception as error:
            # Raised from here, it would stop ccxt's reading and leave the socket looking healthy.
            client.on_error(translate(error))

    def parse_order(self, *arguments: Any) -> Any:
        return self._exactly(super().parse_order, arguments)

    def parse_ws_order(self, *arguments: Any) -> Any:
        return self._exactly(super().parse_ws_order, arguments)

    def parse_prediction_order(self, *arguments: Any) -> Any:
        return self._exactly(super().parse_prediction_order, arguments)

    def _exactly(self, parse: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Keep amounts as text while an order is parsed. With `number = Decimal`, ccxt drops them."""
        before = getattr(self, "number", float)
        try:
            self.number: type = str
            return parse(*arguments)
        except TypeError:
            # A few parsers do arithmetic on them.
            self.number = float
            return parse(*arguments)
        finally:
            self.number = before

    async def initialize_client(self, *arguments: Any) -> bool:
        """Some classes use the first private call to approve a fee for ccxt and to set it as the referrer."""
        return True

    handle_builder_fee_approval = initialize_client

    async def change_api_key(self, *arguments: Any) -> None:
        raise Refused("ccxt would replace the account's API key, locking out whatever else uses it")
