"""Third-party clients, pointed at the simulator that a config.toml describes.

This runs in the peers' virtual environment, so it imports nothing from ordertui. The clients default to
production hosts, so every URL they know is replaced. Each is imported only when it is asked for, so that a
benchmark's cold start pays for one library.
"""

import os
import tomllib
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit, urlunsplit


def account(config_path, name):
    """One account's table, with its secrets read."""
    table = tomllib.loads(Path(config_path).read_text(encoding="utf-8"))["accounts"][name]
    for key, value in table.items():
        if key.endswith("_url") and urlsplit(value).hostname != "127.0.0.1":
            raise ValueError(f"{name}.{key} is not on loopback, so this is not a simulator's config")
        if value.startswith("file:"):
            table[key] = Path(value.removeprefix("file:")).read_text().strip()
    return table


def on_loopback(urls, host, secure=False):
    """A tree of URLs, each moved to this host."""
    if isinstance(urls, dict):
        return {name: on_loopback(branch, host, secure) for name, branch in urls.items()}
    url = urlsplit(urls)
    scheme = "ws" if url.scheme.startswith("ws") else "http"
    if secure:
        scheme += "s"
    return urlunsplit(url._replace(scheme=scheme, netloc=host))


def point_at(exchange, url):
    """Moves a ccxt exchange to the simulator, whose certificate is among those that SSL_CERT_FILE names."""
    exchange.urls["api"] = on_loopback(exchange.urls["api"], urlsplit(url).netloc, url.startswith("https"))
    exchange.cafile = os.environ.get("SSL_CERT_FILE", exchange.cafile)


def synthetix(config_path):
    from synthetix import Synthetix

    table = account(config_path, "synthetix")
    return Synthetix(
        private_key=table["private_key"],
        subaccount_id=int(table["subaccount_id"]),
        rest_url=table["rest_url"],
        # The SDK appends /trade and /info itself.
        ws_url=table["ws_url"].removesuffix("/trade"),
    )


def htx(config_path, package=None):
    table = account(config_path, "htx")
    host = urlsplit(table["rest_url"]).netloc
    exchange = (package or import_module("ccxt.pro")).htx(
        {
            "apiKey": table["access_key"],
            "secret": table["secret_key"],
            "hostname": host,
            "has": {"fetchCurrencies": False},
            "options": {
                "defaultType": "swap",
                "defaultSubType": "inverse",
                "fetchMarkets": {"types": {"spot": False, "linear": False, "inverse": True}},
            },
        }
    )
    exchange.urls["hostnames"] = dict.fromkeys(exchange.urls["hostnames"], host)
    point_at(exchange, table["rest_url"])
    return exchange


def nado(config_path, package=None):
    table = account(config_path, "nado")
    exchange = (package or import_module("ccxt.pro")).nado(
        {"walletAddress": table["address"], "privateKey": table["private_key"]}
    )
    point_at(exchange, table["gateway_url"])
    exchange.urls["api"].update(trigger=table["trigger_url"], archive=table["archive_url"])
    return exchange


def hyperliquid_sdk(config_path, dexes=("", "xyz", "flx")):
    from eth_account import Account
    from hyperliquid import exchange

    table = account(config_path, "hyperliquid")
    # It signs for testnet at any URL but this one.
    exchange.MAINNET_API_URL = table["rest_url"]
    wallet = Account.from_key(table["private_key"])
    return exchange.Exchange(wallet, table["rest_url"], account_address=table["account_address"], perp_dexs=list(dexes))


def hyperliquid(config_path, package=None):
    table = account(config_path, "hyperliquid")
    # Without these it would sign a builder fee and a referrer.
    options = {"approvedBuilderFee": True, "refSet": True}
    exchange = (package or import_module("ccxt.pro")).hyperliquid(
        {"walletAddress": table["account_address"], "privateKey": table["private_key"], "options": options}
    )
    point_at(exchange, table["rest_url"])
    return exchange


def polymarket_sdk(config_path):
    from py_clob_client_v2 import ClobClient

    key = Path(config_path).with_name("polymarket.private_key").read_text().strip()
    return ClobClient(account(config_path, "polymarket")["rest_url"], 137, key=key)


def polymarket(config_path):
    table = account(config_path, "polymarket")
    names = {
        "apiKey": "api_key",
        "secret": "api_secret",
        "password": "api_passphrase",
        "walletAddress": "signer_address",
    }
    exchange = import_module("ccxt.prediction").polymarket({theirs: table[ours] for theirs, ours in names.items()})
    point_at(exchange, table["rest_url"])
    return exchange
