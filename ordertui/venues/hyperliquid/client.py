"""Hyperliquid's two endpoints: public reads, and signed actions."""

import asyncio
import re
import time
from typing import Any

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.core.tasks import Tasks
from ordertui.core.timing import NEVER
from ordertui.venues.hyperliquid import limits, services, signing
from ordertui.venues.hyperliquid.limits import MINUTE, CancelsFirst
from ordertui.venues.hyperliquid.shared_reads import SharedReads
from ordertui.venues.hyperliquid.shared_socket import SharedSocket
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.wire import Json

# The venue's weights. A read that is not named here has the usual one.
_WEIGHTS = {"orderStatus": 2, "allMids": 2, "userRole": 60, "clearinghouseState": 2, "spotClearinghouseState": 2}
USUAL_WEIGHT = 20
# These reads weigh 1 more for each `_ROWS_PER_WEIGHT` rows in the reply.
_HISTORIES = ("historicalOrders", "twapHistory", "userFillsByTime", "userTwapSliceFills")
_ROWS_PER_WEIGHT = 20

# Seconds to wait after a 429, which never says how long.
_RATE_LIMIT_WAIT = 2.0
# Seconds between the actions of an address that has used up its allowance.
_ADDRESS_LIMIT_WAIT = 10.0
# The cancels that a new address may send in its whole life. Trading adds to that, so only a refusal shows its end.
_LEAST_CANCELS_PER_ADDRESS = 20_000

# How often an action is signed before giving up on its nonce, and how many of those tries go by the host's clock.
_SIGNINGS = 4
_SIGNINGS_BY_HOST_CLOCK = 2
# Seconds by which the host's clock may be off. The venue takes nonces from two days behind its own to one day ahead.
_TOLERATED_SKEW = 12 * 3600


class ActionRefused(Refused):
    """The venue refused a whole action, for a reason that has no error type of its own."""


class Common:
    """What the accounts of one process have in common, if they use the same URLs."""

    def __init__(self, ws_url: str, messages: Budget, new_sockets: Budget) -> None:
        self.started_at = time.monotonic()
        self.tasks = Tasks()
        self.socket = SharedSocket(ws_url, messages, new_sockets, self.tasks)
        self.reads = SharedReads(self.tasks)
        self.cancels_first = CancelsFirst()
        self.history_turn = asyncio.Lock()
        """A history's weight is known only from its reply, so those that can be done without go one at a time."""
        self.market_types_pushed = {"perpetual"}
        """The types of market whose orders the socket's list for the main dex is known to show."""
        self.read_refused_at = NEVER
        """When a read by REST last met a rate limit."""
        self.clients: set[Client] = set()


class Client(Link):
    """The connections, key and rate budgets of one Hyperliquid account."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        (service,) = services(settings)
        self._http = Http(service, rate_limit_wait=_RATE_LIMIT_WAIT)
        super().__init__(self._http)
        self.url = service.url
        self.testnet: bool = settings["testnet"]
        self.owner: str = settings["account_address"]
        self.vault: str | None = settings["vault_address"]
        self.user = self.vault or self.owner
        """The address whose orders are read."""
        self.market_cache = context.market_cache
        self._answered_at: dict[tuple[str, ...], float] = {}

        self.per_ip = context.budget("ip", limits.WEIGHT_PER_MINUTE, MINUTE, host=self.url, name="weight by IP")
        self.per_address = context.budget(
            ("address", self.user), _LEAST_CANCELS_PER_ADDRESS, MINUTE, host=self.url, name="cancels by address"
        )
        self.common = _common_of(context, self.url)
        self.common.socket.users.add(self.user)

        self.signer = Signer(context.secret("private_key")) if settings["private_key"] else None
        signer_address = self.signer.address if self.signer else None
        self._nonces = context.shared(("nonces", signer_address), signing.Nonces)
        self.common.clients.add(self)

    @property
    def network(self) -> str:
        return "testnet" if self.testnet else "mainnet"

    def condemn(self, since: float) -> None:
        self.common.socket.condemn(since)

    async def leave(self) -> None:
        """The last account to leave closes the socket."""
        self.common.clients.discard(self)
        if not self.common.clients:
            await self.common.tasks.stop()

    def has_room_for(self, weight: int) -> bool:
        """Whether this much would fit the caller's share now."""
        return not self.per_ip.delay(weight, current_purpose().urgency)

    async def wait_for_room(self, weight: int) -> None:
        """Wait until this much would fit the caller's share. Nothing is taken."""
        while delay := self.per_ip.delay(weight, current_purpose().urgency):
            await asyncio.sleep(min(delay, limits.ROOM_LOOK_SECONDS))

    async def info(self, kind: str, *, patient: bool = True, **fields: object) -> Any:
        """Send a public read. A `patient` one waits out a 429 and tries again."""

        async def attempt() -> Any:
            try:
                async with spend((self.per_ip, _WEIGHTS.get(kind, USUAL_WEIGHT))):
                    return self._body_of(await self._http.read("/info", {"type": kind, **fields}))
            except RateLimited:
                self.common.read_refused_at = time.monotonic()
                raise

        reply = await through_rate_limits(attempt) if patient else await attempt()
        if kind in _HISTORIES and isinstance(reply, list) and len(reply) >= _ROWS_PER_WEIGHT:
            self.per_ip.take(len(reply) // _ROWS_PER_WEIGHT, current_purpose().urgency)
        return reply

    async def common_info(self, kind: str, *, max_age: float, **fields: str) -> Any:
        """Send a public read that other accounts make too, unless another has within so many seconds."""
        key = (kind, *fields.values())
        # An account that asks again wants a newer answer than the one that it has had.
        since = max(time.monotonic() - max_age, self._answered_at.get(key, NEVER))
        reply = await self.common.reads.read(key, lambda: self.info(kind, patient=True, **fields), since=since)
        self._answered_at[key] = time.monotonic()
        return reply

    async def act(self, action: Json) -> Json:
        """Sign and send an action, and return the reply's `data`. A nonce that is refused is replaced."""
        if self.signer is None:
            raise NotAuthorized("the account has no private_key, so it can only be watched")
        host_clock_is_usable = abs(self.clock.skew or 0) < _TOLERATED_SKEW
        for attempt in range(_SIGNINGS):
            nonce = self._nonces.next(self._time_for_nonce(attempt, host_clock_is_usable))
            body = signing.signed(self.signer, action, nonce, self.vault, testnet=self.testnet)
            reply = wire.mapping(self._body_of(await self._http.write("/exchange", body)))
            if reply.get("status") == "ok":
                response = wire.mapping(reply.get("response"))
                return wire.mapping(response.get("data"))
            if reply.get("status") != "err":
                raise wire.not_understood("the reply had neither a result nor an error")
            message = str(reply.get("response"))
            if "nonce" not in message.lower():
                raise self._refusal(message, self.signer.address)
        raise Refused(f"{message}. Another program shares this key: give ordertui an agent of its own")

    def _time_for_nonce(self, attempt: int, host_clock_is_usable: bool) -> float:
        if attempt >= _SIGNINGS_BY_HOST_CLOCK:
            return max(time.time(), self.clock.now())
        # A bot on this host signs by its clock, and nonces far ahead of a bot's push those out of the venue's window.
        return time.time() if host_clock_is_usable else self.clock.now()

    def _refusal(self, message: str, signer: str) -> VenueError:
        """The venue's errors have no codes, so they are told apart by their words."""
        lowered = message.lower()
        if "too many cumulative" in lowered:
            return RateLimited(_ADDRESS_LIMIT_WAIT, budget=self.per_address)
        if "does not exist" in message or "must deposit" in lowered:
            if signer in re.findall("0x[0-9a-f]{40}", lowered):
                return NotAuthorized(
                    f"{signer} is no agent on {self.network}: it has lapsed, or was never approved there"
                )
            # The venue recovers some other address from a signature that was made for something else.
            return NotAuthorized(
                f"the venue cannot read a signature made for {self.network}. Check testnet and rest_url"
            )
        if "vault" in lowered:
            return NotAuthorized(f"{message}. Check vault_address")
        return ActionRefused(message)

    def _body_of(self, response: Response) -> Any:
        self.clock.observe_date(response.headers.get("date"), response.sent)
        if response.status >= 400:
            raise Refused(f"HTTP {response.status} from {self._http.host}: {response.body}")
        return response.body


def _common_of(context: Context, rest_url: str) -> Common:
    # A stream from the public host must not be mixed with listings from another.
    ws_url = context.settings["ws_url"] or f"ws{rest_url.removeprefix('http')}/ws"
    messages = context.budget("messages", limits.MESSAGES_PER_MINUTE, MINUTE, host=ws_url, name="socket messages by IP")
    new_sockets = context.budget(
        "sockets", limits.NEW_SOCKETS_PER_MINUTE, MINUTE, host=ws_url, name="new sockets by IP"
    )
    # Cancels go by REST.
    messages.carries_cancels = False
    new_sockets.carries_cancels = False
    return context.shared(("common", rest_url, ws_url), lambda: Common(ws_url, messages, new_sockets))
