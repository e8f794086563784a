"""Carries one venue's calls over HTTP and WebSockets, with the added latency."""

import asyncio
import time
from collections.abc import Sequence
from email.utils import formatdate
from functools import partial
from typing import NoReturn

from aiohttp import WSMsgType, web

from ordertui.sim import payloads
from ordertui.sim.calls import Call, Json
from ordertui.sim.dispatch import UPGRADED, Dispatcher, Reply
from ordertui.sim.sockets import PONG, UNSUPPORTED_DATA, Socket
from ordertui.sim.timing import DelayLine, Tasks, pause
from ordertui.sim.venue import Venue


async def _until_hung_up() -> NoReturn:
    """Wait until the connection goes, which is when aiohttp cancels its handler."""
    while True:
        await asyncio.Event().wait()


def _date(venue: Venue) -> str:
    return formatdate(venue.now(), usegmt=True)


class Transport:
    """Turns the HTTP requests and frames on one port into calls, and sends the dispatchers' replies.

    Several accounts may share the port. The first then says which of them each call is for.
    """

    def __init__(self, accounts: Sequence[Venue], log: list[Json], tasks: Tasks, latency_ms: float) -> None:
        self._first_account = accounts[0]
        self._dispatchers = {venue: Dispatcher(venue, log) for venue in accounts}
        self._tasks = tasks
        self._one_way_seconds = latency_ms / 2 / 1000

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        raw = await request.read()
        call = Call(request, raw, time.time() + self._one_way_seconds)
        venue = self._first_account.account_for(call)
        # Shielded, because a request that has been sent still lands after its sender gives up.
        reply = await asyncio.shield(self._tasks.spawn(self._round_trip(venue, call)))
        if reply.fate == "cut" and request.transport:
            request.transport.abort()
        if reply.fate != "send":
            await _until_hung_up()
        if call.status == UPGRADED:
            return await self._serve_socket(venue, call)
        return self._response(venue, call, reply.body)

    async def _round_trip(self, venue: Venue, call: Call) -> Reply:
        await pause(self._one_way_seconds)
        if "unreachable" in venue.faults.standing:
            return Reply(fate="cut")
        reply = await self._dispatchers[venue].answer(call)
        await pause(self._one_way_seconds)
        return reply

    def _response(self, venue: Venue, call: Call, body: object) -> web.Response:
        headers = {**call.headers, "Date": _date(venue)}
        content_type = "text/html" if body is payloads.HTML_PAGE else "application/json"
        if isinstance(body, payloads.Bomb):
            body = body.as_gzip()
            headers["Content-Encoding"] = "gzip"
        data = body if isinstance(body, bytes) else payloads.encode(body)
        return web.Response(body=data, status=call.status, headers=headers, content_type=content_type)

    async def _serve_socket(self, venue: Venue, upgrade: Call) -> web.StreamResponse:
        request = upgrade.request
        incoming = web.WebSocketResponse(autoping=False, autoclose=False, compress=not venue.gzips_frames)
        incoming.headers["Date"] = _date(venue)
        connection = request.transport
        if connection is None or connection.is_closing():
            await _until_hung_up()
        await incoming.prepare(request)
        socket = Socket(
            request.path,
            connection,
            self._tasks,
            self._one_way_seconds,
            gzips=venue.gzips_frames,
            deflate=bool(incoming.compress),
        )
        venue.sockets.append(socket)
        venue.site.sockets.count_opened()
        attendant = self._tasks.spawn(venue.attend(socket, upgrade))
        try:
            await self._read_frames(incoming, socket, request)
            await _until_hung_up()
        finally:
            attendant.cancel()
            venue.sockets.remove(socket)
            venue.site.sockets.count_closed()

    async def _read_frames(self, incoming: web.WebSocketResponse, socket: Socket, request: web.BaseRequest) -> None:
        inbound = DelayLine(self._tasks)
        async for message in incoming:
            if message.type is WSMsgType.PING:
                socket.heard_heartbeat()
                inbound.after(self._one_way_seconds, partial(socket.send_frame, PONG, bytes(message.data)))
            elif message.type is WSMsgType.TEXT:
                call = Call(request, message.data.encode(), time.time() + self._one_way_seconds, socket)
                inbound.after(self._one_way_seconds, partial(self._start_answer, call, socket))
            elif message.type is WSMsgType.BINARY:
                socket.close(UNSUPPORTED_DATA, "text frames only")
        inbound.after(self._one_way_seconds, socket.answer_close)

    def _start_answer(self, call: Call, socket: Socket) -> None:
        # Each call has its own task, so that one delayed call does not hold up those behind it.
        self._tasks.spawn(self._answer_frame(call, socket))

    async def _answer_frame(self, call: Call, socket: Socket) -> None:
        venue = self._first_account.account_for(call)
        dispatcher = self._dispatchers[venue]
        if socket.path in venue.serial_socket_paths:
            async with socket.turn:
                reply = await dispatcher.answer(call)
        else:
            reply = await dispatcher.answer(call)

        if reply.fate == "cut":
            socket.cut()
        if reply.body is None:
            return
        if reply.fate == "send":
            socket.send(reply.body)
        elif reply.fate == "send twice":
            socket.send(reply.body)
            socket.send(reply.body)
