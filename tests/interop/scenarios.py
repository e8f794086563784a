"""Run in the peers' environment as `scenarios.py NAME CONFIG`. Prints what the client saw, as JSON."""

import asyncio
import json
import sys

import clients

HTX_FAMILIES = {
    "book": {},
    "trigger": {"trigger": True},
    "tpsl": {"stopLossTakeProfit": True},
    "trailing": {"trailing": True},
}
NADO_FAMILIES = {"book": {}, "trigger": {"trigger": True}}


async def synthetix(config):
    client = clients.synthetix(config)
    pushes = asyncio.Queue()
    try:
        await client.subscribe("subAccountUpdates", pushes.put_nowait)
        await pushes.get()  # the SDK hands the acknowledgement to the callback too
        rows = client.get_open_orders()
        seen = {
            "markets": [market["symbol"] for market in client.get_markets()],
            "rest": [row["order"]["venueId"] for row in rows],
            "socket": [row["order"]["venueId"] for row in await client.ws_get_open_orders()],
        }
        client.cancel_order(int(seen["rest"][0]))
        await client.ws_cancel_order(int(seen["rest"][1]))
        client.cancel_order_by_cloid("by-client-id")
        await client.ws_cancel_all_orders("ETH-USDT")
        seen["pushed"] = [(await pushes.get())["data"]["orderId"] for _ in range(4)]
        return seen
    finally:
        await client.close()


async def clear_market(exchange, symbol, families):
    """In each family: list, cancel the first order by id, then sweep. Also watch the first cancel arrive."""
    seen = {"listed": {}, "by_id": []}
    try:
        await exchange.load_markets()
        watching = asyncio.create_task(exchange.watch_orders(symbol))
        # The test answers once the simulator has seen the subscription.
        await asyncio.to_thread(sys.stdin.readline)
        for family, params in families.items():
            orders = await exchange.fetch_open_orders(symbol, params=dict(params))
            seen["listed"][family] = {order["id"]: [order["side"], order["amount"]] for order in orders}
            seen["by_id"].append(orders[0]["id"])
            # Not cancel_orders: on HTX it sends trailing orders to the ordinary endpoint.
            await exchange.cancel_order(orders[0]["id"], symbol, dict(params))
            if family == "book":
                seen["pushed"] = [[order["id"], order["status"]] for order in await watching]
            await exchange.cancel_all_orders(symbol, dict(params))
        return seen
    finally:
        await exchange.close()


async def htx(config):
    return await clear_market(clients.htx(config), "BTC/USD:BTC", HTX_FAMILIES)


async def nado(config):
    return await clear_market(clients.nado(config), "BTC/USDT0:USDT0", NADO_FAMILIES)


async def hyperliquid(config):
    """The SDK cancels by oid and by cloid. ccxt then takes what is left of each dex, and the TWAP."""
    from hyperliquid.utils.types import Cloid

    sdk = clients.hyperliquid_sdk(config)
    exchange = clients.hyperliquid(config)
    dexes = ("", "xyz", "flx")
    try:
        rows = [row for dex in dexes for row in sdk.info.frontend_open_orders(sdk.account_address, dex)]
        sdk.bulk_cancel([{"coin": row["coin"], "oid": row["oid"]} for row in rows if row["side"] == "B"])
        for row in rows:
            if row["side"] == "A" and row["cloid"] == "0x" + "ab" * 16:
                sdk.cancel_by_cloid(row["coin"], Cloid(row["cloid"]))
        statuses = [sdk.info.query_order_by_oid(sdk.account_address, row["oid"])["order"]["status"] for row in rows]
        left = [order for dex in dexes for order in await exchange.fetch_open_orders(params={"dex": dex})]
        for order in left:
            await exchange.cancel_order(order["id"], order["symbol"])
        await exchange.cancel_order("77", "BTC/USDC:USDC", {"twap": True})
        by_sdk = {str(row["oid"]): status for row, status in zip(rows, statuses, strict=True)}
        return {"sdk": by_sdk, "ccxt": [order["id"] for order in left]}
    finally:
        await exchange.close()


async def polymarket(config):
    """The SDK derives its credentials, and cancels one order, two, and a market. ccxt takes one and then the rest."""
    from py_clob_client_v2.clob_types import OrderMarketCancelParams, OrderPayload

    sdk = clients.polymarket_sdk(config)
    exchange = clients.polymarket(config)
    try:
        sdk.set_api_creds(sdk.derive_api_key())
        rows = sdk.get_open_orders()
        replies = [
            sdk.cancel_order(OrderPayload(orderID=rows[0]["id"])),
            sdk.cancel_orders([row["id"] for row in rows[1:3]]),
            sdk.cancel_market_orders(OrderMarketCancelParams(market=rows[3]["market"])),
        ]
        left = [order["id"] for order in await exchange.fetch_open_orders()]
        await exchange.cancel_order(left[0])
        await exchange.cancel_all_orders()
        return {"listed": [row["id"] for row in rows], "sdk": [reply["canceled"] for reply in replies], "ccxt": left}
    finally:
        await exchange.close()


if __name__ == "__main__":
    scenarios = {scenario.__name__: scenario for scenario in (synthetix, htx, nado, hyperliquid, polymarket)}
    scenario = scenarios[sys.argv[1]]
    seen = asyncio.run(asyncio.wait_for(scenario(sys.argv[2]), 60))
    print(json.dumps(seen))
