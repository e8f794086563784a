"""ADI Predictstreet."""

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values

VENUE = Venue(
    "ordertui.venues.predictstreet.adapter:Predictstreet",
    (
        Field("api_key", "the API key, ps_live_...", values.token, required=True, secret=True),
        Field("wallet", "the owner's address; a multi-wallet key needs it", values.address),
        Field("rest_url", "", values.http_url, "https://core-api.adipredictstreet.com"),
        Field("ws_url", "", values.socket_url, "wss://ws-gateway.adipredictstreet.com"),
    ),
    isolated=False,
)
