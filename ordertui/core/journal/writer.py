"""Writes the journal. docs/journal.md describes the format."""

import asyncio
import contextlib
import functools
import getpass
import os
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.result import AccountResult, Result, outcome_json
from ordertui.core.journal.sinks import FileSink, Sink, SyslogSink
from ordertui.core.orders.order import Order, utc_text
from ordertui.core.orders.term import WORD, Term
from ordertui.core.planning.plan import Plan, journalled
from ordertui.core.tasks import detached
from ordertui.core.text import redact, redact_typed

FORMAT_VERSION = 1

# The intent is written before the first request, unless the disk makes a cancel wait this long.
_INTENT_WAIT = 0.05
_END_WAIT = 2.0


def who() -> dict[str, str | None]:
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "unknown"
    ssh = (os.environ.get("SSH_CONNECTION") or os.environ.get("SSH_CLIENT") or "").split()
    return {"user": user, "host": socket.gethostname(), "ssh_client": ssh[0] if ssh else None}


def _account_json(account: Account) -> dict[str, str | None]:
    return {"name": account.name, "venue": account.venue, "queried": account.identity}


def _outcome_json(outcome: Outcome) -> dict[str, Any]:
    return outcome_json(outcome) | {"family": outcome.order.family}


def _term_text(term: Term) -> str:
    # Ids are shaped like keys, so only a search word is taken for a pasted one.
    return (redact_typed if term.key == WORD else redact)(str(term))


class Journal:
    """Methods that return text are reporting that a record could not be written."""

    def __init__(self, path: Path | None, syslog: str | None = None) -> None:
        self.path = path
        self._file = None if path is None else FileSink(path)
        self._sinks: list[Sink] = [sink for sink in (self._file, syslog and SyslogSink(syslog)) if sink]
        self._who = who()
        self.own_ids: set[str] = set()

    def intent(self, intervention: str, plan: Plan, reason: str | None) -> str | None:
        return self._write_first("intent", intervention, self._purpose(plan, reason) | {"orders": plan.journalled})

    def hold_start(self, hold: str, plan: Plan, reason: str | None, *, until: float) -> str | None:
        fields = {"until": utc_text(until), "removed": 0, "filled_first": 0}
        return self._write_first("hold", hold, self._purpose(plan, reason) | fields)

    def holding(self, hold: str, plan: Plan, reason: str | None, *, until: float, **figures: object) -> None:
        """Each of these records repeats the first, so that a reader can start anywhere."""
        self._write("holding", hold, self._purpose(plan, reason) | {"until": utc_text(until), **figures})

    def hold_targets(self, hold: str, orders: msgspec.Raw) -> str | None:
        return self._write_first("hold_targets", hold, {"orders": orders})

    def hold_outcomes(self, hold: str, outcomes: Sequence[Outcome]) -> None:
        if outcomes:
            self._write("hold_outcomes", hold, {"orders": list(map(_outcome_json, outcomes))})

    def _purpose(self, plan: Plan, reason: str | None) -> dict[str, Any]:
        request = plan.request
        return {
            **self._who,
            "pid": os.getpid(),
            "action": request.action.value,
            "reason": reason and redact_typed(reason),
            "filter": " ".join(map(_term_text, request.filter.terms)),
            "keep_stops": request.keep_stops,
            "accounts": [_account_json(part.account) for part in plan.parts],
        }

    def targets(self, intervention: str, account: Account, orders: Sequence[Order]) -> str | None:
        fields = {"accounts": [_account_json(account)], "orders": journalled(orders)}
        return self._write_first("targets", intervention, fields)

    def outcomes(self, intervention: str, accounts: Sequence[AccountResult], outcomes: Sequence[Outcome]) -> None:
        fields = {"accounts": [each.to_json() for each in accounts], "orders": list(map(_outcome_json, outcomes))}
        self._write("outcomes", intervention, fields)

    async def end(self, result: Result, *, recovered: bool = False, kind: str = "end") -> str | None:
        fields = {
            "exit": int(result.exit),
            "summary": result.summary,
            "warnings": result.problems,
            "recovered": recovered,
        }
        self._write(kind, result.id, fields)
        for sink in self._sinks:
            if error := await detached(functools.partial(sink.wait, _END_WAIT)):
                return error
        if self._file:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(detached(self._file.sync), _END_WAIT)
        return None

    def close(self) -> None:
        for sink in self._sinks:
            sink.close()

    def _write(self, kind: str, intervention: str, fields: dict[str, Any]) -> None:
        head = {"v": FORMAT_VERSION, "type": kind, "id": intervention, "time": utc_text(time.time())}
        self.own_ids.add(intervention)
        for sink in self._sinks:
            sink.put(head | fields)

    def _write_first(self, kind: str, intervention: str, fields: dict[str, Any]) -> str | None:
        stuck = self._file is not None and self._file.stuck
        self._write(kind, intervention, fields)
        return self._file.wait(0 if stuck else _INTENT_WAIT) if self._file else None
