"""Checks beside a preview whether each account's key cannot cancel."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Self

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.reading import read_each
from ordertui.core import trace
from ordertui.core.accounts.account import Account

# Seconds that a dry run waits for the checks once it has read the orders, apart from waits for a rate limit.
_DRY_RUN_SECONDS = 3.0


class KeyChecks:
    """The checks that run during a `with` block. Any that are left at its end are stopped, so none meets a cancel.

    A question never waits for them. If one finds a key that cannot cancel while the question is open, it says so then.
    """

    def __init__(self, accounts: Sequence[Account]) -> None:
        self._accounts = [account for account in accounts if not account.read_only]
        self._checks: dict[Account, asyncio.Task[None]] = {}
        self._open_question: str | None = None

    def __enter__(self) -> Self:
        for account in self._accounts:
            self._checks[account] = account.tasks.spawn(self._check(account))
        return self

    def __exit__(self, *exception: object) -> None:
        for check in self._checks.values():
            check.cancel()

    async def wait(self) -> None:
        """Give the checks of the open accounts a moment to end. One that does not has failed."""
        await read_each([account for account in self._checks if account.adapter], self._wait_for_check)

    async def _wait_for_check(self, account: Account) -> None:
        try:
            async with account.rate_limits.time_limit(_DRY_RUN_SECONDS):
                await asyncio.wait([self._checks[account]])
        except TimeoutError:
            account.rights.failure = "no answer in time"

    async def ask(self, question: str, read_line: Callable[[str], Awaitable[str]]) -> str:
        """Put a question with `read_line`, and put it again below any warning that comes meanwhile."""
        self._open_question = question
        try:
            return await read_line(question)
        finally:
            self._open_question = None

    async def _check(self, account: Account) -> None:
        trace.attribute_to(None, account.name)
        # The preview opens the account. A second try from here would run a secret's command twice.
        await account.switched.wait()
        if account.read_only:
            return  # It has turned out to have no key.
        await account.rights.check()
        if self._open_question is not None:
            for text in wording.rights.cannot_cancel([account]):
                console.say("", f"warning: {text}", self._open_question, end="")
