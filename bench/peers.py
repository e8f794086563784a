"""What a competent user would write with synthetix-sdk and ccxt. Runs in the peers' environment.

`peers.py cancel VENUE CONFIG` stays warm, and cancels each line of ids that it reads.
`peers.py kill CONFIG` clears every order family on HTX and Nado.
"""

import asyncio
import contextlib
import json
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "interop"))
import clients

QUIET = 0.11  # The same pause as ordertui gets before each sample.
HTX_FAMILIES = ({}, {"trigger": True}, {"stopLossTakeProfit": True}, {"trailing": True})


async def warm_canceller(venue, config):
    client = getattr(clients, venue)(config)
    if venue == "synthetix":
        return client, lambda ids: client.ws_cancel_orders(list(map(int, ids)))
    # With its own pings ccxt sends `null` on Nado's gateway socket. Without them it sends ping frames.
    client.streaming["ping"] = None
    await client.load_markets()
    if venue == "nado":
        return client, lambda ids: client.cancel_orders_ws(ids, "BTC/USDT0:USDT0")
    return client, lambda ids: asyncio.gather(
        *(client.cancel_orders(ids[at : at + 10], "BTC/USD:BTC") for at in range(0, len(ids), 10))
    )


async def cancel(venue, config):
    client, send = await warm_canceller(venue, config)
    while line := await asyncio.to_thread(sys.stdin.readline):
        ids = json.loads(line)
        await asyncio.sleep(QUIET)
        confirmed = time.time()
        await send(ids)
        print(confirmed, flush=True)
    await client.close()


async def kill(config):
    import ccxt.async_support as ccxt

    htx, nado = clients.htx(config, ccxt), clients.nado(config, ccxt)

    async def clear(symbol, family):
        with contextlib.suppress(ccxt.InvalidOrder):  # Nothing was open there.
            await htx.cancel_all_orders(symbol, dict(family))

    async def clear_htx():
        swaps = [symbol for symbol, market in (await htx.load_markets()).items() if market["swap"]]
        await asyncio.gather(*(clear(symbol, family) for family in HTX_FAMILIES for symbol in swaps))

    await asyncio.gather(clear_htx(), nado.cancel_all_orders(), nado.cancel_all_orders(None, {"trigger": True}))
    await asyncio.gather(htx.close(), nado.close())


asyncio.run({"cancel": cancel, "kill": kill}[sys.argv[1]](*sys.argv[2:]))
