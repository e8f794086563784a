"""Predictstreet's REST calls and their two error envelopes."""

from functools import partial
from http import HTTPStatus

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import NotAuthorized, VenueError
from ordertui.core.text import register_secret
from ordertui.venues.errors import RefusedWithStatus
from ordertui.venues.predictstreet import services
from ordertui.venues.predictstreet.limits import USUAL_WAIT_SECONDS, Limits
from ordertui.venues.rest import is_success, key_fingerprint, with_query
from ordertui.venues.transport import wire
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link
from ordertui.venues.transport.wire import Json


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
        self._http = Http(service, rate_limit_wait=USUAL_WAIT_SECONDS, headers=self.headers)
        super().__init__(self._http)
        self.limits = Limits(context, self.wallet or self.fingerprint)

    def check_wallet(self, reply: Json) -> None:
        """Raise if a reply is for another wallet. A single-wallet key ignores the wallet that a request names."""
        replied_for = str(reply.get("walletAddress") or "").lower()
        if self.wallet and replied_for and replied_for != self.wallet:
            message = f"the key belongs to wallet {replied_for}, but the config says {self.wallet}"
            self.wrong_wallet = WrongWallet(message)
            raise self.wrong_wallet

    async def read(self, path: str, **query: object) -> Json:
        cost = self.limits.read_cost(path)
        async with spend(*cost):
            response = await self._http.read(with_query(path, query), on_headers=partial(self.limits.follow, cost))
            reply = self._checked(response, cost)
        self.check_wallet(reply)
        return reply

    async def write(self, endpoint: str, body: Json) -> Json:
        """Send a cancel."""
        if self.wrong_wallet:
            raise self.wrong_wallet
        cost = self.limits.cancel_cost(endpoint)
        response = await self._http.write(f"/api/orders/{endpoint}", body, on_headers=partial(self.limits.follow, cost))
        return self._checked(response, cost)

    def _checked(self, response: Response, cost: Cost) -> Json:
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
            raise self.limits.refusal(cost, response.headers)
        if is_success(response.status):
            raise VenueError(message)
        if response.status == HTTPStatus.UNAUTHORIZED or code in ("api_key_scope_missing", "wallet_banned"):
            fix = "Set wallet in the config" if "wallet_required" in str(code) else "Check the key and its scopes"
            raise NotAuthorized(f"{message}. {fix}")
        raise RefusedWithStatus(response.status, message)
