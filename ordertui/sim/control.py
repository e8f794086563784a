"""The control URL: the simulator's methods as HTTP routes."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import msgspec
from aiohttp import web

from ordertui.sim.calls import Json
from ordertui.sim.payloads import encode

if TYPE_CHECKING:
    from ordertui.sim.simulator import Simulator


def _reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=encode(body), status=status, content_type="application/json")


class Control:
    def __init__(self, simulator: "Simulator") -> None:
        self._log = simulator.requests
        self._routes: dict[str, Callable[..., Any]] = {
            "GET /orders": simulator.orders,
            "GET /requests": self._requests,
            "GET /markets": simulator.markets,
            "GET /kinds": simulator.kinds,
            "GET /sockets": simulator.sockets,
            "POST /place": simulator.place,
            "POST /seed": simulator.seed,
            "POST /fill": simulator.fill,
            "POST /cancel": simulator.cancel,
            "POST /expire": simulator.expire,
            "POST /faults": simulator.inject,
            "DELETE /faults": simulator.clear_faults,
            "POST /disconnect": simulator.disconnect,
            "POST /storm": simulator.storm,
        }

    def _requests(self, since: str = "0") -> list[Json]:
        if not str(since).isdecimal():
            raise ValueError(f"since must be an index into the requests, not {since!r}")
        return self._log[int(since) :]

    async def handle(self, request: web.BaseRequest) -> web.Response:
        route = self._routes.get(f"{request.method} {request.path}")
        if route is None:
            return _reply({"error": "no such route", "routes": list(self._routes)}, 404)
        try:
            arguments = {**request.query, **msgspec.json.decode(await request.read() or b"{}", type=Json)}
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
