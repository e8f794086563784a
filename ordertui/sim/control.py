"""The control URL: the simulator's methods as HTTP routes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from aiohttp import web

from ordertui.sim.calls import Json
from ordertui.sim.payloads import encode


def _reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=encode(body), status=status, content_type="application/json")


async def _arguments(request: web.BaseRequest) -> Json:
    arguments: Json = {**request.query}
    body = await request.read()
    if body:
        arguments |= msgspec.json.decode(body, type=Json)
    return arguments


class Control:
    """Calls the method that a route names, with arguments from the query string and the JSON body."""

    def __init__(self, routes: Mapping[str, Callable[..., Any]], log: list[Json]) -> None:
        self._log = log
        self._routes = {**routes, "GET /requests": self._requests}

    def _requests(self, since: str = "0") -> list[Json]:
        if not str(since).isdecimal():
            raise ValueError(f"since must be an index into the requests, not {since!r}")
        return self._log[int(since) :]

    async def handle(self, request: web.BaseRequest) -> web.Response:
        route = self._routes.get(f"{request.method} {request.path}")
        if route is None:
            return _reply({"error": "no such route", "routes": list(self._routes)}, 404)
        try:
            arguments = await _arguments(request)
            inspect.signature(route).bind(**arguments)
        except (msgspec.DecodeError, TypeError, ValueError) as error:
            return _reply({"error": f"bad arguments: {error}"}, 400)
        try:
            result = route(**arguments)
            if inspect.isawaitable(result):
                result = await result
        except ValueError as error:
            return _reply({"error": str(error)}, 400)
        return _reply({} if result is None else result)
