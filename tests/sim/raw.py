"""The least that speaks each protocol, with no retries, limiters or parsing to hide what the venue said."""

import asyncio
import base64
import gzip
import hmac
import itertools
import json
import time
from urllib.parse import urlencode, urlsplit

from eth_account import Account
from eth_account.messages import encode_typed_data

from ordertui.sim.nado import auth as nado_types
from ordertui.sim.synthetix import auth as synthetix_types
from ordertui.sim.wallets import fields_of
from tests.interop.clients import account

STRANGER = "0x" + "22" * 32


async def until(condition):
    async with asyncio.timeout(5):
        while not condition():
            await asyncio.sleep(0.001)


async def receive(socket):
    data = (await socket.receive(timeout=5)).data
    if isinstance(data, bytes):
        data = gzip.decompress(data)
    return json.loads(data)


async def exchange(socket, frame):
    await socket.send_json(frame)
    return await receive(socket)


def sign(key, domain, signed_type, values):
    name, fields = fields_of(signed_type)
    message = encode_typed_data(domain, {name: fields}, values)
    return bytes(Account.sign_message(message, key).signature)


class Client:
    """A client of one account, which works in its first market. Subclasses add listed, cancel, sweep and subscribe."""

    def __init__(self, sim, http, name):
        self.sim = sim
        self.http = http
        self.name = name
        self.config = account(sim.config_path, name)
        self.market = sim.markets(name)[0]
        self.counter = itertools.count(1)

    def place(self, **fields):
        fields.setdefault("market", self.market)
        return self.sim.place(self.name, **fields)["id"]

    def states(self):
        return [order["state"] for order in self.sim.orders(self.name)]

    async def request(self, method, url, **options):
        """Return the reply's body, and keep its status and headers in `response`."""
        async with self.http.request(method, url, **options) as self.response:
            text = await self.response.text()
        if self.response.content_type == "application/json":
            return json.loads(text)
        return text


class Synthetix(Client):
    def signed(self, action, signed_type, values, key=None, **beside):
        beside.setdefault("expiresAfter", 0)
        subaccount = self.config["subaccount_id"]
        message = {"subAccountId": int(subaccount), "action": action, **values, **beside}
        raw = sign(key or self.config["private_key"], synthetix_types.DOMAIN, signed_type, message)
        signature = {"r": "0x" + raw[:32].hex(), "s": "0x" + raw[32:64].hex(), "v": raw[64]}
        return {"params": {"action": action, "subAccountId": subaccount}, "signature": signature, **beside}

    async def trade(self, body, **params):
        body["params"] |= params
        return await self.request("POST", self.config["rest_url"] + "/trade", json=body)

    async def read(self, action, **params):
        return await self.trade(self.signed(action, synthetix_types.READ, {}), **params)

    async def listed(self, **params):
        reply = await self.read("getOpenOrders", **params)
        return [row["order"]["venueId"] for row in reply["response"]]

    async def cancel(self, ids, **signing):
        signing.setdefault("nonce", next(self.counter))
        values = {"orderIds": [int(order_id) for order_id in ids]}
        body = self.signed("cancelOrders", synthetix_types.CANCEL, values, **signing)
        return await self.trade(body, orderIds=ids)

    async def sweep(self, symbols=None):
        values = {"symbols": [self.market] if symbols is None else symbols}
        body = self.signed("cancelAllOrders", synthetix_types.CANCEL_ALL, values, nonce=next(self.counter))
        return await self.trade(body, **values)

    async def subscribe(self):
        socket = await self.http.ws_connect(self.config["ws_url"])
        subaccount = self.config["subaccount_id"]
        numbers = {"subAccountId": int(subaccount), "timestamp": int(time.time() * 1000) + next(self.counter)}
        action = {"action": "websocket_auth"}
        signature = sign(self.config["private_key"], synthetix_types.DOMAIN, synthetix_types.LOGIN, numbers | action)
        typed = {
            "types": {"EIP712Domain": [], "AuthMessage": fields_of(synthetix_types.LOGIN)[1]},
            "primaryType": "AuthMessage",
            "domain": synthetix_types.DOMAIN,
            "message": {name: hex(number) for name, number in numbers.items()} | action,
        }
        login = {"message": json.dumps(typed), "signature": "0x" + signature.hex()}
        await exchange(socket, {"id": "a", "method": "auth", "params": login})
        channel = {"type": "subAccountUpdates", "subAccountId": subaccount}
        await exchange(socket, {"id": "s", "method": "subscribe", "params": channel})
        return socket


class Nado(Client):
    PRODUCT = 2

    @property
    def sender(self):
        return self.config["address"].lower() + self.config["subaccount"].encode().ljust(12, b"\0").hex()

    async def query(self, **body):
        return await self.request("POST", self.config["gateway_url"] + "/query", json=body)

    async def signed(self, signed_type, timed, values, key=None):
        contracts = (await self.query(type="contracts"))["data"]
        domain = {
            "name": self.config["venue"].title(),
            "version": "0.0.1",
            "chainId": int(contracts["chain_id"]),
            "verifyingContract": contracts["endpoint_addr"],
        }
        tx = {"sender": self.sender, **values}
        signature = sign(key or self.config["private_key"], domain, signed_type, tx | timed)
        return {
            "tx": tx | {name: str(value) for name, value in timed.items()},
            "signature": "0x" + signature.hex(),
        }

    @staticmethod
    def deadline(lead=30):
        return int((time.time() + lead) * 1000)

    async def execute(self, name, signed_type, values, service="gateway", lead=30, key=None):
        nonce = (self.deadline(lead) << 20) + next(self.counter)
        body = {name: await self.signed(signed_type, {"nonce": nonce}, values, key)}
        return await self.request("POST", self.config[f"{service}_url"] + "/execute", json=body)

    async def listed(self):
        reply = await self.query(type="orders", sender=self.sender, product_ids=[self.PRODUCT])
        return [row["digest"] for row in reply["data"]["product_orders"][0]["orders"]]

    async def triggers(self, **filters):
        body = await self.signed(nado_types.TRIGGER_LISTING, {"recvTime": self.deadline()}, {})
        body |= {"type": "list_trigger_orders", **filters}
        reply = await self.request("POST", self.config["trigger_url"] + "/query", json=body)
        return reply["data"]["orders"]

    async def cancel(self, ids, **options):
        values = {"productIds": [self.PRODUCT] * len(ids), "digests": ids}
        return await self.execute("cancel_orders", nado_types.CANCELLATION, values, **options)

    async def sweep(self, products=(PRODUCT,), **options):
        values = {"productIds": list(products)}
        return await self.execute("cancel_product_orders", nado_types.PRODUCT_CANCELLATION, values, **options)

    async def subscribe(self):
        socket = await self.http.ws_connect(self.config["gateway_url"] + "/subscribe", compress=15)
        login = await self.signed(nado_types.STREAM_LOGIN, {"expiration": self.deadline()}, {})
        await exchange(socket, {"method": "authenticate", "id": 1, **login})
        stream = {"type": "order_update", "subaccount": self.sender, "product_id": self.PRODUCT}
        await exchange(socket, {"method": "subscribe", "id": 2, "stream": stream})
        return socket


class Htx(Client):
    def credentials(self, method, path):
        values = {
            "AccessKeyId": self.config["access_key"],
            "SignatureMethod": "HmacSHA256",
            "SignatureVersion": "2",
            "Timestamp": time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime()),
        }
        text = "\n".join((method, urlsplit(self.config["rest_url"]).netloc, path, urlencode(values)))
        digest = hmac.digest(self.config["secret_key"].encode(), text.encode(), "sha256")
        return values | {"Signature": base64.b64encode(digest).decode()}

    async def call(self, action, **body):
        path = f"/swap-api/v1/swap_{action}"
        query = self.credentials("POST", path)
        body.setdefault("contract_code", self.market)
        return await self.request("POST", self.config["rest_url"] + path, params=query, json=body)

    async def listed(self, **body):
        reply = await self.call("openorders", **body)
        return [row["order_id_str"] for row in reply["data"]["orders"]]

    async def cancel(self, ids):
        return await self.call("cancel", order_id=",".join(ids))

    async def sweep(self, **filters):
        return await self.call("cancelall", **filters)

    async def log_in(self, path):
        socket = await self.http.ws_connect(self.config["ws_url"] + path)
        await exchange(socket, {"op": "auth", "type": "api", **self.credentials("GET", path)})
        return socket

    async def subscribe(self):
        socket = await self.log_in("/swap-notification")
        await exchange(socket, {"op": "sub", "topic": "orders.*"})
        return socket


class Predictstreet(Client):
    @property
    def headers(self):
        return {"X-Api-Key": self.config["api_key"]}

    async def get(self, path, **query):
        return await self.request("GET", self.config["rest_url"] + path, params=query, headers=self.headers)

    async def post(self, action, **body):
        url = f"{self.config['rest_url']}/api/orders/{action}"
        return await self.request("POST", url, json=body, headers=self.headers)

    async def listed(self):
        reply = await self.get("/api/orders/open")
        return [row["id"] for row in reply["orders"]]

    async def cancel(self, ids):
        return await self.post("cancel-batch", orderIds=ids)

    async def sweep(self):
        return await self.post("cancel-all", marketId=self.market)

    async def subscribe(self):
        socket = await self.http.ws_connect(self.config["ws_url"] + "/ws/user", headers=self.headers)
        await receive(socket)
        channels = [{"channel": "user_orders"}, {"channel": "user_fills"}]
        await exchange(socket, {"id": 1, "cmd": "subscribe", "params": {"subscriptions": channels}})
        return socket


CLIENTS = {"synthetix": Synthetix, "nado": Nado, "vertex": Nado, "htx": Htx, "predictstreet": Predictstreet}
