"""Signed HTX requests, over REST or its gzipped sockets."""

import contextlib
import hashlib
import time
from collections.abc import AsyncIterator, Callable
from typing import Any
from urllib.parse import urlsplit

from ordertui.core.accounts.budget import spend
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import BatchTooLarge, NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.htx import services
from ordertui.venues.htx.signing import Signer, query
from ordertui.venues.transport import wire
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

UNSETTLED_CODES = (1000, 1001, 1004, 1046, 1108, 1431)
_WINDOW = 3.0
_RATE_LIMITED = (1032, 2004)
_BAD_TIME = (12001, 12006)
_BAD_KEY = (403, 1010, 1012, 1220, 1253, 2001, 2003, 2007, *range(12002, 12010))
# The server pings every five seconds.
_SILENCE_SECONDS = 15.0


class Failure(Refused):
    def __init__(self, code: int | None, message: str) -> None:
        super().__init__(f"{message} ({code})")
        self.code = code


class Client(Link):
    def __init__(self, context: Context) -> None:
        self._http = Http(services(context.settings)[0], rate_limit_wait=_WINDOW)
        super().__init__(self._http)
        access_key = context.secret("access_key")
        self._signer = Signer(access_key, context.secret("secret_key"))
        self._path_prefix = urlsplit(context.settings["rest_url"]).path
        self._ws_url: str = context.settings["ws_url"]
        self.fingerprint = hashlib.sha256(access_key.encode()).hexdigest()[:8]
        self._public = context.budget("ip", 120, _WINDOW)
        self._reads = context.budget(("reads", self.fingerprint), 36, _WINDOW)
        self._reads.carries_cancels = False
        self.trades = context.budget(("trades", self.fingerprint), 36, _WINDOW)

    async def public(self, path: str) -> Json:
        async with spend((self._public, 1)):
            return self._from_rest(await self._http.read(path))

    async def read(self, endpoint: str, version: int = 1, /, **body: object) -> Any:
        async def attempt() -> Json:
            async with spend((self._reads, 1)):
                return self._from_rest(await self._http.read(self._signed_path(endpoint, version), body))

        return (await through_rate_limits(lambda: self.on_venue_time(attempt))).get("data")

    async def write(self, endpoint: str, body: Json, *, socket_too: bool) -> Any:
        async def send(socket: Socket | None) -> Json:
            if socket:
                return await self.ask(socket, op=endpoint, data=body)
            return self._from_rest(await self._http.write(self._signed_path(endpoint), body))

        return (await self.on_venue_time(lambda: self.send_cancel(send) if socket_too else send(None))).get("data")

    async def ask(self, socket: Socket, **message: object) -> Json:
        key, sent = str(next(socket.ids)), time.monotonic()
        reply = await socket.request("auth" if message["op"] == "auth" else key, {"cid": key, **message})
        return self._checked(reply, sent)

    @contextlib.asynccontextmanager
    async def session(self, path: str, on_push: Callable[[Json], None]) -> AsyncIterator[Socket]:
        def route(socket: Socket, message: Json) -> None:
            op = message.get("op")
            if op == "notify":
                on_push(message)
            elif op == "ping":
                socket.answer({"op": "pong", "ts": message.get("ts")})
            elif key := "auth" if op == "auth" else message.get("cid"):
                socket.resolve(key, message)
            elif message.get("err_code") or message.get("err-code"):
                socket.resolve_only_request(message)

        url = urlsplit(self._ws_url + path)
        async with self.socket(url.geturl(), route, gzipped=True) as socket:
            proof = self._signer.sign("GET", url.netloc.removesuffix(":443"), url.path, self.clock.now())
            corrections = self.clock.corrections
            try:
                await self.ask(socket, op="auth", type="api", **proof)
            except NotAuthorized:
                if corrections == self.clock.corrections:
                    raise
                raise Refused(self.clock.describe_skew()) from None
            yield socket

    async def check_pings(self, socket: Socket) -> None:
        if time.monotonic() - socket.last_heard > _SILENCE_SECONDS:
            raise VenueError("the socket went silent")

    def _signed_path(self, endpoint: str, version: int = 1) -> str:
        path = f"/swap-api/v{version}/swap_{endpoint}"
        proof = self._signer.sign("POST", self._http.host, self._path_prefix + path, self.clock.now())
        return f"{path}?{query(proof)}"

    def _from_rest(self, response: Response) -> Json:
        reply = wire.mapping(response.body)
        if "status" not in reply and (code := wire.integer(reply.get("code"))):
            # Version 3 has an envelope of its own.
            reply |= (
                {"status": "ok"} if code == 200 else {"status": "error", "err_code": code, "err_msg": reply.get("msg")}
            )
        if "status" not in reply:
            raise (Refused if response.status == 403 else VenueError)(f"an unexpected reply (HTTP {response.status})")
        return self._checked(reply, response.sent)

    def _checked(self, reply: Json, sent: float) -> Json:
        self.clock.observe(wire.moment(reply.get("ts")), sent)
        if reply.get("status") == "maintain":
            raise VenueError("the venue is in maintenance")
        code = wire.integer(reply.get("err_code") or reply.get("err-code"))
        if not code and reply.get("status", "ok") == "ok":
            return reply
        message = str(reply.get("err_msg") or reply.get("err-msg") or "refused")
        if code in _RATE_LIMITED:
            raise RateLimited(_WINDOW, guessed=True)
        if code in _BAD_TIME:
            raise Refused(self.clock.describe_skew())
        if code in _BAD_KEY:
            raise NotAuthorized(f"{message} ({code}). Check the key, its permissions and its IP list")
        if code == 1052:
            raise BatchTooLarge(f"{message} ({code})")
        raise (VenueError(f"{message} ({code})") if code in UNSETTLED_CODES or not code else Failure(code, message))
