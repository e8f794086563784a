"""What a competent user would write with each venue's SDK, or with ccxt and its limiter off. Runs in the peers' venv.

`peers.py cancel PEER CONFIG` stays warm, and cancels each line of ids that it reads.
`peers.py kill VENUE CONFIG` clears every order family at once, and checks nothing.
"""

import asyncio
import contextlib
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "interop"))
import clients

QUIET = 0.11  # The same pause as ordertui gets before each sample.
HTX_FAMILIES = ({}, {"trigger": True}, {"stopLossTakeProfit": True}, {"trailing": True})


def unlimited(exchange):
    exchange.enableRateLimit = False
    return exchange


def polymarket_sdk(config):
    from py_clob_client_v2.clob_types import ApiCreds

    sdk, table = clients.polymarket_sdk(config), clients.account(config, "polymarket")
    sdk.set_api_creds(ApiCreds(table["api_key"], table["api_secret"], table["api_passphrase"]))
    return sdk


async def warm_canceller(peer, config):
    if peer == "synthetix-sdk":
        sdk = clients.synthetix(config)
        return lambda ids: sdk.ws_cancel_orders(list(map(int, ids)))
    if peer == "hyperliquid-sdk":
        sdk = clients.hyperliquid_sdk(config)
        return lambda ids: sdk.bulk_cancel([{"coin": "BTC", "oid": int(each)} for each in ids])
    if peer == "polymarket-sdk":
        return polymarket_sdk(config).cancel_orders
    exchange = unlimited(getattr(clients, venue := peer.removesuffix("-ccxt"))(config))
    if venue == "polymarket":
        return exchange.cancel_orders
    # With its own pings ccxt sends `null` on Nado's gateway socket. Without them it sends ping frames.
    exchange.streaming["ping"] = None
    await exchange.load_markets()
    if venue == "nado":
        return lambda ids: exchange.cancel_orders_ws(ids, "BTC/USDT0:USDT0")
    if venue == "hyperliquid":
        return lambda ids: exchange.cancel_orders(ids, "BTC/USDC:USDC")
    return lambda ids: asyncio.gather(
        *(exchange.cancel_orders(ids[at : at + 10], "BTC/USD:BTC") for at in range(0, len(ids), 10))
    )


async def cancel(peer, config):
    send = await warm_canceller(peer, config)
    while line := await asyncio.to_thread(sys.stdin.readline):
        ids = json.loads(line)
        await asyncio.sleep(QUIET)
        confirmed = time.time()
        if hasattr(sending := send(ids), "__await__"):
            await sending
        print(confirmed, flush=True)


async def kill_htx(config):
    import ccxt.async_support as ccxt

    async def clear(symbol, family):
        with contextlib.suppress(ccxt.InvalidOrder):  # Nothing was open there.
            await htx.cancel_all_orders(symbol, dict(family))

    async with unlimited(clients.htx(config, ccxt)) as htx:
        swaps = [symbol for symbol, market in (await htx.load_markets()).items() if market["swap"]]
        await asyncio.gather(*(clear(symbol, family) for family in HTX_FAMILIES for symbol in swaps))


async def kill_nado(config):
    import ccxt.async_support as ccxt

    async with unlimited(clients.nado(config, ccxt)) as nado:
        await asyncio.gather(nado.cancel_all_orders(), nado.cancel_all_orders(None, {"trigger": True}))


def kill_hyperliquid(config):
    """By the SDK's lower layers, since its `Exchange` reads the dexes one after another."""
    from eth_account import Account
    from hyperliquid.api import API
    from hyperliquid.utils.signing import sign_l1_action

    table = clients.account(config, "hyperliquid")
    api, wallet, user = API(table["rest_url"]), Account.from_key(table["private_key"]), table["account_address"]
    pool, nonces = ThreadPoolExecutor(32), iter(range(int(time.time() * 1000), 2**63))

    def info(kind, **fields):
        return pool.submit(api.post, "/info", {"type": kind, **fields})

    def act(action):
        signature = sign_l1_action(wallet, action, None, nonce := next(nonces), None, True)
        api.post("/exchange", {"action": action, "nonce": nonce, "signature": signature})

    def read(dex):
        return info("meta", dex=dex), info("openOrders", user=user, dex=dex)

    reads, twaps = {0: read("")}, info("twapHistory", user=user)
    reads |= {100_000 + 10_000 * at: read(dex["name"]) for at, dex in enumerate(info("perpDexs").result()) if dex}
    assets = {row["name"]: first + at for first, r in reads.items() for at, row in enumerate(r[0].result()["universe"])}

    def asset(coin):
        return assets[coin] if coin in assets else {"@": 10_000, "#": 100_000_000}[coin[0]] + int(coin[1:])

    cancels = [{"a": asset(row["coin"]), "o": row["oid"]} for _, orders in reads.values() for row in orders.result()]
    running = [row for row in twaps.result() if row["status"]["status"] == "activated"]
    stops = [{"type": "twapCancel", "a": asset(row["state"]["coin"]), "t": row["twapId"]} for row in running]
    list(pool.map(act, [{"type": "cancel", "cancels": cancels}, *stops]))


KILLS = {
    "synthetix": lambda config: clients.synthetix(config).cancel_all_orders("*"),
    "nado": lambda config: asyncio.run(kill_nado(config)),
    "htx": lambda config: asyncio.run(kill_htx(config)),
    "hyperliquid": kill_hyperliquid,
    "polymarket": lambda config: polymarket_sdk(config).cancel_all(),
}

action, name, config = sys.argv[1:]
KILLS[name](config) if action == "kill" else asyncio.run(cancel(name, config))
