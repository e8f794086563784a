"""Writes the journal. docs/reference/journal.md describes the format."""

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
_INTENT_WAIT_SECONDS = 0.05
# How long a result waits for each sink, and then for the flush. A hung disk must not keep it from the user.
_END_WAIT_SECONDS = 2.0


def who() -> dict[str, str | None]:
    """Who is running this process, on which host, and from where if it is over SSH."""
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "unknown"
    # Either variable starts with the client's address.
    connection = os.environ.get("SSH_CONNECTION") or os.environ.get("SSH_CLIENT") or ""
    fields = connection.split()
    ssh_client = fields[0] if fields else None
    return {"user": user, "host": socket.gethostname(), "ssh_client": ssh_client}


def _account_json(account: Account) -> dict[str, str | None]:
    return {"name": account.name, "venue": account.venue, "queried": account.identity}


def _outcome_json(outcome: Outcome) -> dict[str, Any]:
    return outcome_json(outcome) | {"family": outcome.order.family}


def _term_text(term: Term) -> str:
    # Ids are shaped like keys, so only a search word is taken for a pasted one.
    if term.key == WORD:
        return redact_typed(str(term))
    return redact(str(term))


class Journal:
    """Records what each intervention set out to do and what came of it, in a file, in syslog, or in both.

    A record that cannot be written never stops a cancel. The methods that wait for theirs return what went wrong, as
    a warning for the user, or None.
    """

    def __init__(self, path: Path | None, syslog: str | None = None) -> None:
        self.path = path
        self.own_ids: set[str] = set()
        """The interventions that this process has written about."""
        self._file: FileSink | None = None
        self._sinks: list[Sink] = []
        if path is not None:
            self._file = FileSink(path)
            self._sinks.append(self._file)
        if syslog:
            self._sinks.append(SyslogSink(syslog))
        self._who = who()

    def intent(self, intervention: str, plan: Plan, reason: str | None) -> str | None:
        """Record a plan, before its first request."""
        fields = self._purpose(plan, reason) | {"orders": plan.journalled}
        return self._write_before_sending("intent", intervention, fields)

    def targets(self, intervention: str, account: Account, orders: Sequence[Order]) -> str | None:
        """Record orders that were found after the intent was written."""
        fields = {"accounts": [_account_json(account)], "orders": journalled(orders)}
        return self._write_before_sending("targets", intervention, fields)

    def outcomes(self, intervention: str, accounts: Sequence[AccountResult], outcomes: Sequence[Outcome]) -> None:
        fields = {
            "accounts": [account.to_json() for account in accounts],
            "orders": [_outcome_json(outcome) for outcome in outcomes],
        }
        self._write("outcomes", intervention, fields)

    def hold_start(self, hold: str, plan: Plan, reason: str | None, *, until: float) -> str | None:
        fields = self._purpose(plan, reason) | {"until": utc_text(until), "removed": 0, "filled_first": 0}
        return self._write_before_sending("hold", hold, fields)

    def holding(self, hold: str, plan: Plan, reason: str | None, *, until: float, **figures: object) -> None:
        """Record that a hold is still running. This repeats its first record, so that a reader can start anywhere."""
        fields = self._purpose(plan, reason) | {"until": utc_text(until), **figures}
        self._write("holding", hold, fields)

    def hold_targets(self, hold: str, orders: msgspec.Raw) -> str | None:
        return self._write_before_sending("hold_targets", hold, {"orders": orders})

    def hold_outcomes(self, hold: str, outcomes: Sequence[Outcome]) -> None:
        if outcomes:
            self._write("hold_outcomes", hold, {"orders": [_outcome_json(outcome) for outcome in outcomes]})

    async def end(self, result: Result, *, recovered: bool = False, kind: str = "end") -> str | None:
        """Record a result, and wait until everything so far is written and flushed."""
        fields = {
            "exit": int(result.exit),
            "summary": result.summary,
            "warnings": result.problems,
            "recovered": recovered,
        }
        self._write(kind, result.id, fields)
        for sink in self._sinks:
            if error := await detached(functools.partial(sink.wait, _END_WAIT_SECONDS)):
                return error
        if self._file:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(detached(self._file.sync), _END_WAIT_SECONDS)
        return None

    def close(self) -> None:
        for sink in self._sinks:
            sink.close()

    def _purpose(self, plan: Plan, reason: str | None) -> dict[str, Any]:
        """The fields that say who asked for what, and why."""
        request = plan.request
        if reason:
            reason = redact_typed(reason)
        return {
            **self._who,
            "pid": os.getpid(),
            "action": request.action.value,
            "reason": reason,
            "filter": " ".join(map(_term_text, request.filter.terms)),
            "keep_stops": request.keep_stops,
            "accounts": [_account_json(part.account) for part in plan.parts],
        }

    def _write(self, kind: str, intervention: str, fields: dict[str, Any]) -> None:
        head = {"v": FORMAT_VERSION, "type": kind, "id": intervention, "time": utc_text(time.time())}
        self.own_ids.add(intervention)
        for sink in self._sinks:
            sink.put(head | fields)

    def _write_before_sending(self, kind: str, intervention: str, fields: dict[str, Any]) -> str | None:
        """Write a record, and block briefly until it is in the file. A disk that is already stuck gets no wait."""
        was_stuck = self._file is not None and self._file.stuck
        self._write(kind, intervention, fields)
        if self._file is None:
            return None
        return self._file.wait(0 if was_stuck else _INTENT_WAIT_SECONDS)
