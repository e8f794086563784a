"""Signed Synthetix requests, over REST or the trade socket."""

import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from http import HTTPStatus
from typing import Any

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.spending import Charge, spend
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.rest import is_success
from ordertui.venues.synthetix import services, signing
from ordertui.venues.synthetix.limits import RATE_LIMIT_WAIT_SECONDS, Limits
from ordertui.venues.transport import retry_after, wire
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# How long a signature lasts. An expiry in milliseconds passes whether the venue reads seconds or milliseconds.
_EXPIRY_MS = 60_000
# Times to sign one request while another program takes the nonces. One that always runs ahead cannot be caught.
_MOST_SIGNINGS = 4


class _NonceTaken(Refused):
    """Another request with the same key has used this nonce, or a higher one."""


class Client(Link):
    """The connection to Synthetix for one subaccount.

    It signs requests, sends cancels in the order of their nonces, keeps reads within the rate limits, and turns the
    venue's errors into exceptions.
    """

    def __init__(self, context: Context) -> None:
        (service,) = services(context.settings)
        self._http = Http(service, rate_limit_wait=RATE_LIMIT_WAIT_SECONDS, on_reply=self._follow_limits)
        super().__init__(self._http)
        self.url = service.url
        self.clock = context.shared(("clock", service.url), Clock)
        self.limits = Limits(context, service.url)
        self.subaccount: str = context.settings["subaccount_id"]
        self.signer = Signer(context.secret("private_key"))
        self._ws_url = context.settings["ws_url"]
        self._nonces = context.shared(("nonces", self.signer.address), signing.Nonces)

    async def public(self, action: str, **params: object) -> Any:
        """Make an unsigned read."""
        async with spend(*self.limits.public_cost(action)):
            try:
                response = await self._http.read("/info", {"params": {"action": action, **params}})
                return self._rest_result(response)
            except RateLimited as refusal:
                raise self.limits.blame_ip(refusal) from None

    async def read(self, action: str, **params: object) -> Any:
        """Make a signed read, which needs no nonce."""

        async def attempt() -> Any:
            async with spend(*self.limits.signed_cost(action)):
                expires_ms = self.clock.now_ms() + _EXPIRY_MS
                signature = self.signer.sign(signing.SEPARATOR, signing.READ, self.subaccount, action, expires_ms)
                body = {
                    "params": {"action": action, "subAccountId": self.subaccount, **params},
                    "expiresAfter": expires_ms,
                    "signature": signing.split(signature),
                }
                return self._rest_result(await self._http.read("/trade", body))

        return await through_rate_limits(lambda: self.on_venue_time(attempt))

    async def write(self, action: str, field: str, targets: Sequence[str]) -> Any:
        """Send a cancel. `field` says whether the targets are order ids, client ids or markets."""
        params = {"action": action, "subAccountId": self.subaccount, field: targets, "source": "direct"}
        # The core has paid for one request. One that is signed anew is counted again.
        is_paid_for = True

        async def send(socket: Socket | None) -> Any:
            nonlocal is_paid_for
            async with self._nonces.turn(self.clock) as (nonce, end_turn):
                signed = self._sign_write(field, targets, nonce)
                # The wait for a turn may have been long.
                current_purpose().delivery.check_still_wanted()
                if not is_paid_for:
                    Charge(self.limits.signed_cost(action), Urgency.CANCEL)
                is_paid_for = False
                # Over REST the turn lasts until the reply. A socket keeps requests in order, so there it ends sooner.
                if socket is None:
                    return self._rest_result(await self._http.write("/trade", {"params": params, **signed}))
                result = await self.call(socket, "post", params | signed, on_sent=end_turn)
                if isinstance(result, dict) and "response" in result:
                    return result["response"]
                return result

        return await self._with_fresh_nonces(lambda: self.send_cancel(send))

    def _sign_write(self, field: str, targets: Sequence[str], nonce: int) -> Json:
        expires_ms = nonce + _EXPIRY_MS
        struct = signing.WRITES[field]
        signature = self.signer.sign(signing.SEPARATOR, struct, self.subaccount, targets, nonce, expires_ms)
        return {"nonce": nonce, "expiresAfter": expires_ms, "signature": signing.split(signature)}

    async def _with_fresh_nonces(self, attempt: Callable[[], Awaitable[Any]]) -> Any:
        """Make a request, and sign it again if its nonce has been taken."""
        for _ in range(_MOST_SIGNINGS):
            with contextlib.suppress(_NonceTaken):
                return await self.on_venue_time(attempt)
        raise Refused("another program on this key keeps using higher nonces; give ordertui its own delegate key")

    async def call(self, socket: Socket, method: str, params: Json, on_sent: Callable[[], None] | None = None) -> Any:
        """Send a request on a socket, and return the reply's `result`."""
        request_id = str(next(socket.ids))
        sent_at = time.monotonic()
        reply = await socket.request(request_id, {"id": request_id, "method": method, "params": params}, on_sent)
        self.clock.observe(wire.moment(reply.get("timestamp")), sent_at)
        self.limits.follow(reply)
        status = wire.integer(reply.get("status")) or HTTPStatus.OK.value
        self._raise_if_failed(status, reply)
        return reply.get("result")

    @contextlib.asynccontextmanager
    async def session(self, on_push: Callable[[Json], None]) -> AsyncIterator[Socket]:
        """Open a socket and log in. `on_push` is given each message that is not a reply."""

        def route(socket: Socket, message: Json) -> None:
            request_id = message.get("id") or message.get("requestId")
            if request_id:
                socket.resolve(request_id, message)
            else:
                on_push(message)

        async with self.socket(self._ws_url, route) as socket:
            await self._with_fresh_nonces(lambda: self._log_in(socket))
            yield socket

    async def _log_in(self, socket: Socket) -> None:
        # The venue spends a login's timestamp like a nonce.
        async with self._nonces.turn(self.clock) as (timestamp_ms, _end_turn):
            await self.call(socket, "auth", signing.login(self.signer, self.subaccount, timestamp_ms))

    async def ping(self, socket: Socket) -> None:
        # Even a refusal shows that the socket is alive.
        with contextlib.suppress(Refused):
            await self.call(socket, "ping", {})

    def _follow_limits(self, response: Response) -> None:
        """Look at every REST reply, before the transport raises for a 429 or a 503."""
        body = wire.mapping(response.body)
        self.limits.follow(body)
        if response.status == HTTPStatus.TOO_MANY_REQUESTS:
            raise self.limits.blame(retry_after.rate_limited(response.headers, RATE_LIMIT_WAIT_SECONDS), body)

    def _rest_result(self, response: Response) -> Any:
        body = wire.mapping(response.body)
        self.clock.observe(wire.moment(body.get("timestamp")), response.sent)
        self._raise_if_failed(response.status, body)
        if body.get("status") not in ("ok", "success") or "response" not in body:
            raise wire.not_understood("the reply had neither a result nor an error")
        return body["response"]

    def _raise_if_failed(self, status: int, reply: Json) -> None:
        """Raise unless a reply reports success. Its `error` is an object, a plain message or absent."""
        error = reply.get("error")
        if is_success(status) and not error:
            return
        fields = wire.mapping(error)
        code = str(fields.get("errorCode") or fields.get("code") or status)
        message = str(fields.get("message") or error or "refused")

        if status == HTTPStatus.TOO_MANY_REQUESTS or code == "RATE_LIMIT_EXCEEDED":
            raise self.limits.blame(RateLimited(RATE_LIMIT_WAIT_SECONDS, guessed=True), reply)
        is_venue_fault = status >= HTTPStatus.INTERNAL_SERVER_ERROR or code in ("INTERNAL_ERROR", "OPERATION_TIMEOUT")
        if is_venue_fault or fields.get("retryable"):
            raise VenueError(f"{message} ({code})")
        # A bad nonce and a bad time have no codes of their own.
        if "nonce" in message.lower():
            raise _NonceTaken(message)
        if "expire" in message.lower() or "timestamp" in message.lower():
            raise Refused(self.clock.describe_skew())
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) or code in ("UNAUTHORIZED", "FORBIDDEN"):
            raise NotAuthorized(
                f"{message}. Check that {self.signer.address} owns subaccount {self.subaccount} or is its delegate"
            )
        if status == HTTPStatus.NOT_FOUND:
            code = "ORDER_NOT_FOUND"
        raise RefusedWithCode(code, message)
