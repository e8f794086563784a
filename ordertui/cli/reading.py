"""How a command reads many accounts at once, and what it says while it waits."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import TypeVar

from ordertui.cli import console
from ordertui.core import trace
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.purpose import Purpose, Urgency, current_purpose, set_purpose
from ordertui.core.planning.plan import Request
from ordertui.core.text import duration, some

T = TypeVar("T")

# Seconds between the lines that name slow accounts. A read that is quicker than this shows none.
_WAITING_LINE_SECONDS = 1.0
# Seconds for which a command without `--timeout` waits for rate limits. It is ample for twenty accounts on one.
_LONGEST_WAIT_SECONDS = 900.0
# After a wait of so many seconds, what was read first is old enough to be worth a note.
_NOTABLE_WAIT_SECONDS = 30.0
# Seconds for the replies when prices are read again.
_PRICES_SECONDS = 10.0


@contextlib.contextmanager
def only_reading(timeout: float | None = None) -> Iterator[None]:
    """Keep the reads in this block to the share of a command that only reads, and let them wait for it.

    Args:
        timeout: The value of `--timeout`, if it was given. Waits for a rate limit count against it.
    """
    earlier_purpose = current_purpose()
    waits_until = time.monotonic() + (timeout or _LONGEST_WAIT_SECONDS)
    set_purpose(Purpose(Urgency.QUERY, waits_until=waits_until))
    try:
        yield
    finally:
        set_purpose(earlier_purpose)


async def read_each(accounts: Sequence[Account], read: Callable[[Account], Awaitable[T]]) -> list[T]:
    """Read the accounts at once, and say on a terminal which are keeping the trader waiting."""
    reads = start_each(accounts, read)
    return await wait_aloud(asyncio.gather(*reads.values()), accounts, lambda account: not reads[account].done())


async def wait_for_all(accounts: Sequence[Account], reading: Awaitable[T]) -> T:
    """Wait for one piece of work that reads several accounts, and say on a terminal if a rate limit holds it up."""
    return await wait_aloud(reading, accounts, lambda account: account.rate_limits.cause_of_wait is not None)


def start_each(accounts: Sequence[Account], read: Callable[[Account], Awaitable[T]]) -> dict[Account, asyncio.Task[T]]:
    async def read_in_its_name(account: Account) -> T:
        trace.attribute_to(None, account.name)
        return await read(account)

    return {account: asyncio.create_task(read_in_its_name(account)) for account in accounts}


async def wait_aloud(reading: Awaitable[T], accounts: Sequence[Account], is_slow: Callable[[Account], bool]) -> T:
    """Wait for some reads. Meanwhile, say on a terminal what the slow ones among these accounts are waiting for."""
    task = asyncio.ensure_future(reading)
    while True:
        await asyncio.wait([task], timeout=_WAITING_LINE_SECONDS)
        if task.done():
            return task.result()
        slow_accounts = list(filter(is_slow, accounts))
        if slow_accounts:
            console.progress(_waiting_line(slow_accounts))
        if any(account.rate_limits.cause_of_wait for account in slow_accounts):
            for account in accounts:
                account.rate_limits.command_waited_seconds += _WAITING_LINE_SECONDS


def _waiting_line(accounts: Sequence[Account]) -> str:
    """Rate limits are named first, since a narrow terminal cuts the line short."""
    names_by_cause: dict[str | None, list[str]] = {}
    for account in accounts:
        names_by_cause.setdefault(account.rate_limits.cause_of_wait, []).append(account.name)
    unanswered = names_by_cause.pop(None, [])
    phrases = [f"{cause} ({some(names)})" for cause, names in names_by_cause.items()]
    if unanswered:
        phrases.append(", ".join(unanswered))
    return f"waiting for {' and for '.join(phrases)}"


def notes_on_age(accounts: Sequence[Account]) -> list[str]:
    """A sentence about a long wait for rate limits, if there was one. JSON has it among its warnings."""
    waited = max((account.rate_limits.command_waited_seconds for account in accounts), default=0.0)
    if waited < _NOTABLE_WAIT_SECONDS:
        return []
    return [f"Reading waited {duration(waited)} for rate limits, so some of this may be that old."]


async def renew_prices(request: Request, accounts: Sequence[Account]) -> None:
    """Read again the prices that a filter needs, if they may have grown too old while another account was read."""
    seconds = min(_PRICES_SECONDS, current_purpose().waits_until - time.monotonic())

    async def read(account: Account) -> None:
        if account.adapter is None or account.market_data.price_error:
            return
        with contextlib.suppress(TimeoutError):
            async with account.rate_limits.time_limit(seconds):
                await account.market_data.load_prices()

    if request.scope.needs_prices and seconds > 0:
        await read_each(accounts, read)


def why_prices_lack(request: Request, account: Account) -> str | None:
    """Why a filter on prices cannot judge all of the account's orders, which would then pass for not matching."""
    if not request.scope.needs_prices:
        return None
    return account.market_data.why_orders_lack_prices()
