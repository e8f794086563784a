"""A loopback server with canned replies, for exchanges that the simulator does not serve."""

import inspect
import json

from aiohttp import web

from ordertui.testing.trader import Trader
from ordertui.venues.ccxt_bridge.library import find_class
from tests.bridge.rig import write_config
from tests.interop.clients import on_loopback

SECRETS = {
    "apiKey": "stub-api-key",
    "secret": "c3R1Yi1zZWNyZXQ=",
    "password": "stub-passphrase",
    "privateKey": "0x" + "11" * 32,
    "walletAddress": "0x" + "22" * 20,
}


def market(symbol, market_id, **fields):
    base, _, rest = symbol.partition("/")
    quote, _, settle = rest.partition(":")
    settle = settle.partition("-")[0]
    names = {"id": market_id, "symbol": symbol, "base": base, "quote": quote, "baseId": base, "quoteId": quote}
    if not settle:
        return names | {"type": "spot", "spot": True, "contract": False} | fields
    terms = {"settle": settle, "linear": settle == quote, "inverse": settle != quote, "contractSize": 1}
    return names | terms | {"type": "swap", "spot": False, "swap": True, "contract": True} | fields


class Stub:
    def __init__(self, folder, monkeypatch):
        self.routes = {}
        """From a path to a function of the request's arguments."""
        self.requests = []
        self.host = None
        self.traders = []
        self._folder = folder
        for name, secret in SECRETS.items():
            monkeypatch.setenv(f"STUB_{name}", secret)

    async def answer(self, request):
        body = await request.text()
        arguments = (
            json.loads(body) if body.startswith(("{", "[")) else dict(request.query) | dict(await request.post())
        )
        self.requests.append((request.method, request.path, arguments))
        if request.path not in self.routes:
            return web.json_response({"msg": f"no route {request.path}"}, status=404)
        reply = self.routes[request.path](request if "Upgrade" in request.headers else arguments)
        reply = await reply if inspect.isawaitable(reply) else reply
        return reply if isinstance(reply, web.StreamResponse) else web.json_response(reply)

    def sent(self, path):
        return [arguments for _, each, arguments in self.requests if each == path]

    def trader(
        self, exchange, markets=(), credentials=("apiKey", "secret", "password"), options=(), wanted=None, **settings
    ):
        """`markets` are those that ccxt knows, and `wanted` is the account's `markets` setting."""
        if wanted:
            settings["markets"] = wanted
        urls = find_class(exchange)().urls["api"]
        table = {"urls": {"api": on_loopback(urls, self.host)}, **({"markets": list(markets)} if markets else {})}
        references = {name: f"env:STUB_{name}" for name in credentials}
        account = {"venue": "ccxt", "exchange": exchange, **references, **settings, "options": table | dict(options)}
        trader = Trader(write_config(self._folder / "stub.toml", stub=account), self._folder / "journal.jsonl")
        self.traders.append(trader)
        return trader
