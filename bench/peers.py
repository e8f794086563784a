"""What a competent user would write with each venue's SDK, or with ccxt and its limiter off. Runs in the peers' venv.

`peers.py cancel PEER CONFIG` stays warm. It cancels each line of ids that it reads, and prints when it began to.
`peers.py kill VENUE CONFIG` clears every order family at once, and checks nothing.

A kill is timed from the start of its process, so each function imports only the library that it needs.
"""

import asyncio
import contextlib
import itertools
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "interop"))
import clients

# `bench/cancels.py` gives ordertui the same pause before each sample.
PAUSE_SECONDS = 0.11

HTX_FAMILIES = ({}, {"trigger": True}, {"stopLossTakeProfit": True}, {"trailing": True})
HTX_IDS_PER_CALL = 10

# Hyperliquid numbers its assets in ranges. A spot pair is named "@N" and an outcome "#N".
HYPERLIQUID_FIRST_ASSET_BY_PREFIX = {"@": 10_000, "#": 100_000_000}
HYPERLIQUID_FIRST_DEX_ASSET = 100_000
HYPERLIQUID_ASSETS_PER_DEX = 10_000
# There are enough threads for every request to start at once.
HYPERLIQUID_THREADS = 32


def without_limiter(exchange):
    exchange.enableRateLimit = False
    return exchange


def polymarket_sdk(config):
    from py_clob_client_v2.clob_types import ApiCreds

    sdk = clients.polymarket_sdk(config)
    account = clients.account(config, "polymarket")
    sdk.set_api_creds(ApiCreds(account["api_key"], account["api_secret"], account["api_passphrase"]))
    return sdk


def sdk_canceller(venue, config):
    """Return a function that cancels a list of ids through the venue's SDK."""
    if venue == "synthetix":
        sdk = clients.synthetix(config)
        return lambda ids: sdk.ws_cancel_orders([int(order_id) for order_id in ids])
    if venue == "hyperliquid":
        sdk = clients.hyperliquid_sdk(config)
        return lambda ids: sdk.bulk_cancel([{"coin": "BTC", "oid": int(order_id)} for order_id in ids])
    return polymarket_sdk(config).cancel_orders


async def ccxt_canceller(venue, config):
    """Return a function that cancels a list of ids through ccxt."""
    make_exchange = getattr(clients, venue)
    exchange = without_limiter(make_exchange(config))
    if venue == "polymarket":
        return exchange.cancel_orders

    # With its own pings ccxt sends `null` on Nado's gateway socket. Without them it sends ping frames.
    exchange.streaming["ping"] = None
    await exchange.load_markets()
    if venue == "nado":
        return lambda ids: exchange.cancel_orders_ws(ids, "BTC/USDT0:USDT0")
    if venue == "hyperliquid":
        return lambda ids: exchange.cancel_orders(ids, "BTC/USDC:USDC")
    return lambda ids: cancel_on_htx(exchange, ids)


def cancel_on_htx(exchange, ids):
    calls = []
    for start in range(0, len(ids), HTX_IDS_PER_CALL):
        batch = ids[start : start + HTX_IDS_PER_CALL]
        calls.append(exchange.cancel_orders(batch, "BTC/USD:BTC"))
    return asyncio.gather(*calls)


async def canceller(peer, config):
    venue, library = peer.split("-")
    if library == "sdk":
        return sdk_canceller(venue, config)
    return await ccxt_canceller(venue, config)


async def cancel_each_line(peer, config):
    cancel = await canceller(peer, config)
    while line := await asyncio.to_thread(sys.stdin.readline):
        ids = json.loads(line)
        await asyncio.sleep(PAUSE_SECONDS)
        confirmed = time.time()
        result = cancel(ids)
        # Some of the libraries are asynchronous, and some are not.
        if hasattr(result, "__await__"):
            await result
        print(confirmed, flush=True)


async def kill_htx(config):
    import ccxt.async_support as ccxt

    async def cancel_all(symbol, family):
        # ccxt raises this if nothing was open there.
        with contextlib.suppress(ccxt.InvalidOrder):
            await htx.cancel_all_orders(symbol, dict(family))

    async with without_limiter(clients.htx(config, ccxt)) as htx:
        markets = await htx.load_markets()
        swaps = [symbol for symbol, market in markets.items() if market["swap"]]
        calls = [cancel_all(symbol, family) for family, symbol in itertools.product(HTX_FAMILIES, swaps)]
        await asyncio.gather(*calls)


async def kill_nado(config):
    import ccxt.async_support as ccxt

    async with without_limiter(clients.nado(config, ccxt)) as nado:
        await asyncio.gather(nado.cancel_all_orders(), nado.cancel_all_orders(None, {"trigger": True}))


class HyperliquidKill:
    """A kill through the SDK's lower layers, because its `Exchange` reads the dexes one after another."""

    def __init__(self, config):
        from eth_account import Account
        from hyperliquid.api import API
        from hyperliquid.utils.signing import sign_l1_action

        account = clients.account(config, "hyperliquid")
        self._sign = sign_l1_action
        self._api = API(account["rest_url"])
        self._wallet = Account.from_key(account["private_key"])
        self._user = account["account_address"]
        self._pool = ThreadPoolExecutor(HYPERLIQUID_THREADS)
        self._nonces = itertools.count(int(time.time() * 1000))
        self._meta_requests = {}
        """The request for each dex's markets, by the number of its first asset."""
        self._order_requests = []
        self._assets = {}

    def run(self):
        # The main dex needs no name, so its requests start before the others are known.
        self._request_dex("", first_asset=0)
        twaps = self._request("twapHistory", user=self._user)
        for index, dex in enumerate(self._request("perpDexs").result()):
            if dex:
                first_asset = HYPERLIQUID_FIRST_DEX_ASSET + HYPERLIQUID_ASSETS_PER_DEX * index
                self._request_dex(dex["name"], first_asset)

        self._read_assets()
        actions = [self._cancel_action(), *self._twap_actions(twaps.result())]
        for _ in self._pool.map(self._send, actions):
            pass  # Taking each result raises its error, if it has one.

    def _request(self, kind, **fields):
        return self._pool.submit(self._api.post, "/info", {"type": kind, **fields})

    def _request_dex(self, name, first_asset):
        self._meta_requests[first_asset] = self._request("meta", dex=name)
        self._order_requests.append(self._request("openOrders", user=self._user, dex=name))

    def _read_assets(self):
        for first_asset, request in self._meta_requests.items():
            for asset, market in enumerate(request.result()["universe"], first_asset):
                self._assets[market["name"]] = asset

    def _asset(self, coin):
        if coin in self._assets:
            return self._assets[coin]
        return HYPERLIQUID_FIRST_ASSET_BY_PREFIX[coin[0]] + int(coin[1:])

    def _cancel_action(self):
        cancels = []
        for request in self._order_requests:
            for order in request.result():
                cancels.append({"a": self._asset(order["coin"]), "o": order["oid"]})
        return {"type": "cancel", "cancels": cancels}

    def _twap_actions(self, twaps):
        running = [twap for twap in twaps if twap["status"]["status"] == "activated"]
        return [
            {"type": "twapCancel", "a": self._asset(twap["state"]["coin"]), "t": twap["twapId"]} for twap in running
        ]

    def _send(self, action):
        nonce = next(self._nonces)
        signature = self._sign(self._wallet, action, active_pool=None, nonce=nonce, expires_after=None, is_mainnet=True)
        self._api.post("/exchange", {"action": action, "nonce": nonce, "signature": signature})


KILLS = {
    "synthetix": lambda config: clients.synthetix(config).cancel_all_orders("*"),
    "nado": lambda config: asyncio.run(kill_nado(config)),
    "htx": lambda config: asyncio.run(kill_htx(config)),
    "hyperliquid": lambda config: HyperliquidKill(config).run(),
    "polymarket": lambda config: polymarket_sdk(config).cancel_all(),
}


def main():
    action, name, config = sys.argv[1:]
    if action == "kill":
        KILLS[name](config)
    else:
        asyncio.run(cancel_each_line(name, config))


if __name__ == "__main__":
    main()
