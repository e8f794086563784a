"""Requests to Nado's gateway, trigger service and archive."""

import asyncio
import math
import random
import re
import time
from collections.abc import Awaitable, Callable
from http import HTTPStatus

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.market_cache import Copy
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.spending import Charge, spend
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, UsageError, VenueError
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.nado import services, signing
from ordertui.venues.nado.limits import WINDOW_SECONDS, Limits
from ordertui.venues.public_data import started_at
from ordertui.venues.transport import wire
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.eip712 import Signer, Struct
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, best_effort
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# Each network's chain id, and the address of Nado's contract on it.
_NETWORKS = {
    "mainnet": (57073, "0x05ec92D78ED421f3D3Ada77FFdE167106565974E"),
    "testnet": (763373, "0x698D87105274292B5673367DEC81874Ce3633Ac2"),
}

_CONTRACTS_WEIGHT = 1
# These two have no documented weight. They are counted as the lightest query, and as one that lists all products.
_TIME_WEIGHT = 1
_LIST_TRIGGERS_WEIGHT = 5
# The chain and the contract change only when the venue is deployed anew, and a refused signature has them read again.
_CONTRACTS_MAX_AGE_SECONDS = 3600.0
# A 429 names no wait, so a whole window is sat out. But beside a bot, a light query may fit where a heavy one did not.
_HEAVIEST_LIGHT_QUERY = 10
_WAIT_AFTER_HEAVY_QUERY_SECONDS = 0.5
# A hold makes some routine read at least this often.
_HOLD_READS_WITHIN_SECONDS = 60.0
# Orders to ask for by id in one query, so that the reply always fits in a page.
DIGESTS_PER_QUERY = 200
# The venue accepts deadlines up to 100 s ahead. A lost cancel can land until its deadline.
_DEADLINE_LEAD_MS = 30_000

_RATE_LIMITED_CODES = (1000, 1015)
_BLOCKED_CODES = (1001, 1002, 1003)
_OUTCOME_UNKNOWN_CODES = (1004, 1006, 5000)
_BAD_DEADLINE_CODES = (2011, 2012)
_NONCE_USED_CODES = (2013, 2022)
_WRONG_SIGNER_CODE = 2028


class _WrongSigner(NotAuthorized):
    """The signature is not that of the owner or the linked signer. One for the wrong domain looks the same."""


class _GatewayClock(Clock):
    """The clock of one gateway, which the process's accounts share."""

    def __init__(self) -> None:
        super().__init__()
        self.reading = asyncio.Lock()
        self.read_at = -math.inf
        """When the gateway was last asked for the time, in monotonic seconds."""


class Client(Link):
    """The connection to Nado or Vertex for one subaccount.

    It signs requests, keeps reads within the rate limits, and turns the venue's error codes into exceptions. The venue
    calls a read a query, and a write an execute.
    """

    clock: _GatewayClock

    def __init__(self, context: Context, domain_name: str) -> None:
        settings = context.settings
        gateway, trigger_service, archive = services(settings)
        self._gateway = Http(gateway, rate_limit_wait=WINDOW_SECONDS)
        self._trigger_service = Http(trigger_service, rate_limit_wait=WINDOW_SECONDS)
        self._archive = Http(archive, rate_limit_wait=WINDOW_SECONDS)
        super().__init__(self._gateway, self._trigger_service, self._archive)
        self.gateway_url = gateway.url
        self.socket_base: str = "ws" + gateway.url.removeprefix("http")
        self.clock = context.shared(("clock", gateway.url), _GatewayClock)
        self.market_cache = context.market_cache
        self.process_began = started_at(context)
        """When the process built its first adapter for this venue, in monotonic seconds."""
        self._polled_at = -math.inf

        self.owner: str = settings["address"]
        self.sender = signing.sender(self.owner, settings["subaccount"])
        self.signer = Signer(context.secret("private_key"))

        self.is_nado = domain_name == "Nado"
        self._domain_name = domain_name
        self._network: str = settings["network"]
        self._chain_id, contract_address = _NETWORKS[self._network]
        self._gateway_chain_id: int | None = None
        # Vertex ran on nine chains, so its domain can come only from the gateway.
        self._domain: bytes | None = None
        if self.is_nado:
            self._domain = signing.separator(domain_name, self._chain_id, contract_address)

        self.limits = Limits(context, (gateway, trigger_service, archive), is_nado=self.is_nado)

    @property
    def has_domain(self) -> bool:
        return self._domain is not None

    async def load_domain(self, since: float = -math.inf) -> None:
        """Find out which chain and contract to sign for, from a reply that is no older than a monotonic time."""

        async def fetch() -> Json:
            return await self.query(_CONTRACTS_WEIGHT, type="contracts")

        copy = await self.market_cache.read(
            self.gateway_url, "contracts", fetch, _parse_contracts, max_age=_CONTRACTS_MAX_AGE_SECONDS, since=since
        )
        self._take_domain(copy)
        if self._is_on_wrong_chain and copy.fetched_at < self.process_began:
            await self.load_domain(since=self.process_began)

    async def recall_domain(self) -> None:
        """Take the chain and the contract from the host's cache, however old, without asking the gateway."""
        copy = await self.market_cache.stored(self.gateway_url, "contracts", _parse_contracts)
        if copy:
            self._take_domain(copy)

    def _take_domain(self, copy: Copy[tuple[int, str]]) -> None:
        chain_id, contract_address = copy.value
        self._gateway_chain_id = chain_id
        self._domain = signing.separator(self._domain_name, chain_id, contract_address)

    @property
    def _is_on_wrong_chain(self) -> bool:
        return self.is_nado and self._gateway_chain_id not in (None, self._chain_id)

    def checked_domain(self) -> bytes:
        """Return the domain to sign for. Raise if it is unknown, or if the gateway is on the wrong network."""
        if self._domain is None:
            raise wire.not_understood(f"{self._gateway.host} did not give its chain and contract")
        if self._is_on_wrong_chain:
            raise UsageError(
                f'the gateway is on chain {self._gateway_chain_id}, but network = "{self._network}" is chain '
                f"{self._chain_id}; correct network or gateway_url"
            )
        return self._domain

    async def load_time(self, since: float) -> None:
        """Set the clock from the gateway's, unless some account has done so after a monotonic time."""
        async with self.clock.reading:
            if self.clock.read_at >= since:
                return
            async with spend((self.limits.queries, _TIME_WEIGHT)):
                response = await self._gateway.read("/time")
            self.clock.observe(wire.moment(response.body), response.sent)
            self.clock.read_at = time.monotonic()

    def deadline_ms(self) -> int:
        """Return the time on the venue's clock at which a request that is signed now expires."""
        return self.clock.now_ms() + _DEADLINE_LEAD_MS

    def signed(self, struct: Struct, **fields: object) -> Json:
        """Return a message and its signature. `fields` must come in the order that the struct has them."""
        message = {"sender": self.sender, **fields}
        signature = self.signer.sign(self.checked_domain(), struct, *message.values())
        return {"tx": message, "signature": signature}

    @property
    def serves_a_hold(self) -> bool:
        """Whether a hold is running on the account, which its routine reads show."""
        return time.monotonic() < self._polled_at + _HOLD_READS_WITHIN_SECONDS

    def _note_urgency(self) -> None:
        if current_purpose().urgency is Urgency.POLL:
            self._polled_at = time.monotonic()

    async def query(self, weight: int, on_sent: Callable[[], None] | None = None, **request: object) -> Json:
        """Read from the gateway, which needs no signature. `on_sent` is called once the rate limit has let it go."""
        self._note_urgency()
        async with spend((self.limits.queries, weight)):
            if on_sent:
                on_sent()
            try:
                return self._rest_data(await self._gateway.read("/query", request))
            except RateLimited as refusal:
                if refusal.guessed and weight > _HEAVIEST_LIGHT_QUERY:
                    raise RateLimited(_WAIT_AFTER_HEAVY_QUERY_SECONDS, guessed=True) from None
                raise

    async def list_triggers(self, **filters: object) -> list[Json]:
        """Read one page from the trigger service."""

        async def attempt() -> Json:
            async with spend((self.limits.trigger_queries, _LIST_TRIGGERS_WEIGHT)):
                signed = self.signed(signing.LIST_TRIGGERS, recvTime=str(self.deadline_ms()))
                request = {"type": "list_trigger_orders", **signed, **filters}
                return self._rest_data(await self._trigger_service.read("/query", request))

        self._note_urgency()
        data = await self._with_second_signing(attempt)
        return wire.rows(data.get("orders"), "trigger orders")

    async def archive(self, name: str, weight: int, **request: object) -> Json:
        """Read from the archive."""
        self._note_urgency()
        async with spend((self.limits.archive_queries, weight)):
            response = await self._archive.read("", {name: request})
            return wire.mapping(response.body)

    async def execute(
        self, name: str, struct: Struct, cost: Cost, *, to_trigger_service: bool, **fields: object
    ) -> Json:
        """Sign and send a cancel, and return the reply's `data`. Only the gateway has a socket.

        The caller has taken `cost` from the budgets once. It is taken again each time that the cancel is signed anew.
        """
        service = self._trigger_service if to_trigger_service else self._gateway
        is_paid_for = True

        async def send(socket: Socket | None) -> Json:
            nonlocal is_paid_for
            if not is_paid_for:
                Charge(cost, Urgency.CANCEL)
            is_paid_for = False
            nonce = signing.nonce(self.deadline_ms(), random.getrandbits(signing.SALT_BITS))
            body = self.signed(struct, **fields, nonce=nonce)
            if socket is None:
                return self._rest_data(await service.write("/execute", {name: body}))
            if self.is_nado:
                body["id"] = next(socket.ids)
            return self._data(await socket.request(self._request_key(body), {name: body}))

        async def attempt() -> Json:
            if to_trigger_service:
                return await send(None)
            return await self.send_cancel(send)

        return await self._with_second_signing(attempt)

    def route_reply(self, socket: Socket, message: Json) -> None:
        """Pair a message on the gateway's socket with the request that it answers."""
        key = self._request_key(message)
        if key is not None:
            socket.resolve(key, message)
        elif message.get("status") == "failure":
            socket.resolve_only_request(message)

    def _request_key(self, message: Json) -> object:
        """Return what a request and its reply have in common. Vertex has no ids, but echoes the signature."""
        return message.get("id" if self.is_nado else "signature")

    async def _with_second_signing(self, attempt: Callable[[], Awaitable[Json]]) -> Json:
        """Make a signed request, and sign it once more if its deadline, its nonce or its domain may be to blame."""
        began = time.monotonic()
        domain = self._domain
        corrections = self.clock.corrections
        try:
            return await attempt()
        except _WrongSigner:
            await best_effort(self.load_domain(since=self.process_began))
            if self._domain == domain:
                raise
        except RefusedWithCode as error:
            if error.code not in (*_BAD_DEADLINE_CODES, *_NONCE_USED_CODES):
                raise
            # The date on the refusal may have corrected the clock already, which saves a cancel a read.
            if error.code in _BAD_DEADLINE_CODES and self.clock.corrections == corrections:
                await self.load_time(since=began)
        try:
            return await attempt()
        except RefusedWithCode as error:
            if error.code in _BAD_DEADLINE_CODES:
                raise Refused(self.clock.describe_skew()) from None
            raise

    def _rest_data(self, response: Response) -> Json:
        if self.clock.skew is None:
            self.clock.observe_date(response.headers.get("date"), response.sent)
        reply = wire.mapping(response.body)
        if response.status == HTTPStatus.FORBIDDEN:
            reason = reply.get("reason")
            if reason == "ip_query_only":
                raise NotAuthorized("this location may list orders but not cancel them")
            raise NotAuthorized(f"blocked by the venue ({reason})")
        return self._data(reply)

    def _data(self, reply: Json) -> Json:
        """Return the `data` of a reply that reports success, and raise for any other."""
        status = reply.get("status")
        if status == "success":
            return wire.mapping(reply.get("data"))
        if status != "failure":
            raise wire.not_understood("the reply had neither a result nor an error")
        code = wire.integer(reply.get("error_code"))
        message = str(reply.get("error") or reply.get("data"))
        raise self._error_for(code, message)

    def _error_for(self, code: int | None, message: str) -> VenueError:
        if code in _RATE_LIMITED_CODES:
            return RateLimited(WINDOW_SECONDS, guessed=True)
        if code in _OUTCOME_UNKNOWN_CODES:
            return VenueError(f"{message} ({code})")
        if code in _BLOCKED_CODES:
            return NotAuthorized(f"{message} ({code})")
        if code == _WRONG_SIGNER_CODE:
            return _WrongSigner(
                f"{self.signer.address} is neither the owner nor the linked signer; check the key, address and network"
            )
        return RefusedWithCode(code, message)


def _parse_contracts(reply: Json) -> tuple[int, str]:
    """Return the chain id, and the address of the venue's contract."""
    chain_id = wire.integer(reply.get("chain_id"))
    contract_address = str(reply.get("endpoint_addr"))
    if not chain_id or not re.fullmatch(r"0x[0-9a-fA-F]{40}", contract_address):
        raise wire.not_understood("the gateway did not give its chain and contract")
    return chain_id, contract_address
