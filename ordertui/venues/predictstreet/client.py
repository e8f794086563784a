"""Predictstreet's REST calls and their two error envelopes."""

import hashlib
from urllib.parse import urlencode

from ordertui.core.accounts.budget import spend
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.core.text import register_secret
from ordertui.venues.predictstreet import services
from ordertui.venues.transport import wire
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link
from ordertui.venues.transport.wire import Json

_RATE_LIMIT_WAIT = 1.0
_CANCELS_PER_SECOND = {"cancel": 20, "cancel-batch": 5, "cancel-all": 1}


class Failure(Refused):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class WrongWallet(NotAuthorized):
    pass


class Client(Link):
    def __init__(self, context: Context) -> None:
        key = context.secret("api_key")
        register_secret(key.split("_", 3)[-1])
        self.wallet: str | None = context.settings["wallet"]
        self.headers = {"X-Api-Key": key} | ({"X-User-Wallet": self.wallet} if self.wallet else {})
        self._http = Http(services(context.settings)[0], rate_limit_wait=_RATE_LIMIT_WAIT, headers=self.headers)
        super().__init__(self._http)
        self.fingerprint = hashlib.sha256(key.encode()).hexdigest()[:8]
        self.wrong_wallet: WrongWallet | None = None
        owner = self.wallet or self.fingerprint
        # Limits per minute are spent per ten seconds, so that a burst cannot stall reads for the rest of it.
        self.per_ip = context.budget("ip", 333, 10.0)
        self._reads = context.budget(("reads", owner), 50, 10.0)
        self._trade_reads = context.budget(("trades", owner), 50, 10.0)
        self._market_reads = context.budget("markets", 600, 60.0)
        self.cancels = {name: context.budget((name, owner), n, 1.0) for name, n in _CANCELS_PER_SECOND.items()}

    def check_wallet(self, reply: Json) -> None:
        """A single-wallet key ignores the wallet that we name, so compare the one it answers for."""
        served = str(reply.get("walletAddress") or "").lower()
        if self.wallet and served and served != self.wallet:
            self.wrong_wallet = WrongWallet(f"the key belongs to wallet {served}, but the config says {self.wallet}")
            raise self.wrong_wallet

    async def read(self, path: str, **query: object) -> Json:
        asked = urlencode({name: value for name, value in query.items() if value is not None})
        own = self._trade_reads if path == "/api/me/trades" else self._reads
        budgets = (self._market_reads,) if path.startswith("/api/markets") else (own, self.per_ip)
        async with spend(*((budget, 1) for budget in budgets)):
            reply = self._checked(await self._http.read(f"{path}?{asked}" if asked else path))
        self.check_wallet(reply)
        return reply

    async def write(self, endpoint: str, body: Json) -> Json:
        if self.wrong_wallet:
            raise self.wrong_wallet
        return self._checked(await self._http.write(f"/api/orders/{endpoint}", body))

    def _checked(self, response: Response) -> Json:
        self.clock.observe_date(response.headers.get("date"), response.sent)
        body, status = response.body, response.status
        reply = {"data": body} if isinstance(body, list) else wire.mapping(body)
        error = wire.mapping(reply.get("error")) or reply
        code = error.get("code")
        if status < 300 and not code:
            return reply
        message = f"{error.get('message') or 'refused'} ({code or status})"
        if code == "rate_limited":
            raise RateLimited(_RATE_LIMIT_WAIT, guessed=True)
        if status < 300:
            raise VenueError(message)
        if status == 401 or code in ("api_key_scope_missing", "wallet_banned"):
            fix = "Set wallet in the config" if "wallet_required" in str(code) else "Check the key and its scopes"
            raise NotAuthorized(f"{message}. {fix}")
        raise Failure(status, message)
