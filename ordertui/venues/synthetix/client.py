"""Signed Synthetix requests, over REST or the trade socket."""

import contextlib
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from ordertui.core.accounts.budget import Cost, spend
from ordertui.core.accounts.cancel_queue import check_still_wanted
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.synthetix import services, signing
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

_WEIGHTS = {"getOpenOrders": 10, "getPositions": 10, "getTrades": 20, "getOrderHistory": 50, "getMarketPrices": 200}
# Tokens come back continuously, so a short wait is enough for a cancel.
_RATE_LIMIT_WAIT = 1.0
# In milliseconds this passes whether the venue reads seconds or milliseconds.
_EXPIRY_MS = 60_000
_SIGNINGS = 4


class BadRequest(Refused):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{message} ({code})")
        self.code = code


class _NonceTaken(Refused):
    pass


class Client(Link):
    def __init__(self, context: Context) -> None:
        self._http = Http(services(context.settings)[0], rate_limit_wait=_RATE_LIMIT_WAIT)
        super().__init__(self._http)
        self.subaccount: str = context.settings["subaccount_id"]
        self.signer = Signer(context.secret("private_key"))
        self._ws_url = context.settings["ws_url"]
        self._nonces = context.shared(("nonces", self.signer.address), signing.Nonces)
        self._per_ip = context.budget("ip", 10_000, 10.0)
        self._per_subaccount = context.budget(("subaccount", self.subaccount), 1000, 10.0)

    def cost(self, weight: int) -> Cost:
        return ((self._per_subaccount, weight), (self._per_ip, weight))

    async def public(self, action: str, **params: object) -> Any:
        async with spend((self._per_ip, _WEIGHTS.get(action, 50))):
            return self._from_rest(await self._http.read("/info", {"params": {"action": action, **params}}))

    async def read(self, action: str, **params: object) -> Any:
        async def attempt() -> Any:
            async with spend(*self.cost(_WEIGHTS[action])):
                expires = self.clock.now_ms() + _EXPIRY_MS
                signature = self.signer.sign(signing.SEPARATOR, signing.READ, self.subaccount, action, expires)
                body = {
                    "params": {"action": action, "subAccountId": self.subaccount, **params},
                    "expiresAfter": expires,
                    "signature": signing.split(signature),
                }
                return self._from_rest(await self._http.read("/trade", body))

        return await through_rate_limits(lambda: self.on_venue_time(attempt))

    async def write(self, action: str, field: str, values: Sequence[str]) -> Any:
        params = {"action": action, "subAccountId": self.subaccount, field: values, "source": "direct"}

        async def attempt(socket: Socket | None) -> Any:
            async with self._nonces.turn(self.clock) as (nonce, release):
                expires = nonce + _EXPIRY_MS
                struct = signing.WRITES[field]
                signature = self.signer.sign(signing.SEPARATOR, struct, self.subaccount, values, nonce, expires)
                proof = {"nonce": nonce, "expiresAfter": expires, "signature": signing.split(signature)}
                check_still_wanted()
                if socket:
                    # A socket keeps requests in order. Over REST the turn lasts until the reply.
                    result = await self.call(socket, "post", params | proof, release)
                    return result.get("response", result) if isinstance(result, dict) else result
                return self._from_rest(await self._http.write("/trade", {"params": params, **proof}))

        return await self._with_fresh_nonces(lambda: self.send_cancel(attempt))

    async def _with_fresh_nonces(self, attempt: Callable[[], Any]) -> Any:
        for _ in range(_SIGNINGS):
            with contextlib.suppress(_NonceTaken):
                return await self.on_venue_time(attempt)
        raise Refused("another program on this key keeps using higher nonces; give ordertui its own delegate key")

    async def call(self, socket: Socket, method: str, params: Json, sent: Callable[[], None] | None = None) -> Any:
        key, began = str(next(socket.ids)), time.monotonic()
        reply = await socket.request(key, {"id": key, "method": method, "params": params}, sent)
        self.clock.observe(wire.moment(reply.get("timestamp")), began)
        self._check(wire.integer(reply.get("status")) or 200, reply.get("error"))
        return reply.get("result")

    @contextlib.asynccontextmanager
    async def session(self, on_push: Callable[[Json], None]) -> AsyncIterator[Socket]:
        def route(socket: Socket, message: Json) -> None:
            if key := message.get("id") or message.get("requestId"):
                socket.resolve(key, message)
            else:
                on_push(message)

        async with self.socket(self._ws_url, route) as socket:

            async def attempt() -> None:
                # The venue spends a login's timestamp like a nonce.
                async with self._nonces.turn(self.clock) as (timestamp, _):
                    await self.call(socket, "auth", signing.login(self.signer, self.subaccount, timestamp))

            await self._with_fresh_nonces(attempt)
            yield socket

    async def ping(self, socket: Socket) -> None:
        with contextlib.suppress(Refused):
            await self.call(socket, "ping", {})

    def _from_rest(self, response: Response) -> Any:
        body = wire.mapping(response.body)
        self.clock.observe(wire.moment(body.get("timestamp")), response.sent)
        self._check(response.status, body.get("error"))
        if body.get("status") not in ("ok", "success") or "response" not in body:
            raise VenueError("the reply had neither a result nor an error")
        return body["response"]

    def _check(self, status: int, failure: object) -> None:
        if status < 300 and not failure:
            return
        error = wire.mapping(failure)
        code = str(error.get("errorCode") or error.get("code") or status)
        message = str(error.get("message") or failure or "refused")
        if status == 429 or code == "RATE_LIMIT_EXCEEDED":
            raise RateLimited(_RATE_LIMIT_WAIT, guessed=True)
        if status >= 500 or error.get("retryable") or code in ("INTERNAL_ERROR", "OPERATION_TIMEOUT"):
            raise VenueError(f"{message} ({code})")
        # These two have no code of their own.
        if "nonce" in message.lower():
            raise _NonceTaken(message)
        if "expire" in message.lower() or "timestamp" in message.lower():
            raise Refused(self.clock.describe_skew())
        if status in (401, 403) or code in ("UNAUTHORIZED", "FORBIDDEN"):
            raise NotAuthorized(
                f"{message}. Check that {self.signer.address} owns subaccount {self.subaccount} or is its delegate"
            )
        raise BadRequest("ORDER_NOT_FOUND" if status == 404 else code, message)
