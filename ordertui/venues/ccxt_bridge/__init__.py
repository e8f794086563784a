"""Any exchange that ccxt knows. Nothing here imports ccxt, so only such accounts pay for it."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field, Venue
from ordertui.core.errors import UsageError
from ordertui.settings import values
from ordertui.venues.ccxt_bridge.options import constructor_options

CREDENTIALS = {
    "apiKey": "the API key",
    "secret": "the API key's secret",
    "password": "the API key's passphrase",
    "privateKey": "the signing key",
    "walletAddress": "the wallet's address",
    "uid": "the user id",
    "accountId": "the account's id",
    "login": "the login name",
    "token": "the access token",
    "twofa": "the two-factor secret",
}
_SETTINGS = (
    Field("exchange", "ccxt's name for it, such as okx", lambda value: values.text(value).lower(), required=True),
    Field("markets", "", values.text_list),
    Field("skip", "", values.text_list),
    Field("testnet", "", values.flag, False),
    Field("options", "", constructor_options, {}),
)
_SECRETS = {name: Field(name, description, secret=True) for name, description in CREDENTIALS.items()}


def _fields_for(settings: Mapping[str, Any]) -> tuple[Field, ...]:
    """The settings, and then the credentials that this exchange takes."""
    if not settings.get("exchange"):
        return _SETTINGS
    try:
        names = pkgutil.resolve_name(f"{__name__}.building:credentials_of")(settings)
    except UsageError as error:
        raise ValueError(str(error)) from None
    return (*_SETTINGS, *(dataclasses.replace(_SECRETS[name], required=True) for name in names if name in _SECRETS))


VENUE = Venue(f"{__name__}.adapter:Bridge", (*_SETTINGS, *_SECRETS.values()), isolated=True, fields_for=_fields_for)
