"""Any exchange that ccxt knows. Nothing here imports ccxt, so only such accounts pay for it."""

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values
from ordertui.venues.ccxt_bridge.options import constructor_options

# `ordertui init` asks only for those with a description.
CREDENTIALS = {
    "apiKey": "the API key",
    "secret": "the API key's secret",
    "password": "the API key's passphrase",
    "privateKey": "the signing key",
    "walletAddress": "the wallet's address",
    **dict.fromkeys(("uid", "accountId", "login", "token", "twofa"), ""),
}

VENUE = Venue(
    "ordertui.venues.ccxt_bridge.adapter:Bridge",
    (
        Field("exchange", "ccxt's name for it, such as okx", lambda value: values.text(value).lower(), required=True),
        Field("markets", "", values.text_list),
        Field("options", "", constructor_options, {}),
        *(Field(name, description, secret=True) for name, description in CREDENTIALS.items()),
    ),
    isolated=True,
)
