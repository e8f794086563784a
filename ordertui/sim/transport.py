"""Carries one venue's calls over HTTP and WebSockets, with the added latency."""

import asyncio
import time
from contextlib import nullcontext
from email.utils import formatdate
from functools import partial
from typing import NoReturn

from aiohttp import WSMsgType, web

from ordertui.sim import payloads
from ordertui.sim.calls import Call, Json
from ordertui.sim.dispatch import UPGRADED, Dispatcher, Reply
from ordertui.sim.sockets import PONG, Socket
from ordertui.sim.timing import DelayLine, Tasks, pause
from ordertui.sim.venue import Venue


async def _until_hung_up() -> NoReturn:
    """aiohttp cancels a handler when its connection goes."""
    while True:
        await asyncio.Event().wait()


class Transport:
    def __init__(self, venue: Venue, log: list[Json], tasks: Tasks, latency_ms: float) -> None:
        self._venue = venue
        self._dispatcher = Dispatcher(venue, log)
        self._tasks = tasks
        self._one_way = latency_ms / 2000

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        raw = await request.read()
        call = Call(request, raw, time.time() + self._one_way)
        # Shielded, because a request that has been sent still lands after its sender gives up.
        reply = await asyncio.shield(self._tasks.spawn(self._round_trip(call)))
        if reply.fate == "cut" and request.transport:
            request.transport.abort()
        if reply.fate != "send":
            await _until_hung_up()
        if call.status == UPGRADED:
            return await self._serve_socket(call)
        return self._response(call, reply.body)

    async def _round_trip(self, call: Call) -> Reply:
        await pause(self._one_way)
        if "unreachable" in self._venue.faults.standing:
            return Reply(fate="cut")
        reply = await self._dispatcher.answer(call)
        await pause(self._one_way)
        return reply

    def _date(self) -> str:
        return formatdate(self._venue.now(), usegmt=True)

    def _response(self, call: Call, body: object) -> web.Response:
        headers = {**call.headers, "Date": self._date()}
        content_type = "text/html" if body is payloads.HTML_PAGE else "application/json"
        if isinstance(body, payloads.Bomb):
            body, headers["Content-Encoding"] = body.as_gzip(), "gzip"
        data = body if isinstance(body, bytes) else payloads.encode(body)
        return web.Response(body=data, status=call.status, headers=headers, content_type=content_type)

    async def _serve_socket(self, upgrade: Call) -> web.StreamResponse:
        request, venue = upgrade.request, self._venue
        incoming = web.WebSocketResponse(autoping=False, autoclose=False, compress=not venue.gzips_frames)
        incoming.headers["Date"] = self._date()
        if not (connection := request.transport) or connection.is_closing():
            await _until_hung_up()
        await incoming.prepare(request)
        deflate = bool(incoming.compress)
        socket = Socket(request.path, connection, self._tasks, self._one_way, gzips=venue.gzips_frames, deflate=deflate)
        venue.sockets.append(socket)
        attendant = self._tasks.spawn(venue.attend(socket, upgrade))
        try:
            await self._read_frames(incoming, socket, request)
            await _until_hung_up()
        finally:
            attendant.cancel()
            venue.sockets.remove(socket)

    async def _read_frames(self, incoming: web.WebSocketResponse, socket: Socket, request: web.BaseRequest) -> None:
        inbound = DelayLine(self._tasks)
        async for message in incoming:
            if message.type is WSMsgType.PING:
                socket.heard_heartbeat()
                inbound.after(self._one_way, partial(socket.send_frame, PONG, bytes(message.data)))
            elif message.type is WSMsgType.TEXT:
                call = Call(request, message.data.encode(), time.time() + self._one_way, socket)
                inbound.after(self._one_way, partial(self._start_answer, call, socket))
            elif message.type is WSMsgType.BINARY:
                socket.close(1003, "text frames only")
        inbound.after(self._one_way, socket.finish)

    def _start_answer(self, call: Call, socket: Socket) -> None:
        # A task each, so that one delayed call does not hold up those behind it.
        self._tasks.spawn(self._answer_frame(call, socket))

    async def _answer_frame(self, call: Call, socket: Socket) -> None:
        async with socket.turn if socket.path in self._venue.serial_socket_paths else nullcontext():
            reply = await self._dispatcher.answer(call)
            if reply.fate == "cut":
                socket.cut()
            for _ in range({"send": 1, "send twice": 2}.get(reply.fate, 0) * (reply.body is not None)):
                socket.send(reply.body)
