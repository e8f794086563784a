"""The checks behind `ordertui doctor`."""

import asyncio
import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.rate_limits import RIGHTS
from ordertui.core.accounts.subaccounts import HasSubaccounts, Subaccount
from ordertui.core.errors import NotAuthorized, RateLimited, Refused, SecretError, UsageError, explain
from ordertui.core.orders.order import Order, Update
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.core.text import count, one_line
from ordertui.settings.config import Config

# The time limit of each check but the listing. Waits for a rate limit count against neither.
_CHECK_SECONDS = 15.0
# A listing may have many pages.
_LISTING_SECONDS = 60.0
# Some venues give their time only to the second, so a smaller skew may not be real.
_NOTABLE_SKEW_SECONDS = 2.0
_NETWORK_FIX = "check the account's URLs, this host's network and HTTPS_PROXY, and the venue's status"
_KEY_FIX = "check that the key belongs to this account and may read and trade from this host's IP"
_BAN_FIX = "wait until then, and slow down the programs that share this host's IP"
_SOCKET_FIX = "check ws_url, and that WebSockets may leave this host"


class Grade(Enum):
    """How a check went. The value is the word that is printed."""

    OK = "ok"
    SKIPPED = "--"
    WARNING = "warn"
    FAILED = "FAIL"


@dataclass(frozen=True)
class Finding:
    """The result of one check."""

    grade: Grade
    check: str
    """The check's name, such as "clock"."""
    text: str
    fix: str | None = None
    """What the trader can do about it, where the text does not say."""
    details: Sequence[str] = ()
    """Lines that go under the text."""


async def check_account(account: Account, probe: bool) -> list[Finding]:
    """Check one account. With `probe`, a cancel is sent for an id that no order can have."""
    listing_error = await fetch_open_orders(account, Request(Action.CANCEL), _LISTING_SECONDS)
    adapter = account.adapter
    if adapter is None:
        return [_why_not_open(account.open_error, listing_error or "")]

    secret = _check_secret(adapter)
    if listing_error and account.rate_limits.banned_for:
        return [secret, Finding(Grade.FAILED, "reachable", listing_error, _BAN_FIX)]
    if listing_error and adapter.round_trip is None:
        return [secret, Finding(Grade.FAILED, "reachable", listing_error, _NETWORK_FIX)]
    reachable = _check_round_trip(adapter.round_trip)
    rights, stream, positions = await asyncio.gather(
        _check_rights(account, adapter, probe), _check_stream(account, adapter), _check_positions(account)
    )
    clock = _check_clock(adapter.clock_skew)
    listing = _check_listing(account, adapter, listing_error)
    coverage = [Finding(Grade.WARNING, "coverage", caveat) for caveat in adapter.caveats]
    return [secret, reachable, clock, rights, listing, stream, positions, *coverage]


def _why_not_open(error: Exception | None, text: str) -> Finding:
    # The message for a mistake in a secret or in the settings has its own fix.
    if isinstance(error, SecretError):
        return Finding(Grade.FAILED, "secret", text)
    if isinstance(error, UsageError):
        return Finding(Grade.FAILED, "setup", text)
    if isinstance(error, RateLimited):
        return Finding(Grade.FAILED, "connect", text, _BAN_FIX)
    fix = _KEY_FIX if isinstance(error, NotAuthorized) else _NETWORK_FIX
    return Finding(Grade.FAILED, "connect", text, fix)


def _check_secret(adapter: Adapter) -> Finding:
    if adapter.watch_only:
        return Finding(Grade.OK, "secret", "none is set, so it is only watched")
    return Finding(Grade.OK, "secret", "found and well formed")


def _check_round_trip(seconds: float | None) -> Finding:
    if seconds is None:
        return Finding(Grade.OK, "reachable", "the venue answers")
    return Finding(Grade.OK, "reachable", f"round trip {seconds * 1000:.0f} ms")


def _check_clock(skew: float | None) -> Finding:
    if skew is None:
        return Finding(Grade.SKIPPED, "clock", "the venue does not give its time")
    if abs(skew) < _NOTABLE_SKEW_SECONDS:
        return Finding(Grade.OK, "clock", f"within {_NOTABLE_SKEW_SECONDS:g}s of the venue")
    direction = "behind" if skew > 0 else "ahead of"
    text = f"skew: this host is {abs(skew):.0f}s {direction} the venue"
    return Finding(Grade.WARNING, "clock", text, "turn on NTP (timedatectl set-ntp true)")


async def _check_rights(account: Account, adapter: Adapter, probe: bool) -> Finding:
    try:
        with account.rate_limits.metering(RIGHTS):
            async with account.rate_limits.time_limit(_CHECK_SECONDS):
                confirmation = await adapter.check_rights(probe and not account.read_only)
    except Exception as error:
        fix = _KEY_FIX if isinstance(error, Refused) else _NETWORK_FIX
        return Finding(Grade.FAILED, "rights", explain(error), fix)
    if confirmation:
        return Finding(Grade.OK, "rights", confirmation)
    if account.read_only:
        return Finding(Grade.SKIPPED, "rights", "not checked: the account is read-only")
    advice = "" if probe else "; `ordertui doctor --probe` sends one for an id that no order has"
    return Finding(Grade.SKIPPED, "rights", f"not checked: only a cancel can show them here{advice}")


def _check_listing(account: Account, adapter: Adapter, error: str | None) -> Finding:
    if error:
        return Finding(Grade.FAILED, "listing", error, _KEY_FIX)
    open_orders = list(account.order_cache.live())
    return Finding(Grade.OK, "listing", f"{count(len(open_orders), 'open order')} in {adapter.identity}")


async def _check_positions(account: Account) -> Finding:
    """No cancel needs positions, so this check never fails."""
    position_cache = account.position_cache
    await position_cache.load(_CHECK_SECONDS)
    if doubt := position_cache.doubt:
        grade = Grade.WARNING if position_cache.is_available else Grade.SKIPPED
        return Finding(grade, "positions", doubt)
    return Finding(Grade.OK, "positions", count(len(position_cache.positions), "position"))


class _SubscriptionFeed:
    """A `Feed` that waits only to hear that the stream has subscribed."""

    def __init__(self) -> None:
        self.subscribed: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        """Its result is why the stream is limited, or None if it carries every change."""

    def ready(self) -> None:
        self.limited(None)

    def limited(self, reason: str | None) -> None:
        if not self.subscribed.done():
            self.subscribed.set_result(reason)

    def report(self, news: Order | Update) -> None: ...

    def recheck(self, family: str, order_id: str) -> None: ...

    def relist(self, family: str) -> None: ...

    def position_changed(self, market: str | None) -> None: ...


async def _check_stream(account: Account, adapter: Adapter) -> Finding:
    feed = _SubscriptionFeed()
    streaming = asyncio.ensure_future(adapter.stream(feed))
    either: list[asyncio.Future[Any]] = [streaming, feed.subscribed]
    try:
        with contextlib.suppress(TimeoutError):
            async with account.rate_limits.time_limit(_CHECK_SECONDS):
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if feed.subscribed.done():
            if limitation := feed.subscribed.result():
                return Finding(Grade.WARNING, "stream", limitation)
            return Finding(Grade.OK, "stream", "subscribed")
        error = streaming.exception() if streaming.done() else TimeoutError()
        if error is None:
            return Finding(Grade.SKIPPED, "stream", "the venue has none, so it is polled")
        fix = _KEY_FIX if isinstance(error, NotAuthorized) else _SOCKET_FIX
        return Finding(Grade.FAILED, "stream", f"{explain(error)}. The account is polled instead", fix)
    finally:
        streaming.cancel()


async def check_subaccounts(accounts: Sequence[Account], config: Config) -> list[Finding]:
    """Name each subaccount of these open accounts that no account in the config reaches."""
    configured = {str(value).lower() for account in config.accounts for value in account.table.values()}
    of_each = await asyncio.gather(*(_check_subaccounts_of(account, configured) for account in accounts))
    # Accounts of one master find the same subaccounts.
    return list(dict.fromkeys(finding for findings in of_each for finding in findings))


async def _check_subaccounts_of(account: Account, configured: set[str]) -> list[Finding]:
    adapter = account.adapter
    if not isinstance(adapter, HasSubaccounts) or account.error:
        return []
    try:
        async with account.rate_limits.time_limit(_CHECK_SECONDS):
            subaccounts = await adapter.subaccounts()
    except Exception as error:
        text = f"the subaccounts of {account.name} could not be read: {explain(error)}"
        return [Finding(Grade.WARNING, "coverage", text)]
    missing = [subaccount for subaccount in subaccounts if subaccount.id.lower() not in configured]
    return [_not_in_the_config(account.venue, subaccount) for subaccount in missing]


def _not_in_the_config(venue: str, subaccount: Subaccount) -> Finding:
    name = one_line(subaccount.name)
    text = f"{venue} subaccount '{name}' is not in the config, so its orders are not shown or cancelled"
    settings = " and ".join(f'{key} = "{value}"' for key, value in subaccount.settings.items())
    return Finding(Grade.WARNING, "coverage", text, f"add an account with {settings}")


def check_journal(path: Path | None) -> list[Finding]:
    if path is None:
        return []
    if _can_be_written(path):
        return [Finding(Grade.OK, "journal", str(path))]
    fix = "set ORDERTUI_STATE_DIR to a writable folder"
    return [Finding(Grade.FAILED, "journal", f"{path} cannot be written", fix)]


def _can_be_written(path: Path) -> bool:
    """Whether the file can be written, or else be made in the nearest folder that exists."""
    if os.path.exists(path):
        return os.access(path, os.W_OK) and not path.is_dir()
    nearest = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    return os.access(nearest, os.W_OK) and nearest.is_dir()
