"""Trouble in another account, another process or the host's clock must not hold up a kill, or hide a ban from it."""

import asyncio
import contextlib
import gc
import os
import sqlite3
import time
from unittest import mock

import pytest

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.cancel_queue import CancelQueue
from ordertui.core.accounts.contract import Adapter, Bulk, Call, Family, Reply, Scope
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Order
from ordertui.core.shared_table import SharedTable
from ordertui.core.tasks import Tasks
from ordertui.venues.transport.link import as_they_come
from tests.core.test_host_budgets import Process, after, read

BOOK = Family("book", bulk=Bulk("cancel-all"))
BY_ID = Call(BOOK, (Order(id="1", family="book", market="BTC"),))
GUESS = Call(BOOK, scope=Scope())
HOUR = 3600


class Subaccount(Adapter):
    """An adapter with a limit of its own beside the IP's, and the job that uses its queue."""

    began = 0.0
    attribution = (None, None)
    is_stopped = False

    def __init__(self, per_ip):
        self.per_ip = per_ip
        self.per_address = Budget(100, 60)
        self.sent = []
        self.queue = CancelQueue(self, OrderCache("account", "venue"), Tasks(), None, read_only=False)

    def cost(self, call):
        return [(self.per_ip, 1), (self.per_address, 1)]

    async def cancel(self, call):
        self.sent.append(call)
        return Reply()

    async def list_orders(self, family, markets):
        yield []

    async def look_up(self, family, orders):
        return []

    def wants(self, order):
        return True

    def hear_reply(self, call, result, asked):
        pass


async def test_an_account_that_waits_for_its_own_limit_does_not_stop_anothers_sweep(fast_clock):
    per_ip = Budget(100, 60)
    paused = Subaccount(per_ip)
    healthy = Subaccount(per_ip)
    paused.per_address.pause(20, Urgency.CANCEL)

    paused.queue.submit(paused, [BY_ID])
    healthy.queue.submit(healthy, [GUESS])
    await asyncio.sleep(1)

    assert healthy.sent == [GUESS]


async def test_a_known_order_gets_scarce_room_before_another_accounts_guess(fast_clock):
    per_ip = Budget(1, 5)
    await read(per_ip, 1, Urgency.CANCEL)
    guessing = Subaccount(per_ip)
    knowing = Subaccount(per_ip)

    guessing.queue.submit(guessing, [GUESS])
    knowing.queue.submit(knowing, [BY_ID])
    await asyncio.sleep(7)

    assert (knowing.sent, guessing.sent) == ([BY_ID], [])


async def test_cancels_leave_one_at_a_time_after_a_429_about_any_of_their_limits(fast_clock):
    account = Subaccount(Budget(100, 60))
    account.per_address.trickle.note_refusal(10)

    account.queue.submit(account, [BY_ID, BY_ID, BY_ID])

    assert account.queue.calls_in_flight(account) == [BY_ID]


@pytest.mark.parametrize("can_stand_back", [False, True], ids=["in its line", "in the line behind"])
async def test_a_read_whose_thread_is_blocked_is_passed_over(fast_clock, can_stand_back):
    budget = Budget(100, 2)
    await read(budget, 90, Urgency.FOREGROUND)
    # A coroutine that is started and never resumed is what a blocked event loop leaves in the line.
    with contextlib.closing(read(budget, 10, Urgency.FOREGROUND)) as blocked:
        blocked.send(None)
        began = time.monotonic()
        set_purpose(Purpose(Urgency.FOREGROUND, can_stand_back=can_stand_back))
        async with asyncio.timeout(10), spend((budget, 10)):
            waited = time.monotonic() - began

    assert waited < 4


async def test_a_ban_that_has_ended_does_not_return_when_the_clock_is_set_back(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budget.ban(600)
    await first.budgets.close()
    await asyncio.sleep(HOUR)
    with mock.patch("time.time", return_value=time.time() - HOUR):
        second = await after(first, tmp_path)

        assert second.budget.banned_for == 0


@pytest.mark.parametrize("whose", ["own", "another process's"])
async def test_a_ban_runs_out_while_the_host_sleeps(fast_clock, tmp_path, whose):
    process = Process(tmp_path)
    process.budget.ban(600)
    if whose != "own":
        process = await after(process, tmp_path)

    with mock.patch("time.time", return_value=time.time() + HOUR):
        assert process.budget.delay(1, Urgency.CANCEL) == 0


async def test_a_ban_is_heard_of_while_a_suspended_process_is_writing(tmp_path):
    first = Process(tmp_path)
    second = Process(tmp_path)
    first.budget.ban(600)
    while not first.budgets.path.exists() or first.budgets._is_exchanging:
        await asyncio.sleep(0.01)

    with contextlib.closing(sqlite3.connect(first.budgets.path, isolation_level=None, timeout=30)) as suspended:
        suspended.execute("BEGIN IMMEDIATE")
        second.budget.take(1, Urgency.CANCEL)
        os.utime(first.budgets.path, (0, 0))
        while not second.budgets.sharing_error:
            await second.budgets.catch_up()
            await asyncio.sleep(0.01)

    assert second.budget.banned_for > 500


async def test_an_optional_read_waits_for_a_slow_exchange(tmp_path):
    first = Process(tmp_path)
    await read(first.budget, 50, Urgency.QUERY)
    await first.budgets.close()
    exchange = SharedTable.exchange

    def slow_exchange(table, rows):
        time.sleep(0.4)
        return exchange(table, rows)

    with mock.patch.object(SharedTable, "exchange", slow_exchange), pytest.raises(TimeoutError):
        await asyncio.wait_for(read(Process(tmp_path).budget, 10, Urgency.QUERY), 0.6)


async def test_a_fractional_weight_does_not_hide_a_ban(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budget.keep_place("read", 0.5, Urgency.FOREGROUND, time.monotonic(), time.monotonic() + 1)
    first.budget.ban(600)

    second = await after(first, tmp_path)

    assert second.budget.banned_for > 500


async def test_a_read_that_fails_after_its_caller_has_left_is_not_logged(fast_clock):
    logged = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: logged.append(context["message"]))

    async def fails_when_stopped():
        try:
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            raise VenueError("the connection was cut") from None

    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(anext(as_they_come([fails_when_stopped()], 1)), 1)
    await asyncio.sleep(1)
    gc.collect()

    assert logged == []
