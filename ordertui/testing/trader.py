"""The trader's side of a contract test: a real desk, driven as the dashboard and command line drive it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection
from pathlib import Path

import pytest_asyncio

from ordertui import registry
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.host_state import HostState
from ordertui.core.cancel_job import CancelJob
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Result
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import Order
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Plan, Request
from ordertui.settings.config import load_config
from ordertui.testing.rig import Rig

# Most conditions hold soon, so `until` checks often at first. After that, checking less often saves CPU time.
QUICK_POLL_SECONDS = 0.02
QUICK_PERIOD_SECONDS = 3
SLOW_POLL_SECONDS = 0.05


async def until(condition: Callable[[], object], seconds: float = 60.0) -> None:
    """Wait until the condition is true, and fail the test if that takes longer than `seconds`."""
    began = time.monotonic()
    while not condition():
        waited = time.monotonic() - began
        if waited > seconds:
            raise AssertionError(f"the condition did not hold within {seconds:g}s")
        await asyncio.sleep(QUICK_POLL_SECONDS if waited < QUICK_PERIOD_SECONDS else SLOW_POLL_SECONDS)


class Trader:
    """A desk with the accounts of a config file: those in `names`, or all of them."""

    def __init__(self, config: Path, journal: Path, names: Collection[str] | None = None) -> None:
        self.warnings: list[str] = []
        host = HostState()
        accounts = registry.make_accounts(load_config(config, registry.installed()), self.warnings.append, host)
        if names is not None:
            accounts = [account for account in accounts if account.name in names]
        self.desk = Desk(accounts, Journal(journal), host=host)
        self.accounts = list(self.desk.accounts.values())

    @property
    def account(self) -> Account:
        return self.accounts[0]

    async def follow(self) -> None:
        """Go live, as the dashboard does."""
        self.desk.follow()
        await until(lambda: all(account.complete for account in self.accounts))

    async def read(self) -> str | None:
        """List once, as the command line does. Returns why the listing is incomplete."""
        incomplete_reasons = await asyncio.gather(
            *(fetch_open_orders(account, Request(Action.CANCEL), 60) for account in self.accounts)
        )
        for reason in incomplete_reasons:
            if reason:
                return reason
        return None

    def orders(self) -> dict[str, Order]:
        return {row.order.id: row.order for account in self.accounts for row in account.order_cache.rows.values()}

    def live_ids(self) -> set[str]:
        return {order.id for order in self.orders().values() if order.live}

    def state(self, order_id: str) -> str | None:
        order = self.orders().get(order_id)
        return order.state.value if order else None

    def plan_cancel(self, ids: Collection[str]) -> Plan:
        rows = [row for account in self.accounts for row in account.order_cache.live() if row.order.id in ids]
        if len(rows) < len(ids):
            raise AssertionError("some of these orders are not in the book")
        return self.desk.plan(Request(Action.CANCEL), rows)

    def start_cancel(self, ids: Collection[str]) -> CancelJob:
        return self.desk.start(self.plan_cancel(ids))

    async def cancel(self, ids: Collection[str]) -> Result:
        return await self.start_cancel(ids).finished

    async def sweep(self, scope: str, *, keep_stops: bool = False) -> Result:
        """With no scope it is a kill. An account that has not been read is read now."""
        action = Action.SWEEP if scope else Action.KILL
        request = Request(action, Filter.parse(scope), keep_stops)
        all_read = all(account.complete for account in self.accounts)
        plan = self.desk.plan(request) if all_read else self.desk.plan_unread(request)
        return await self.desk.start(plan).finished


def states(result: Result) -> dict[str, str]:
    """The state of each order in the result, by its id."""
    return {outcome.order.id: outcome.order.state.value for outcome in result.outcomes}


class WithTrader:
    """Subclasses provide a fixture named `rig`."""

    @pytest_asyncio.fixture
    async def trader(self, rig: Rig, tmp_path: Path) -> AsyncIterator[Trader]:
        trader = Trader(rig.config, tmp_path / "journal.jsonl", [rig.account])
        yield trader
        await trader.desk.close()
