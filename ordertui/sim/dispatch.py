"""The path of every call, on either transport: log it, let faults act on it, and answer it."""

import asyncio
from dataclasses import dataclass
from typing import Any, Literal

from ordertui.sim import payloads
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import Fault
from ordertui.sim.venue import Venue

UPGRADED = 101
"""The HTTP status that turns a connection into a socket."""

_REPLY_REPLACING_FAULTS = ("reset", "server_error", "html", "huge_reply", "deep_reply", "gzip_bomb")


@dataclass(frozen=True, slots=True)
class Reply:
    """The answer to a call, and what the transport is to do with it. "cut" aborts the connection."""

    body: Any = None
    fate: Literal["send", "send twice", "drop", "cut"] = "send"


class Dispatcher:
    """Answers one account's calls, and adds an entry to the log of requests for each."""

    def __init__(self, venue: Venue, log: list[Json]) -> None:
        self._venue = venue
        self._faults = venue.faults
        self._log = log

    async def answer(self, call: Call) -> Reply:
        try:
            handler = self._route(call)
        except (Problem, Refusal) as error:
            entry = self._record(call)
            return Reply(self._refuse(call, error, entry))
        if handler is None:
            return Reply(fate="drop")
        entry = self._record(call)

        if fault := self._faults.take("delay_request", call):
            await asyncio.sleep(fault["seconds"])
        if self._faults.take("drop_request", call):
            return Reply(fate="drop")

        if fault := self._take_replacing_fault(call):
            reply = self._replace_reply(fault, call, handler, entry)
        else:
            reply = Reply(self._run(call, handler, entry))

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
            call.action = "connect"
            call.kind = "connect"
            return self._upgrade
        return self._venue.route_request(call)

    def _upgrade(self, call: Call) -> None:
        if self._faults.take("refuse_sockets", call):
            _, code, _ = self._venue.errors["maintenance"]
            raise Refusal(503, code, "sockets are unavailable")
        self._venue.admit_socket(call)
        call.status = UPGRADED

    def _record(self, call: Call) -> Json:
        """Log the call, and return its entry, which a refusal fills in later."""
        peer = call.request.get_extra_info("peername")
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
            "port": peer[1] if peer else None,
        }
        self._log.append(entry)
        return entry

    def _take_replacing_fault(self, call: Call) -> Fault | None:
        """Take a fault that replaces the venue's answer, if one is due."""
        for name in _REPLY_REPLACING_FAULTS:
            if name == "html" and call.socket:
                # A CDN's error page never comes in a frame.
                continue
            if fault := self._faults.take(name, call):
                return fault
        return None

    def _replace_reply(self, fault: Fault, call: Call, handler: Handler, entry: Json) -> Reply:
        """Return the fault's reply. The call is still carried out, unless the fault says that it is not applied."""
        if fault.options.get("applied", True):
            self._run(call, handler, entry)
        if fault.name == "reset":
            return Reply(fate="cut")
        if fault.name == "server_error":
            return Reply(self._refuse(call, Problem("server_error"), entry))
        if fault.name == "html":
            call.status = fault["status"]
            return Reply(payloads.HTML_PAGE)
        call.status = 200
        return Reply(payloads.oversized(fault.name, fault.options))

    def _run(self, call: Call, handler: Handler, entry: Json) -> Any:
        """Carry out the call, and return the body of its reply or refusal."""
        try:
            self._admit(call)
            try:
                return handler(call)
            finally:
                # This follows a refusal too, because HTX refuses a sweep that finds nothing.
                self._venue.requote(call)
        except (Problem, Refusal) as error:
            return self._refuse(call, error, entry)

    def _admit(self, call: Call) -> None:
        """Raise if the call is turned away before it reaches its handler."""
        if not call.socket:
            self._venue.check_headers(call)
        if call.action != self._venue.status_action and self._faults.take("maintenance", call):
            raise Problem("maintenance")
        if wait := self._faults.rate_limit_wait(call):
            raise Problem("rate_limit", wait=wait)
        if self._faults.take("refuse", call):
            raise Problem("refuse")
        if call.is_write and "read_only_key" in self._faults.standing:
            raise Problem("read_only")

    def _refuse(self, call: Call, error: Problem | Refusal, entry: Json) -> Any:
        """Note the refusal in the call's log entry, and return the body of the reply."""
        if isinstance(error, Problem):
            refusal = self._venue.refusal(error)
            wait = error.wait
        else:
            refusal = error
            wait = 0
        refusal.message = self._venue.say(refusal.message)
        call.status = refusal.status
        if wait > 0 or refusal.limited:
            entry["limited"] = True
            self._venue.site.refused_calls += 1
        entry["error"] = refusal.code
        return self._venue.error_body(call, refusal, wait)
