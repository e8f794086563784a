"""Polymarket's REST calls. None of them creates a key or arms the heartbeat."""

import hashlib
from typing import Any
from urllib.parse import urlencode

from ordertui.core.accounts.budget import Urgency, spend
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import BatchTooLarge, NotAuthorized, Refused, UsageError, VenueError
from ordertui.core.text import register_secret
from ordertui.venues.polymarket import services, signing
from ordertui.venues.polymarket.signing import Credentials
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits

_TRIPLE = ("api_key", "api_secret", "api_passphrase")
# The signer's cancel bucket, on the lowest tier.
_BUCKET, _REFILL_PER_SECOND = 120, 80
_WINDOW = 10.0
_PER_WINDOW = {"/order": 5000, "/orders": 2000, "/cancel-market-orders": 1500, "/cancel-all": 250}
_RATE_LIMIT_WAIT = 1.0
_RESTARTING = 425


class Failure(Refused):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{message} (HTTP {status})")
        self.status = status


class Client(Link):
    def __init__(self, context: Context) -> None:
        settings = context.settings
        book, data = services(settings)
        self._http = Http(book, rate_limit_wait=_RATE_LIMIT_WAIT, may_be_empty=True)
        self._data = Http(data, rate_limit_wait=_RATE_LIMIT_WAIT)
        super().__init__(self._http, self._data)
        self._wallet: Signer | None = None
        self._credentials: Credentials | None = None
        self._nonce = int(settings["key_nonce"])
        if settings["private_key"] and not any(settings[name] for name in _TRIPLE):
            self._wallet = Signer(context.secret("private_key"))
            self.signer: str = self._wallet.address
            if settings["signer_address"] not in (None, self.signer):
                raise UsageError(f"private_key belongs to {self.signer}, but signer_address is another. Correct one")
        elif settings["signer_address"]:
            self.signer, self._credentials = settings["signer_address"], Credentials(*map(context.secret, _TRIPLE))
        else:
            raise UsageError(f"give {', '.join(_TRIPLE)} and signer_address; or else private_key alone")
        self.bucket = context.budget(("cancels", self.signer), _BUCKET, _BUCKET / _REFILL_PER_SECOND)
        self.cancels = {path: context.budget(path, limit, _WINDOW) for path, limit in _PER_WINDOW.items()}
        self._reads = {name: context.budget(name, 500, _WINDOW) for name in ("orders", "trades", "public")}
        self._position_reads = context.budget("positions", 150, _WINDOW)

    @property
    def credentials(self) -> Credentials:
        if self._credentials is None:
            raise Refused("the API credentials have not been derived yet")
        return self._credentials

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.credentials.key.encode()).hexdigest()[:8]

    async def derive(self) -> None:
        if self._credentials or not (wallet := self._wallet):
            return

        def sign(method: str, path: str, body: bytes) -> dict[str, str]:
            return signing.derivation_headers(wallet, int(self.clock.now()), self._nonce)

        async def attempt() -> Any:
            return self._checked(await self._http.read("/auth/derive-api-key", signing=sign))

        try:
            found = wire.mapping(await self.on_venue_time(attempt))
        except Failure as error:
            if error.status not in (400, 404):
                raise
            advice = "ordertui never creates them: check key_nonce, or use those of the program that trades"
            raise NotAuthorized(f"{self.signer} has no API credentials at nonce {self._nonce}. {advice}") from None
        parts = [wire.text(found.get(name)) or "" for name in ("apiKey", "secret", "passphrase")]
        if not all(parts):
            raise VenueError("the reply held no API credentials")
        for part in parts:
            register_secret(part)
        self._credentials = Credentials(*parts)

    async def public(self, path: str, body: object = None) -> Any:
        async with spend((self._reads["public"], 1)):
            return self._checked(await self._http.read(path, body))

    async def positions(self, **query: object) -> Any:
        asked = urlencode({name: value for name, value in query.items() if value is not None})
        async with spend((self._position_reads, 1)):
            return self._checked(await self._data.read(f"/v2/positions?{asked}"))

    async def read(self, path: str, **query: object) -> Any:
        asked = urlencode({name: value for name, value in query.items() if value is not None})

        async def attempt() -> Any:
            async with spend((self._reads["trades" if "trades" in path else "orders"], 1)):
                return self._checked(await self._http.read(f"{path}?{asked}" if asked else path, signing=self._sign))

        return await through_rate_limits(lambda: self.on_venue_time(attempt))

    async def delete(self, path: str, body: object) -> Any:
        async def attempt() -> Any:
            response = await self._http.write(path, body, method="DELETE", signing=self._sign)
            if (left := wire.integer(response.headers.get("poly-ratelimit-remaining")) or 0) < 0:
                self.bucket.pause(-left / _REFILL_PER_SECOND, Urgency.CANCEL)
            return self._checked(response)

        return await self.on_venue_time(attempt)

    def charge_afterwards(self, orders: int) -> None:
        """A wide cancel starts for one token, and is then charged one for each order that it took."""
        self.bucket.take(min(orders, _BUCKET), Urgency.CANCEL)

    def _sign(self, method: str, path: str, body: bytes) -> dict[str, str]:
        return signing.request_headers(self.credentials, self.signer, int(self.clock.now()), method, path, body)

    def _checked(self, response: Response) -> Any:
        self.clock.observe_date(response.headers.get("date"), response.sent)
        status, message = response.status, wire.text(wire.mapping(response.body).get("error"))
        if status < 300:
            if message:
                raise VenueError(message)
            return response.body
        if status == 401:
            raise NotAuthorized(
                f"{message or 'refused'}. Check the API credentials, and that {self.signer} is their signer"
            )
        if status == 400 and "too many orders" in (message or "").lower():
            raise BatchTooLarge(message)
        raise Failure(status, "the matching engine is restarting" if status == _RESTARTING else message or "refused")
