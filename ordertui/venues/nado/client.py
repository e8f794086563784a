"""Requests to Nado's gateway, trigger service and archive."""

import random
import re
from collections.abc import Awaitable, Callable

from ordertui.core.accounts.budget import spend
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, UsageError, VenueError
from ordertui.venues.nado import services, signing
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer, Struct
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

_NETWORKS = {
    "mainnet": (57073, "0x05ec92D78ED421f3D3Ada77FFdE167106565974E"),
    "testnet": (763373, "0x698D87105274292B5673367DEC81874Ce3633Ac2"),
}
_WINDOW = 10.0
# The venue accepts deadlines up to 100 s ahead. A lost cancel can land until its deadline.
_LEAD_MS = 30_000
_LATE_OR_EARLY = (2011, 2012)
_BLOCKED = (1001, 1002, 1003)
_NONCE_SPENT = (2013, 2022)


class Failure(Refused):
    def __init__(self, code: int | None, message: str) -> None:
        super().__init__(f"{message} ({code})")
        self.code = code


class Client(Link):
    def __init__(self, context: Context, domain_name: str) -> None:
        settings = context.settings
        self._network: str = settings["network"]
        self._chain_id, endpoint = _NETWORKS[self._network]
        hosts = services(settings)
        super().__init__(*(Http(each, rate_limit_wait=_WINDOW) for each in hosts))
        self._gateway, self._trigger, self._archive = self.services
        self.socket_base: str = "ws" + hosts[0].url.removeprefix("http")
        self.owner: str = settings["address"]
        self.sender = signing.sender(self.owner, settings["subaccount"])
        self.signer = Signer(context.secret("private_key"))
        self.is_nado = domain_name == "Nado"
        self._domain_name = domain_name
        # Vertex ran on nine chains, so its domain can come only from the gateway.
        self._domain = signing.separator(domain_name, self._chain_id, endpoint) if self.is_nado else None
        self._chain_served: int | None = None
        self.queries = context.budget("queries", 400, _WINDOW)
        self.queries.carries_cancels = not self.is_nado
        self.executes = context.budget(("executes", self.owner), 100, _WINDOW)
        # The trigger service documents no limits of its own, so it is held to the gateway's.
        self.trigger_executes = context.budget(("trigger executes", self.owner), 100, _WINDOW)
        self._trigger_queries = context.budget("trigger queries", 400, _WINDOW)
        self._archive_queries = context.budget("archive", 400, _WINDOW)

    async def load_domain(self) -> None:
        found = await self.query(1, type="contracts")
        chain, endpoint = wire.integer(found.get("chain_id")), str(found.get("endpoint_addr"))
        if chain and re.fullmatch(r"0x[0-9a-fA-F]{40}", endpoint):
            self._chain_served, self._domain = chain, signing.separator(self._domain_name, chain, endpoint)

    def check_domain(self) -> bytes:
        if self._domain is None:
            raise VenueError(f"{self._gateway.host} did not give its chain and contract")
        if self.is_nado and self._chain_served not in (None, self._chain_id):
            raise UsageError(
                f'the gateway is on chain {self._chain_served}, but network = "{self._network}" is chain '
                f"{self._chain_id}; correct network or gateway_url"
            )
        return self._domain

    async def load_time(self) -> None:
        response = await self._gateway.read("/time")
        self.clock.observe(wire.moment(response.body), response.sent)

    def deadline(self) -> int:
        return self.clock.now_ms() + _LEAD_MS

    def signed(self, struct: Struct, **fields: object) -> Json:
        tx = {"sender": self.sender, **fields}
        return {"tx": tx, "signature": self.signer.sign(self.check_domain(), struct, *tx.values())}

    async def query(self, weight: int, **request: object) -> Json:
        async with spend((self.queries, weight)):
            return self._from_rest(await self._gateway.read("/query", request))

    async def list_triggers(self, **filters: object) -> list[Json]:
        async def attempt() -> Json:
            async with spend((self._trigger_queries, 5)):
                proof = self.signed(signing.LIST_TRIGGERS, recvTime=str(self.deadline()))
                return self._from_rest(
                    await self._trigger.read("/query", {"type": "list_trigger_orders"} | proof | filters)
                )

        return wire.rows((await self._signed_in_time(attempt)).get("orders"), "trigger orders")

    async def archive(self, name: str, weight: int, **request: object) -> Json:
        async with spend((self._archive_queries, weight)):
            return wire.mapping((await self._archive.read("", {name: request})).body)

    async def execute(self, name: str, struct: Struct, *, trigger: bool, **fields: object) -> Json:
        async def send(socket: Socket | None) -> Json:
            nonce = signing.nonce(self.deadline(), random.getrandbits(signing.SALT_BITS))
            body = self.signed(struct, **fields, nonce=nonce)
            if socket is None:
                return self._from_rest(
                    await (self._trigger if trigger else self._gateway).write("/execute", {name: body})
                )
            if self.is_nado:
                body["id"] = next(socket.ids)
            return self._data(await socket.request(body.get("id", body["signature"]), {name: body}))

        return await self._signed_in_time(lambda: send(None) if trigger else self.send_cancel(send))

    def route_reply(self, socket: Socket, message: Json) -> None:
        key = message.get("id") if self.is_nado else message.get("signature")
        if key is not None:
            socket.resolve(key, message)
        elif message.get("status") == "failure":
            socket.resolve_only_request(message)

    async def _signed_in_time(self, attempt: Callable[[], Awaitable[Json]]) -> Json:
        try:
            return await attempt()
        except Failure as error:
            if error.code in _LATE_OR_EARLY:
                await self.load_time()
            elif error.code not in _NONCE_SPENT:
                raise
        try:
            return await attempt()
        except Failure as error:
            raise Refused(self.clock.describe_skew()) if error.code in _LATE_OR_EARLY else error from None

    def _from_rest(self, response: Response) -> Json:
        if self.clock.skew is None:
            self.clock.observe_date(response.headers.get("date"), response.sent)
        if response.status == 403:
            reason = wire.mapping(response.body).get("reason")
            query_only = "this location may list orders but not cancel them"
            raise NotAuthorized(query_only if reason == "ip_query_only" else f"blocked by the venue ({reason})")
        return self._data(wire.mapping(response.body))

    def _data(self, reply: Json) -> Json:
        if reply.get("status") == "success":
            return wire.mapping(reply.get("data"))
        code, message = wire.integer(reply.get("error_code")), str(reply.get("error") or reply.get("data"))
        if reply.get("status") != "failure":
            raise VenueError("the reply had neither a result nor an error")
        if code in (1000, 1015):
            raise RateLimited(_WINDOW, guessed=True)
        if code in (1004, 1006, 5000):
            raise VenueError(f"{message} ({code})")
        if code in _BLOCKED:
            raise NotAuthorized(f"{message} ({code})")
        if code == 2028:
            raise NotAuthorized(
                f"{self.signer.address} is neither the owner nor the linked signer; check the key, address and network"
            )
        raise Failure(code, message)
