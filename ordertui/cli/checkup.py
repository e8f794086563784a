"""The checks behind `ordertui doctor`."""

import asyncio
import os
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Adapter
from ordertui.core.errors import NotAuthorized, Refused, SecretError, UsageError, explain
from ordertui.core.orders.order import Order, Update
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.core.text import count

_SECONDS = 15.0
_LISTING_SECONDS = 60.0
_NOTABLE_SKEW = 2.0
_NETWORK_FIX = "check the account's URLs, this host's network and HTTPS_PROXY, and the venue's status"
_KEY_FIX = "check that the key belongs to this account and may read and trade from this host's IP"


class Grade(Enum):
    OK = "ok"
    SKIPPED = "--"
    WARNING = "warn"
    FAILED = "FAIL"


@dataclass(frozen=True)
class Finding:
    grade: Grade
    check: str
    text: str
    fix: str | None = None


class _StreamWatcher:
    def __init__(self) -> None:
        self.verdict: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()

    def ready(self) -> None:
        self.limited(None)

    def limited(self, reason: str | None) -> None:
        if not self.verdict.done():
            self.verdict.set_result(reason)

    def report(self, news: Order | Update) -> None: ...

    def recheck(self, family: str, order_id: str) -> None: ...

    def relist(self, family: str) -> None: ...


async def check_account(account: Account, probe: bool) -> list[Finding]:
    incomplete_reason = await fetch_open_orders(account, Request(Action.CANCEL), _LISTING_SECONDS)
    adapter = account.adapter
    if adapter is None:
        # A mistake in the settings or a secret comes with its own fix.
        if isinstance(account.open_error, UsageError):
            return [
                Finding(
                    Grade.FAILED,
                    "secret" if isinstance(account.open_error, SecretError) else "setup",
                    incomplete_reason or "",
                )
            ]
        fix = _KEY_FIX if isinstance(account.open_error, NotAuthorized) else _NETWORK_FIX
        return [Finding(Grade.FAILED, "connect", incomplete_reason or "", fix)]

    secret = "none is set, so it is only watched" if adapter.watch_only else "found and well formed"
    findings = [Finding(Grade.OK, "secret", secret)]
    if incomplete_reason and adapter.round_trip is None:
        return [*findings, Finding(Grade.FAILED, "reachable", incomplete_reason, _NETWORK_FIX)]
    trip = "the venue answers" if adapter.round_trip is None else f"round trip {adapter.round_trip * 1000:.0f} ms"
    rights, stream, held = await asyncio.gather(_rights(account, adapter, probe), _stream(adapter), _positions(account))
    listed = f"{count(sum(1 for _ in account.order_cache.live()), 'open order')} in {adapter.identity}"
    return [
        *findings,
        Finding(Grade.OK, "reachable", trip),
        _clock(adapter.clock_skew),
        rights,
        Finding(Grade.FAILED, "listing", incomplete_reason, _KEY_FIX)
        if incomplete_reason
        else Finding(Grade.OK, "listing", listed),
        stream,
        held,
        *(Finding(Grade.WARNING, "coverage", caveat) for caveat in adapter.caveats),
    ]


def _clock(skew: float | None) -> Finding:
    if skew is None:
        return Finding(Grade.SKIPPED, "clock", "the venue does not give its time")
    if abs(skew) < _NOTABLE_SKEW:
        return Finding(Grade.OK, "clock", f"within {_NOTABLE_SKEW:g}s of the venue")
    text = f"skew: this host is {abs(skew):.0f}s {'behind' if skew > 0 else 'ahead of'} the venue"
    return Finding(Grade.WARNING, "clock", text, "turn on NTP (timedatectl set-ntp true)")


async def _rights(account: Account, adapter: Adapter, probe: bool) -> Finding:
    try:
        async with asyncio.timeout(_SECONDS):
            confirmed = await adapter.check_rights(probe and not account.read_only)
    except Exception as error:
        return Finding(Grade.FAILED, "rights", explain(error), _KEY_FIX if isinstance(error, Refused) else _NETWORK_FIX)
    if confirmed:
        return Finding(Grade.OK, "rights", confirmed)
    if account.read_only:
        return Finding(Grade.SKIPPED, "rights", "not checked: the account is read-only")
    advice = "" if probe else "; `ordertui doctor --probe` sends one for an id that no order has"
    return Finding(Grade.SKIPPED, "rights", f"not checked: only a cancel can show them here{advice}")


async def _positions(account: Account) -> Finding:
    """No cancel needs them, so their lack fails no check."""
    await (position_cache := account.position_cache).load(_SECONDS)
    if doubt := position_cache.doubt:
        return Finding(Grade.WARNING if position_cache.is_available else Grade.SKIPPED, "positions", doubt)
    return Finding(Grade.OK, "positions", count(len(position_cache.positions), "position"))


async def _stream(adapter: Adapter) -> Finding:
    watcher = _StreamWatcher()
    streaming = asyncio.ensure_future(adapter.stream(watcher))
    either: list[asyncio.Future[Any]] = [streaming, watcher.verdict]
    try:
        await asyncio.wait(either, timeout=_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        if watcher.verdict.done():
            limit = watcher.verdict.result()
            return Finding(Grade.WARNING, "stream", limit) if limit else Finding(Grade.OK, "stream", "subscribed")
        error = streaming.exception() if streaming.done() else TimeoutError()
        if error is None:
            return Finding(Grade.SKIPPED, "stream", "the venue has none, so it is polled")
        fix = _KEY_FIX if isinstance(error, NotAuthorized) else "check ws_url, and that WebSockets may leave this host"
        return Finding(Grade.FAILED, "stream", f"{explain(error)}. The account is polled instead", fix)
    finally:
        streaming.cancel()


def check_journal(path: Path | None) -> list[Finding]:
    if path is None:
        return []
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.exists(each))
    if os.access(nearest, os.W_OK) and nearest.is_dir() != (nearest == path):
        return [Finding(Grade.OK, "journal", str(path))]
    return [
        Finding(Grade.FAILED, "journal", f"{path} cannot be written", "set ORDERTUI_STATE_DIR to a writable folder")
    ]
