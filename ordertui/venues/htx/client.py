"""Signed HTX requests, over REST or its gzipped sockets."""

import contextlib
import time
from collections.abc import AsyncIterator, Callable, Mapping
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose, set_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import BatchTooLarge, NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.htx import services
from ordertui.venues.htx.limits import WINDOW_SECONDS, Limits, follow_usage, refusal
from ordertui.venues.htx.signing import Signer, query
from ordertui.venues.rest import key_fingerprint
from ordertui.venues.transport import wire
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# A listing is 40 reads, and beside a busy bot each may be refused often. The waits between tries are short.
_MOST_READ_RETRIES = 20
# The server pings every five seconds, so this is three missed pings.
_SILENCE_SECONDS = 15.0

# The venue was busy, faulty or in maintenance, and the call may or may not have taken effect.
OUTCOME_UNKNOWN_CODES = (1000, 1001, 1004, 1046, 1108, 1431)
_RATE_LIMITED_CODES = (1032, 2004)
_BAD_TIME_CODES = (12001, 12006)
_BAD_KEY_CODES = (403, 1010, 1012, 1220, 1253, 2001, 2003, 2007, *range(12002, 12010))
_BATCH_TOO_LARGE_CODE = 1052


class Client(Link):
    """The connection to HTX for one API key.

    It signs each request, keeps reads within the rate limits, and turns the venue's error codes into exceptions.
    """

    def __init__(self, context: Context) -> None:
        (service,) = services(context.settings)
        self._http = Http(service, rate_limit_wait=WINDOW_SECONDS)
        super().__init__(self._http)
        access_key = context.secret("access_key")
        self._signer = Signer(access_key, context.secret("secret_key"))
        self._path_prefix = urlsplit(context.settings["rest_url"]).path
        self._ws_url: str = context.settings["ws_url"]
        self.fingerprint = key_fingerprint(access_key)
        self.limits = Limits(context, self.fingerprint)

    async def contracts(self) -> Any:
        reply = await self._public("/swap-api/v1/swap_contract_info", self.limits.contract_reads)
        return reply.get("data")

    async def tickers(self) -> Any:
        reply = await self._public("/v2/swap-ex/market/detail/batch_merged", self.limits.price_reads)
        return reply.get("ticks")

    async def _public(self, path: str, budget: Budget) -> Json:
        """Make an unsigned read, and return the whole reply."""
        async with spend((budget, 1)):
            return self._rest_reply(await self._http.read(path))

    async def read(self, endpoint: str, body: Json, *, version: int = 1) -> Any:
        """Make a signed read, and return the reply's `data`."""

        def on_headers(status: int, headers: Mapping[str, str]) -> None:
            self.limits.follow_read(headers)

        async def attempt() -> Json:
            async with self.limits.spend_on_read():
                response = await self._http.read(self._signed_path(endpoint, version), body, on_headers=on_headers)
                try:
                    return self._rest_reply(response)
                except RateLimited:
                    raise refusal(response.headers, self._time_of(response)) from None

        reply = await through_rate_limits(lambda: self.on_venue_time(attempt), most_retries=_MOST_READ_RETRIES)
        return reply.get("data")

    async def write(self, endpoint: str, body: Json, *, may_use_socket: bool) -> Any:
        """Send a cancel, and return the reply's `data`."""

        async def send(socket: Socket | None) -> Json:
            if socket:
                return await self.ask(socket, op=endpoint, data=body)
            return await self._write_by_rest(endpoint, body)

        async def attempt() -> Json:
            if may_use_socket:
                return await self.send_cancel(send)
            return await send(None)

        reply = await self.on_venue_time(attempt)
        return reply.get("data")

    async def _write_by_rest(self, endpoint: str, body: Json) -> Json:
        def on_headers(status: int, headers: Mapping[str, str]) -> None:
            follow_usage(self.limits.cancels, headers)

        response = await self._http.write(self._signed_path(endpoint), body, on_headers=on_headers)
        try:
            return self._rest_reply(response)
        except RateLimited:
            raise self.limits.refusal_of_cancel(endpoint, response.headers, self._time_of(response)) from None

    async def ask(self, socket: Socket, **message: object) -> Json:
        """Send a request on a socket, and return the whole reply."""
        request_id = str(next(socket.ids))
        # The reply to a login need not echo the id.
        reply_key = "auth" if message["op"] == "auth" else request_id
        sent_at = time.monotonic()
        reply = await socket.request(reply_key, {"cid": request_id, **message})
        return self._checked(reply, sent_at)

    async def subscribe(self, socket: Socket, topic: str) -> None:
        """Subscribe to a topic. A hold may be waiting for the stream, so this is not held to the background's share."""
        purpose = current_purpose()
        set_purpose(purpose._replace(urgency=Urgency.FOREGROUND))
        try:
            async with spend((self.limits.subscriptions, 1)):
                await self.ask(socket, op="sub", topic=topic)
        finally:
            set_purpose(purpose)

    @contextlib.asynccontextmanager
    async def session(self, path: str, on_push: Callable[[Json], None]) -> AsyncIterator[Socket]:
        """Open a socket and log in. `on_push` is given each event."""

        def route(socket: Socket, message: Json) -> None:
            operation = message.get("op")
            if operation == "notify":
                on_push(message)
            elif operation == "ping":
                socket.answer({"op": "pong", "ts": message.get("ts")})
            elif operation == "auth":
                socket.resolve("auth", message)
            elif request_id := message.get("cid"):
                socket.resolve(request_id, message)
            elif _error_code(message):
                socket.resolve_only_request(message)

        url = urlsplit(self._ws_url + path)
        async with self.socket(url.geturl(), route, gzipped=True) as socket:
            await self._log_in(socket, url.netloc.removesuffix(":443"), url.path)
            yield socket

    async def _log_in(self, socket: Socket, host: str, path: str) -> None:
        credentials = self._signer.sign("GET", host, path, self.clock.now())
        corrections_before = self.clock.corrections
        try:
            await self.ask(socket, op="auth", type="api", **credentials)
        except NotAuthorized:
            # If the refusal itself corrected our clock, the fault was in the timestamp and not in the key.
            if self.clock.corrections != corrections_before:
                raise Refused(self.clock.describe_skew()) from None
            raise

    async def check_pings(self, socket: Socket) -> None:
        """Raise if the server has stopped pinging."""
        if time.monotonic() - socket.last_heard > _SILENCE_SECONDS:
            raise VenueError("the socket went silent")

    def _time_of(self, response: Response) -> float:
        """When the venue answered, on its own clock."""
        return wire.moment(wire.mapping(response.body).get("ts")) or self.clock.now()

    def _signed_path(self, endpoint: str, version: int = 1) -> str:
        path = f"/swap-api/v{version}/swap_{endpoint}"
        credentials = self._signer.sign("POST", self._http.host, self._path_prefix + path, self.clock.now())
        return f"{path}?{query(credentials)}"

    def _rest_reply(self, response: Response) -> Json:
        reply = wire.mapping(response.body)
        if "status" in reply:
            return self._checked(reply, response.sent)

        # Version 3 has an envelope of its own, with a `code` in place of a `status`.
        code = wire.integer(reply.get("code"))
        if code == HTTPStatus.OK:
            return self._checked(reply | {"status": "ok"}, response.sent)
        if code:
            failure = {"status": "error", "err_code": code, "err_msg": reply.get("msg")}
            return self._checked(reply | failure, response.sent)

        message = f"an unexpected reply (HTTP {response.status})"
        if response.status == HTTPStatus.FORBIDDEN:
            raise Refused(message)
        raise VenueError(message)

    def _checked(self, reply: Json, sent_at: float) -> Json:
        """Return a reply that reports success, and raise for any other. Either kind sets the clock."""
        self.clock.observe(wire.moment(reply.get("ts")), sent_at)
        status = reply.get("status", "ok")
        if status == "maintain":
            raise VenueError("the venue is in maintenance")
        code = wire.integer(_error_code(reply))
        if status == "ok" and not code:
            return reply
        message = str(reply.get("err_msg") or reply.get("err-msg") or "refused")
        raise self._error_for(code, message)

    def _error_for(self, code: int | None, message: str) -> VenueError:
        if code in _RATE_LIMITED_CODES:
            return RateLimited(WINDOW_SECONDS, guessed=True)
        if code in _BAD_TIME_CODES:
            return Refused(self.clock.describe_skew())
        if code in _BAD_KEY_CODES:
            return NotAuthorized(f"{message} ({code}). Check the key, its permissions and its IP list")
        if code == _BATCH_TOO_LARGE_CODE:
            return BatchTooLarge(f"{message} ({code})")
        if not code or code in OUTCOME_UNKNOWN_CODES:
            return VenueError(f"{message} ({code})")
        return RefusedWithCode(code, message)


def _error_code(reply: Json) -> object:
    # The sockets use both spellings.
    return reply.get("err_code") or reply.get("err-code")
