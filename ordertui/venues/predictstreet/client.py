"""Predictstreet's REST calls and their two error envelopes."""

from http import HTTPStatus

from ordertui.core.accounts.budget import Budget, Cost, spend
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import NotAuthorized, RateLimited, VenueError
from ordertui.core.text import register_secret
from ordertui.venues.errors import RefusedWithStatus
from ordertui.venues.predictstreet import services
from ordertui.venues.rest import is_success, key_fingerprint, with_query
from ordertui.venues.transport import wire
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link
from ordertui.venues.transport.wire import Json

# The venue's rate limits. Those of 300 and 2,000 a minute are spent in shorter windows, so that a burst cannot stall
# reads for the rest of the minute.
_CANCELS_PER_SECOND = {"cancel": 20, "cancel-batch": 5, "cancel-all": 1}
_WINDOW_SECONDS = 10.0
_READS_PER_WINDOW = 50
_CALLS_PER_IP_PER_WINDOW = 333
_MARKET_READS_PER_MINUTE = 600
# The wait after a rate limit that names none. The limits on cancels are for one second.
_RATE_LIMIT_WAIT_SECONDS = 1.0


class WrongWallet(NotAuthorized):
    """The API key belongs to another wallet than the one in the config."""


class Client(Link):
    """The connection to Predictstreet for one wallet.

    It keeps reads within the rate limits, and turns the venue's errors into exceptions. Once a reply has shown that
    the key is another wallet's, it sends no cancels.
    """

    def __init__(self, context: Context) -> None:
        api_key = context.secret("api_key")
        # The secret is the last part of the key, and must stay hidden if the venue quotes it alone.
        register_secret(api_key.split("_", 3)[-1])
        self.fingerprint = key_fingerprint(api_key)
        self.wallet: str | None = context.settings["wallet"]
        self.wrong_wallet: WrongWallet | None = None

        self.headers = {"X-Api-Key": api_key}
        if self.wallet:
            self.headers["X-User-Wallet"] = self.wallet
        (service,) = services(context.settings)
        self._http = Http(service, rate_limit_wait=_RATE_LIMIT_WAIT_SECONDS, headers=self.headers)
        super().__init__(self._http)

        owner = self.wallet or self.fingerprint
        self.per_ip = context.budget("ip", _CALLS_PER_IP_PER_WINDOW, _WINDOW_SECONDS)
        self._reads = context.budget(("reads", owner), _READS_PER_WINDOW, _WINDOW_SECONDS)
        self._trade_reads = context.budget(("trades", owner), _READS_PER_WINDOW, _WINDOW_SECONDS)
        self._market_reads = context.budget("markets", _MARKET_READS_PER_MINUTE, window=60.0)
        self.cancel_budgets: dict[str, Budget] = {}
        for endpoint, limit in _CANCELS_PER_SECOND.items():
            self.cancel_budgets[endpoint] = context.budget((endpoint, owner), limit, window=1.0)

    def check_wallet(self, reply: Json) -> None:
        """Raise if a reply is for another wallet. A single-wallet key ignores the wallet that a request names."""
        replied_for = str(reply.get("walletAddress") or "").lower()
        if self.wallet and replied_for and replied_for != self.wallet:
            message = f"the key belongs to wallet {replied_for}, but the config says {self.wallet}"
            self.wrong_wallet = WrongWallet(message)
            raise self.wrong_wallet

    async def read(self, path: str, **query: object) -> Json:
        async with spend(*self._read_cost(path)):
            reply = self._checked(await self._http.read(with_query(path, query)))
        self.check_wallet(reply)
        return reply

    def _read_cost(self, path: str) -> Cost:
        if path.startswith("/api/markets"):
            return ((self._market_reads, 1),)
        if path == "/api/me/trades":
            return ((self._trade_reads, 1), (self.per_ip, 1))
        return ((self._reads, 1), (self.per_ip, 1))

    async def write(self, endpoint: str, body: Json) -> Json:
        """Send a cancel."""
        if self.wrong_wallet:
            raise self.wrong_wallet
        return self._checked(await self._http.write(f"/api/orders/{endpoint}", body))

    def _checked(self, response: Response) -> Json:
        """Return a reply that reports success, and raise for any other. Either kind sets the clock."""
        self.clock.observe_date(response.headers.get("date"), response.sent)
        if isinstance(response.body, list):
            reply: Json = {"data": response.body}
        else:
            reply = wire.mapping(response.body)

        # An error's fields are under `error`, or else at the top of the reply.
        error = wire.mapping(reply.get("error")) or reply
        code = error.get("code")
        if is_success(response.status) and not code:
            return reply

        reason = error.get("message") or "refused"
        message = f"{reason} ({code or response.status})"
        if code == "rate_limited":
            raise RateLimited(_RATE_LIMIT_WAIT_SECONDS, guessed=True)
        if is_success(response.status):
            raise VenueError(message)
        if response.status == HTTPStatus.UNAUTHORIZED or code in ("api_key_scope_missing", "wallet_banned"):
            fix = "Set wallet in the config" if "wallet_required" in str(code) else "Check the key and its scopes"
            raise NotAuthorized(f"{message}. {fix}")
        raise RefusedWithStatus(response.status, message)
