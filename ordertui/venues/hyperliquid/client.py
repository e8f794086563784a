"""Hyperliquid's two endpoints: public reads, and signed actions."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator
from typing import Any

from ordertui.core.accounts.budget import Budget, Urgency, spend, urgency
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.hyperliquid import services, signing
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits
from ordertui.venues.transport.wire import Json

GREETING = b"Websocket connection established."
_PER_MINUTE, _MESSAGES_PER_MINUTE, _MINUTE = 1200, 2000, 60.0
# In the background, the heavy reads leave a quarter of that share to look-ups and prices.
_HEAVY_PER_MINUTE = 900
# Listings go by REST only while this much is left over.
_RESERVE, _HEAVY_RESERVE = 700, 100
_WEIGHTS = {"orderStatus": 2, "allMids": 2, "userRole": 60, "clearinghouseState": 2, "spotClearinghouseState": 2}
_USUAL_WEIGHT, _ROWS_PER_WEIGHT = 20, 20
_HISTORIES = ("historicalOrders", "twapHistory", "userFillsByTime", "userTwapSliceFills")
_RATE_LIMIT_WAIT, _ADDRESS_LIMIT_WAIT = 2.0, 10.0
_SIGNINGS = 4
# The venue takes nonces from two days behind its clock to one day ahead.
_TOLERATED_SKEW = 12 * 3600


class ActionRefused(Refused):
    """The whole action, for a reason that has no meaning of its own here."""


class Client(Link):
    def __init__(self, context: Context) -> None:
        settings = context.settings
        self.testnet: bool = settings["testnet"]
        (service,) = services(settings)
        self._http = Http(service, rate_limit_wait=_RATE_LIMIT_WAIT)
        super().__init__(self._http)
        # A stream from the public host must not be mixed with listings from another.
        self.ws_url: str = settings["ws_url"] or f"ws{service.url.removeprefix('http')}/ws"
        self.owner: str = settings["account_address"]
        self.vault: str | None = settings["vault_address"]
        self.user = self.vault or self.owner
        self.signer = Signer(context.secret("private_key")) if settings["private_key"] else None
        self._nonces = context.shared(("nonces", self.signer and self.signer.address), signing.Nonces)
        self.per_ip = context.budget(("ip", self._http.host), _PER_MINUTE, _MINUTE)
        self.messages = context.budget(("messages", self._http.host), _MESSAGES_PER_MINUTE, _MINUTE)
        self._heavy = context.budget(("heavy", self._http.host), _HEAVY_PER_MINUTE, _MINUTE)
        self._spare_weight_turn = context.shared(("spare weight", self._http.host), asyncio.Lock)

    @property
    def is_short_of_weight(self) -> bool:
        """The venue has said so, or this process has had its part. Other commands may follow within the minute."""
        if urgency.get() is Urgency.BACKGROUND and self._heavy.delay(_HEAVY_RESERVE, Urgency.BACKGROUND):
            return True
        return self.per_ip.delay(_RESERVE, Urgency.FOREGROUND) > 0

    @property
    def wait_for_a_list(self) -> float:
        return max(budget.delay(_USUAL_WEIGHT, urgency.get()) for budget in self._budgets(_USUAL_WEIGHT))

    @contextlib.asynccontextmanager
    async def on_spare_weight(self) -> AsyncIterator[None]:
        """In the background, wait until much of the limit is free. The host's accounts go one at a time."""
        if urgency.get() is not Urgency.BACKGROUND:
            yield
            return
        async with self._spare_weight_turn:
            while delay := self.per_ip.delay(_RESERVE, Urgency.FOREGROUND):
                await asyncio.sleep(delay)
            yield

    def _budgets(self, weight: int) -> list[Budget]:
        return [self._heavy] * (weight >= _USUAL_WEIGHT and urgency.get() is Urgency.BACKGROUND) + [self.per_ip]

    async def info(self, kind: str, *, patient: bool = True, **fields: object) -> Any:
        budgets = self._budgets(weight := _WEIGHTS.get(kind, _USUAL_WEIGHT))

        async def attempt() -> Any:
            async with spend(*((budget, weight) for budget in budgets)):
                return self._checked(await self._http.read("/info", {"type": kind, **fields}))

        found = await (through_rate_limits(attempt) if patient else attempt())
        for budget in budgets if kind in _HISTORIES and isinstance(found, list) else ():
            budget.take(len(found) // _ROWS_PER_WEIGHT, urgency.get())
        return found

    async def act(self, action: Json) -> Json:
        """Returns the reply's `data`."""
        if self.signer is None:
            raise NotAuthorized("the account has no private_key, so it can only be watched")
        # A bot on this host signs by its clock, and nonces far ahead of a bot's push those out of the venue's window.
        is_usable = abs(self.clock.skew or 0) < _TOLERATED_SKEW
        for attempt in range(_SIGNINGS):
            now = (
                (time.time() if is_usable else self.clock.now()) if attempt < 2 else max(time.time(), self.clock.now())
            )
            body = signing.signed(self.signer, action, self._nonces.next(now), self.vault, testnet=self.testnet)
            reply = wire.mapping(self._checked(await self._http.write("/exchange", body)))
            if reply.get("status") == "ok":
                return wire.mapping(wire.mapping(reply.get("response")).get("data"))
            if reply.get("status") != "err":
                raise VenueError("the reply had neither a result nor an error")
            if "nonce" not in (message := str(reply.get("response"))).lower():
                raise self._refusal(message, self.signer.address)
        raise Refused(f"{message}. Another program shares this key: give ordertui an agent of its own")

    def _refusal(self, message: str, signer: str) -> VenueError:
        network = "testnet" if self.testnet else "mainnet"
        if "too many cumulative" in message.lower():
            return RateLimited(_ADDRESS_LIMIT_WAIT)
        if "does not exist" in message or "must deposit" in message.lower():
            # The venue recovers some other address from a signature that was made for something else.
            if signer in re.findall("0x[0-9a-f]{40}", message.lower()):
                return NotAuthorized(f"{signer} is no agent on {network}: it has lapsed, or was never approved there")
            return NotAuthorized(f"the venue cannot read a signature made for {network}. Check testnet and rest_url")
        if "vault" in message.lower():
            return NotAuthorized(f"{message}. Check vault_address")
        return ActionRefused(message)

    def _checked(self, response: Response) -> Any:
        self.clock.observe_date(response.headers.get("date"), response.sent)
        if response.status >= 400:
            raise Refused(f"HTTP {response.status} from {self._http.host}: {response.body}")
        return response.body
