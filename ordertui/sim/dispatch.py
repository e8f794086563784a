"""The path of every call, on either transport: log it, let faults act on it, and answer it."""

import asyncio
from dataclasses import dataclass
from typing import Any, Literal

from ordertui.sim import payloads
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import CLASSES
from ordertui.sim.venue import Venue

UPGRADED = 101


@dataclass(frozen=True, slots=True)
class Reply:
    body: Any = None
    fate: Literal["send", "send twice", "drop", "cut"] = "send"


class Dispatcher:
    def __init__(self, venue: Venue, log: list[Json]) -> None:
        self._venue, self._faults = venue, venue.faults
        self._log = log

    async def answer(self, call: Call) -> Reply:
        try:
            handler = self._route(call)
        except (Problem, Refusal) as error:
            return Reply(self._refuse(call, error, self._record(call)))
        if handler is None:
            return Reply(fate="drop")
        entry = self._record(call)
        if fault := self._faults.take("delay_request", call):
            await asyncio.sleep(fault["seconds"])
        if self._faults.take("drop_request", call):
            return Reply(fate="drop")
        reply = self._interfere(call, handler, entry) or Reply(self._run(call, handler, entry))
        if fault := self._faults.take("delay_reply", call):
            await asyncio.sleep(fault["seconds"])
        if self._faults.take("drop_reply", call):
            return Reply(fate="drop")
        if call.socket and reply.fate == "send" and self._faults.take("duplicate_reply", call):
            return Reply(reply.body, "send twice")
        return reply

    def _route(self, call: Call) -> Handler | None:
        if call.socket:
            return self._venue.route_frame(call, call.socket)
        if call.request.path in self._venue.socket_paths:
            call.action = call.kind = "connect"
            return self._upgrade
        return self._venue.route_request(call)

    def _upgrade(self, call: Call) -> None:
        if self._faults.take("refuse_sockets", call):
            raise Refusal(503, self._venue.errors["maintenance"][1], "sockets are unavailable")
        call.status = UPGRADED

    def _record(self, call: Call) -> Json:
        entry = {
            "account": self._venue.account,
            "transport": "ws" if call.socket or call.kind == "connect" else "rest",
            "action": call.action,
            "time": call.arrived,
            "limited": False,
            "kind": call.kind,
            "path": call.request.path,
            "params": call.logged_params(),
            "error": None,
            "port": (call.request.get_extra_info("peername") or (None, None))[1],
        }
        self._log.append(entry)
        return entry

    def _interfere(self, call: Call, handler: Handler, entry: Json) -> Reply | None:
        """The faults that replace the venue's answer, whether or not the call was carried out."""
        for name in ("reset", "server_error", "html", "huge_reply", "deep_reply", "gzip_bomb"):
            if (name == "html" and call.socket) or not (fault := self._faults.take(name, call)):
                continue
            if fault.options.get("applied", True):
                self._run(call, handler, entry)
            if name == "reset":
                return Reply(fate="cut")
            if name == "server_error":
                return Reply(self._refuse(call, Problem("server_error"), entry))
            call.status = fault.options.get("status", 200)
            return Reply(payloads.HTML_PAGE if name == "html" else payloads.oversized(name, fault.options))
        return None

    def _run(self, call: Call, handler: Handler, entry: Json) -> Any:
        try:
            self._admit(call)
            try:
                return handler(call)
            finally:
                # Also after a refusal: on HTX a sweep that finds nothing is one.
                self._venue.requote(call)
        except (Problem, Refusal) as error:
            return self._refuse(call, error, entry)

    def _admit(self, call: Call) -> None:
        if not call.socket:
            self._venue.check_headers(call)
        if call.action != self._venue.status_action and self._faults.take("maintenance", call):
            raise Problem("maintenance")
        if wait := self._faults.rate_limit_wait(call):
            raise Problem("rate_limit", wait=wait)
        if self._faults.take("refuse", call):
            raise Problem("refuse")
        if "read_only_key" in self._faults.standing and call.kind in CLASSES["write"]:
            raise Problem("read_only")

    def _refuse(self, call: Call, error: Problem | Refusal, entry: Json) -> Any:
        refusal, wait = (self._venue.refusal(error), error.wait) if isinstance(error, Problem) else (error, 0)
        refusal.message = self._venue.say(refusal.message)
        call.status = refusal.status
        entry.update(limited=wait > 0, error=refusal.code)
        return self._venue.error_body(call, refusal, wait)
