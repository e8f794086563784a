"""Hyperliquid's two endpoints: public reads, and signed actions."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator
from typing import Any

from ordertui.core.accounts.budget import Budget, spend
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.hyperliquid import services, signing
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.wire import Json

# A socket's first message, which is not JSON.
GREETING = b"Websocket connection established."

# The venue's limits for one IP address.
_MINUTE = 60.0
_WEIGHT_PER_MINUTE = 1200
_MESSAGES_PER_MINUTE = 2000
# A limit of our own on heavy background reads, which leaves a quarter of the background share to look-ups and prices.
_HEAVY_WEIGHT_PER_MINUTE = 900
# Lists, which the socket can also give, go by REST only while this much weight is left.
_RESERVE = 700
_HEAVY_RESERVE = 100

# The venue's weights. A read that is not named here has the usual one.
_WEIGHTS = {"orderStatus": 2, "allMids": 2, "userRole": 60, "clearinghouseState": 2, "spotClearinghouseState": 2}
_USUAL_WEIGHT = 20
# These reads weigh 1 more for each `_ROWS_PER_WEIGHT` rows in the reply.
_HISTORIES = ("historicalOrders", "twapHistory", "userFillsByTime", "userTwapSliceFills")
_ROWS_PER_WEIGHT = 20

# Seconds to wait after a 429, which never says how long.
_RATE_LIMIT_WAIT = 2.0
# Seconds between the actions of an address that has used up its allowance.
_ADDRESS_LIMIT_WAIT = 10.0

# How often an action is signed before giving up on its nonce, and how many of those tries go by the host's clock.
_SIGNINGS = 4
_SIGNINGS_BY_HOST_CLOCK = 2
# Seconds by which the host's clock may be off. The venue takes nonces from two days behind its own to one day ahead.
_TOLERATED_SKEW = 12 * 3600


class ActionRefused(Refused):
    """The venue refused a whole action, for a reason that has no error type of its own."""


class Client(Link):
    """The connections, key and rate budgets of one Hyperliquid account."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        (service,) = services(settings)
        self._http = Http(service, rate_limit_wait=_RATE_LIMIT_WAIT)
        super().__init__(self._http)
        self.testnet: bool = settings["testnet"]
        # A stream from the public host must not be mixed with listings from another.
        self.ws_url: str = settings["ws_url"] or f"ws{service.url.removeprefix('http')}/ws"
        self.owner: str = settings["account_address"]
        self.vault: str | None = settings["vault_address"]
        self.user = self.vault or self.owner
        """The address whose orders are read."""
        self.signer = Signer(context.secret("private_key")) if settings["private_key"] else None

        signer_address = self.signer.address if self.signer else None
        self._nonces = context.shared(("nonces", signer_address), signing.Nonces)
        host = self._http.host
        self.per_ip = context.budget(("ip", host), _WEIGHT_PER_MINUTE, _MINUTE)
        self.messages = context.budget(("messages", host), _MESSAGES_PER_MINUTE, _MINUTE)
        self._heavy = context.budget(("heavy", host), _HEAVY_WEIGHT_PER_MINUTE, _MINUTE)
        self._spare_weight_turn = context.shared(("spare weight", host), asyncio.Lock)

    @property
    def network(self) -> str:
        return "testnet" if self.testnet else "mainnet"

    @property
    def is_short_of_weight(self) -> bool:
        """Whether the venue has sent a 429, or what is left should be kept for cancels and for the next command."""
        if current_purpose().urgency is Urgency.BACKGROUND and self._heavy.delay(_HEAVY_RESERVE, Urgency.BACKGROUND):
            return True
        return self.per_ip.delay(_RESERVE, Urgency.FOREGROUND) > 0

    @property
    def seconds_until_a_list_fits(self) -> float:
        urgency = current_purpose().urgency
        return max(budget.delay(_USUAL_WEIGHT, urgency) for budget in self._budgets_for(_USUAL_WEIGHT))

    @contextlib.asynccontextmanager
    async def on_spare_weight(self) -> AsyncIterator[None]:
        """In the background, wait until half of the limit is free. The host's accounts go one at a time."""
        if current_purpose().urgency is not Urgency.BACKGROUND:
            yield
            return
        async with self._spare_weight_turn:
            while delay := self.per_ip.delay(_WEIGHT_PER_MINUTE // 2, Urgency.CANCEL):
                await asyncio.sleep(delay)
            yield

    def _budgets_for(self, weight: int) -> list[Budget]:
        if weight >= _USUAL_WEIGHT and current_purpose().urgency is Urgency.BACKGROUND:
            return [self._heavy, self.per_ip]
        return [self.per_ip]

    async def info(self, kind: str, *, patient: bool = True, **fields: object) -> Any:
        """Send a public read. A `patient` one waits out a 429 and tries again."""
        weight = _WEIGHTS.get(kind, _USUAL_WEIGHT)
        budgets = self._budgets_for(weight)

        async def attempt() -> Any:
            async with spend(*((budget, weight) for budget in budgets)):
                return self._body_of(await self._http.read("/info", {"type": kind, **fields}))

        reply = await through_rate_limits(attempt) if patient else await attempt()
        if kind in _HISTORIES and isinstance(reply, list):
            for budget in budgets:
                budget.take(len(reply) // _ROWS_PER_WEIGHT, current_purpose().urgency)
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
            return RateLimited(_ADDRESS_LIMIT_WAIT)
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
