"""Polymarket's REST calls. None of them creates a key or arms the heartbeat."""

from http import HTTPStatus
from typing import Any

from ordertui.core.accounts.budget import spend
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.errors import BatchTooLarge, NotAuthorized, Refused, UsageError, VenueError
from ordertui.core.text import register_secret
from ordertui.venues.errors import RefusedWithStatus
from ordertui.venues.polymarket import catalogue_service, services, signing
from ordertui.venues.polymarket.signing import Credentials
from ordertui.venues.rest import is_success, key_fingerprint, with_query
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response
from ordertui.venues.transport.link import Link, through_rate_limits

_CREDENTIAL_FIELDS = ("api_key", "api_secret", "api_passphrase")

# Each signer has a bucket of tokens, and each cancelled order takes one. These figures are for the lowest tier.
_BUCKET_TOKENS = 120
_REFILL_PER_SECOND = 80
# The venue also limits the requests to each endpoint.
_WINDOW_SECONDS = 10.0
_CANCELS_PER_WINDOW = {"/order": 5000, "/orders": 2000, "/cancel-market-orders": 1500, "/cancel-all": 250}
_READS_PER_WINDOW = 500
_POSITION_READS_PER_WINDOW = 150
_CATALOGUE_READS_PER_WINDOW = 300
# The wait after a rate limit that names none. It refills most of the bucket.
_RATE_LIMIT_WAIT_SECONDS = 1.0


class Client(Link):
    """The connection to Polymarket for one set of API credentials.

    The credentials come from the config, or are derived from the signer's private key. The client signs requests with
    them, keeps reads within the rate limits, and turns the venue's errors into exceptions.
    """

    signer: str
    """The address that owns the credentials."""

    def __init__(self, context: Context) -> None:
        order_book, data_api = services(context.settings)
        self._order_book = Http(order_book, rate_limit_wait=_RATE_LIMIT_WAIT_SECONDS, may_be_empty=True)
        self._data_api = Http(data_api, rate_limit_wait=_RATE_LIMIT_WAIT_SECONDS)
        connections = [self._order_book, self._data_api]
        self._catalogue: Http | None = None
        if catalogue := catalogue_service(context.settings):
            self._catalogue = Http(catalogue, rate_limit_wait=_RATE_LIMIT_WAIT_SECONDS)
            connections.append(self._catalogue)
        super().__init__(*connections)

        self._signing_key: Signer | None = None
        self._credentials: Credentials | None = None
        self._key_nonce = int(context.settings["key_nonce"])
        self._read_secrets(context)

        seconds_to_refill = _BUCKET_TOKENS / _REFILL_PER_SECOND
        self.bucket = context.budget(("cancels", self.signer), _BUCKET_TOKENS, seconds_to_refill)
        self.cancel_budgets = {
            path: context.budget(path, limit, _WINDOW_SECONDS) for path, limit in _CANCELS_PER_WINDOW.items()
        }
        self._order_reads = context.budget("orders", _READS_PER_WINDOW, _WINDOW_SECONDS)
        self._trade_reads = context.budget("trades", _READS_PER_WINDOW, _WINDOW_SECONDS)
        self._public_reads = context.budget("public", _READS_PER_WINDOW, _WINDOW_SECONDS)
        self._position_reads = context.budget("positions", _POSITION_READS_PER_WINDOW, _WINDOW_SECONDS)
        self._catalogue_reads = context.budget("catalogue", _CATALOGUE_READS_PER_WINDOW, _WINDOW_SECONDS)

    def _read_secrets(self, context: Context) -> None:
        """Read the API credentials or, if the config has none, the private key to derive them from."""
        settings = context.settings
        has_credentials = any(settings[name] for name in _CREDENTIAL_FIELDS)
        if settings["private_key"] and not has_credentials:
            self._signing_key = Signer(context.secret("private_key"))
            self.signer = self._signing_key.address
            if settings["signer_address"] not in (None, self.signer):
                raise UsageError(f"private_key belongs to {self.signer}, but signer_address is another. Correct one")
        elif settings["signer_address"]:
            self.signer = settings["signer_address"]
            self._credentials = Credentials(*map(context.secret, _CREDENTIAL_FIELDS))
        else:
            raise UsageError(f"give {', '.join(_CREDENTIAL_FIELDS)} and signer_address; or else private_key alone")

    @property
    def credentials(self) -> Credentials:
        if self._credentials is None:
            raise Refused("the API credentials have not been derived yet")
        return self._credentials

    @property
    def fingerprint(self) -> str:
        return key_fingerprint(self.credentials.key)

    async def derive_credentials(self) -> None:
        """Ask the venue for the credentials that belong to the private key, unless they are already known."""
        if self._credentials or self._signing_key is None:
            return
        reply = wire.mapping(await self._fetch_credentials(self._signing_key))
        parts = [wire.text(reply.get(name)) or "" for name in ("apiKey", "secret", "passphrase")]
        if not all(parts):
            raise wire.not_understood("the reply held no API credentials")
        for part in parts:
            register_secret(part)
        self._credentials = Credentials(*parts)

    async def _fetch_credentials(self, signing_key: Signer) -> Any:
        def sign(method: str, path: str, body: bytes) -> dict[str, str]:
            return signing.derivation_headers(signing_key, int(self.clock.now()), self._key_nonce)

        async def attempt() -> Any:
            return self._checked(await self._order_book.read("/auth/derive-api-key", signing=sign))

        try:
            return await self.on_venue_time(attempt)
        except RefusedWithStatus as error:
            if error.status not in (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND):
                raise
            raise NotAuthorized(
                f"{self.signer} has no API credentials at nonce {self._key_nonce}. "
                "ordertui never creates them: check key_nonce, or use those of the program that trades"
            ) from None

    async def public(self, path: str, body: object = None) -> Any:
        """Make an unsigned read of the order book's service."""
        async with spend((self._public_reads, 1)):
            return self._checked(await self._order_book.read(path, body))

    async def catalogue(self, path: str) -> Any:
        """Read from the Gamma API. The answer is None if the account has no address for that."""
        if self._catalogue is None:
            return None
        async with spend((self._catalogue_reads, 1)):
            return self._body_of(await self._catalogue.read(path))

    async def positions(self, **query: object) -> Any:
        """Read one page of positions from the Data API."""
        async with spend((self._position_reads, 1)):
            return self._body_of(await self._data_api.read(with_query("/v2/positions", query)))

    async def read(self, path: str, **query: object) -> Any:
        """Make a signed read."""
        budget = self._trade_reads if "trades" in path else self._order_reads

        async def attempt() -> Any:
            async with spend((budget, 1)):
                return self._checked(await self._order_book.read(with_query(path, query), signing=self._sign))

        return await through_rate_limits(lambda: self.on_venue_time(attempt))

    async def delete(self, path: str, body: object) -> Any:
        """Send a cancel. If it leaves the bucket in debt, later cancels wait until that is repaid."""

        async def attempt() -> Any:
            response = await self._order_book.write(path, body, method="DELETE", signing=self._sign)
            tokens_left = wire.integer(response.headers.get("poly-ratelimit-remaining"))
            if tokens_left is not None and tokens_left < 0:
                self.bucket.pause(-tokens_left / _REFILL_PER_SECOND, Urgency.CANCEL)
            return self._checked(response)

        return await self.on_venue_time(attempt)

    def charge_for_sweep(self, orders_cancelled: int) -> None:
        """Count what a bulk cancel really cost. It starts for one token, and then takes one for each order."""
        self.bucket.take(min(orders_cancelled, _BUCKET_TOKENS), Urgency.CANCEL)

    def _sign(self, method: str, path: str, body: bytes) -> dict[str, str]:
        return signing.request_headers(self.credentials, self.signer, int(self.clock.now()), method, path, body)

    def _checked(self, response: Response) -> Any:
        """Return the body of the order book's reply, and set the clock by it. A cached reply's date would be old."""
        self.clock.observe_date(response.headers.get("date"), response.sent)
        return self._body_of(response)

    def _body_of(self, response: Response) -> Any:
        """Return the body of a reply that reports success, and raise for any other."""
        message = wire.text(wire.mapping(response.body).get("error"))
        if not is_success(response.status):
            raise self._error_for(response.status, message or "refused")
        if message:
            raise VenueError(message)
        return response.body

    def _error_for(self, status: int, message: str) -> Refused:
        if status == HTTPStatus.UNAUTHORIZED:
            return NotAuthorized(f"{message}. Check the API credentials, and that {self.signer} is their signer")
        if status == HTTPStatus.BAD_REQUEST and "too many orders" in message.lower():
            return BatchTooLarge(message)
        if status == HTTPStatus.TOO_EARLY:
            message = "the matching engine is restarting"
        return RefusedWithStatus(status, f"{message} (HTTP {status})")
