"""Polymarket's REST calls. None of them creates a key or arms the heartbeat."""

from functools import partial
from http import HTTPStatus
from typing import Any

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import BatchTooLarge, NotAuthorized, Refused, UsageError, VenueError
from ordertui.core.text import register_secret
from ordertui.venues.errors import RefusedWithStatus
from ordertui.venues.polymarket import catalogue_service, services, signing
from ordertui.venues.polymarket.limits import USUAL_WAIT_SECONDS, Limits, judge_read
from ordertui.venues.polymarket.signing import Credentials
from ordertui.venues.rest import is_success, key_fingerprint, with_query
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import Signer
from ordertui.venues.transport.http import Http, Response, Signing
from ordertui.venues.transport.link import Link, through_rate_limits

_CREDENTIAL_FIELDS = ("api_key", "api_secret", "api_passphrase")


class Client(Link):
    """The connection to Polymarket for one set of API credentials.

    The credentials come from the config, or are derived from the signer's private key. The client signs requests with
    them, keeps reads within the rate limits, and turns the venue's errors into exceptions.
    """

    signer: str
    """The address that owns the credentials."""

    def __init__(self, context: Context) -> None:
        order_book, data_api = services(context.settings)
        self._order_book = Http(order_book, rate_limit_wait=USUAL_WAIT_SECONDS, may_be_empty=True)
        self._data_api = Http(data_api, rate_limit_wait=USUAL_WAIT_SECONDS)
        connections = [self._order_book, self._data_api]
        self._catalogue: Http | None = None
        if catalogue := catalogue_service(context.settings):
            self._catalogue = Http(catalogue, rate_limit_wait=USUAL_WAIT_SECONDS)
            connections.append(self._catalogue)
        super().__init__(*connections)

        self._signing_key: Signer | None = None
        self._credentials: Credentials | None = None
        self._key_nonce = int(context.settings["key_nonce"])
        self._read_secrets(context)
        self.limits = Limits(context, self.signer)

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
            return await self._read_order_book("/auth/derive-api-key", signing=sign)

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
        return await self._read_order_book(path, body)

    async def _read_order_book(self, path: str, body: object = None, *, signing: Signing | None = None) -> Any:
        cost = self.limits.read_cost(path)
        on_headers = partial(judge_read, cost)
        async with spend(*cost):
            return self._checked(await self._order_book.read(path, body, signing=signing, on_headers=on_headers))

    async def catalogue(self, path: str) -> Any:
        """Read from the Gamma API. The answer is None if the account has no address for that."""
        if self._catalogue is None:
            return None
        cost = self.limits.catalogue_cost(path)
        async with spend(*cost):
            return self._body_of(await self._catalogue.read(path, on_headers=partial(judge_read, cost)))

    async def positions(self, **query: object) -> Any:
        """Read one page of positions from the Data API."""
        path = with_query("/v2/positions", query)
        cost = self.limits.positions_cost()
        async with spend(*cost):
            return self._body_of(await self._data_api.read(path, on_headers=partial(judge_read, cost)))

    async def read(self, path: str, **query: object) -> Any:
        """Make a signed read."""

        async def attempt() -> Any:
            return await self._read_order_book(with_query(path, query), signing=self._sign)

        return await through_rate_limits(lambda: self.on_venue_time(attempt))

    async def delete(self, path: str, body: object) -> Any:
        """Send a cancel."""

        async def attempt() -> Any:
            response = await self._order_book.write(
                path, body, method="DELETE", signing=self._sign, on_headers=self.limits.judge_cancel
            )
            return self._checked(response)

        return await self.on_venue_time(attempt)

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
