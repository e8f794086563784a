"""The four things that a drill proves about an order: it is streamed, listed, cancelled and verified."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from ordertui import wording
from ordertui.cli.checkup import Finding, Grade
from ordertui.cli.drill.new_orders import NewOrders, key_of
from ordertui.core.accounts.account import Account, OpenOrdersSnapshot
from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.cancel_job import CancelJob
from ordertui.core.engine.outcome import Outcome, was_beaten
from ordertui.core.orders.order import Order, State
from ordertui.core.planning.sparing import linked_families
from ordertui.core.tasks import wait_for_event
from ordertui.core.timing import TIMING

# Seconds for which an event may trail the listing that showed its order.
_EVENT_SECONDS = 5.0
# Seconds for which a venue's list may trail its book before that counts as a fault.
_LIST_LAG_SECONDS = 15.0
# Seconds for one listing. Where a rate limit is used up, it waits for the next window.
_LISTING_SECONDS = 60.0
_RELIST_SECONDS = 1.0

_RUN_AGAIN = "run the drill again with a new order, and do not cancel that one yourself"
REPORT_IT = "this may be a fault in ordertui: write a report with `ordertui doctor --report FILE`"
CANCEL_IT_THERE = "cancel the order on the venue's own site, then write a report with `ordertui doctor --report FILE`"


def _family_of(account: Account, order: Order) -> Family:
    return next(family for family in account.families if family.name == order.family)


def has_ended(order: Order) -> bool:
    """Whether the venue has said how the order ended. One that is only missing may be hidden by a faulty list."""
    return not order.live and order.state is not State.CLOSED


async def streamed(account: Account, order: Order, new_orders: NewOrders, stream: Finding) -> Finding:
    """Whether the stream told of the order. `stream` is what the account's checks found out about that stream."""
    is_expected = stream.grade is Grade.OK and _family_of(account, order).streamed
    if is_expected:
        await _wait_for_event_about(order, new_orders)

    streamed_at = new_orders.streamed_at(order)
    if streamed_at is not None:
        return Finding(Grade.OK, "streamed", f"the stream told of it{_delay(account, order, streamed_at)}")
    if new_orders.hinted_at(order) is not None:
        return Finding(Grade.WARNING, "streamed", "the stream told of a change, but did not name this order")
    if is_expected:
        text = "the stream is connected and never told of it, so new orders show late"
        return Finding(Grade.FAILED, "streamed", text, REPORT_IT)
    if stream.grade is Grade.OK:
        return Finding(Grade.SKIPPED, "streamed", "the venue does not stream this kind of order, so it is polled")
    return Finding(stream.grade, "streamed", f"it was found by polling. The stream: {stream.text}", stream.fix)


async def _wait_for_event_about(order: Order, new_orders: NewOrders) -> None:
    deadline = time.monotonic() + _EVENT_SECONDS
    while new_orders.streamed_at(order) is None and time.monotonic() < deadline:
        new_orders.has_news.clear()
        await wait_for_event(new_orders.has_news, deadline - time.monotonic())


def _delay(account: Account, order: Order, heard_at: float) -> str:
    if order.created is None:
        return f" at {time.strftime('%H:%M:%S', time.gmtime(heard_at))}Z"
    # Some venues date an order to the second, so this is rough.
    seconds = max(0.0, heard_at + account.clock_skew(order) - order.created)
    return f" about {seconds:.1f}s after it was placed"


async def listed(account: Account, row: CachedOrder) -> Finding:
    """Whether the venue's list shows the order. A kill relies on that list to say that nothing is left."""
    order = row.order
    began = time.monotonic()
    snapshot = await _list_until(account, order, lambda snapshot: order.id in snapshot.orders or has_ended(row.order))
    if snapshot.error:
        return Finding(Grade.FAILED, "listed", f"the open orders could not be read: {snapshot.error}", REPORT_IT)
    if order.id not in snapshot.orders:
        text = "the venue's list of open orders does not show it, so a kill could miss such an order"
        return Finding(Grade.FAILED, "listed", text, REPORT_IT)
    return Finding(Grade.OK, "listed", f"the venue's list of open orders showed it in {time.monotonic() - began:.2f}s")


async def read_linked_orders(account: Account, order: Order) -> str | None:
    """List the other families that may hold a stop attached to the order. Returns why that failed."""
    names = linked_families(_family_of(account, order), account.families)
    markets = {order.market} if order.market else None
    for family in account.families:
        if family.name not in names or family.name == order.family:
            continue
        try:
            async with asyncio.timeout(_LISTING_SECONDS):
                snapshot = await account.fetch_snapshot(family, markets)
        except TimeoutError:
            return "no answer in time"
        if snapshot.error:
            return snapshot.error
    return None


async def _list_until(
    account: Account, order: Order, is_as_expected: Callable[[OpenOrdersSnapshot], bool]
) -> OpenOrdersSnapshot:
    """List the order's family until the list is as expected, or has had long enough. Returns the last listing."""
    family = _family_of(account, order)
    markets = {order.market} if order.market else None
    deadline = time.monotonic() + _LIST_LAG_SECONDS
    while True:
        try:
            async with asyncio.timeout(_LISTING_SECONDS):
                snapshot = await account.fetch_snapshot(family, markets)
        except TimeoutError as error:
            return OpenOrdersSnapshot(family.name, failure=error)
        if snapshot.error is None and is_as_expected(snapshot):
            return snapshot
        if time.monotonic() > deadline:
            return snapshot
        await asyncio.sleep(_RELIST_SECONDS)


def ended_too_soon(order: Order) -> Finding:
    """For an order that filled, or that someone else cancelled, before the drill's own cancel."""
    if order.filled or order.fired:
        what = "the stop FIRED" if order.fired else f"FILLED FIRST: {wording.exact(order.filled)} filled"
        return Finding(Grade.FAILED, "cancelled", f"not sent: {what}", "check your orders and position on the venue")
    return Finding(Grade.FAILED, "cancelled", f"not sent: the order is {order.state} already", _RUN_AGAIN)


async def with_late_fills(account: Account, outcome: Outcome) -> Outcome:
    """Some venues call an order cancelled, and report a trade of it a moment later. A drill has the time to wait."""
    order = outcome.order
    if order.state is not State.CANCELLED or was_beaten(outcome):
        return outcome
    await asyncio.sleep(TIMING.read_lag_seconds)
    # The job has had the final size already, so a failure here leaves the outcome as a cancel would report it.
    with contextlib.suppress(Exception):
        async with asyncio.timeout(_LIST_LAG_SECONDS):
            await account.look_up(_family_of(account, order), [order])
    row = account.order_cache.rows.get(key_of(order))
    if row is None or row.order.filled <= order.filled:
        return outcome
    return outcome._replace(order=row.order, filled_first=row.order.filled - order.filled)


def cancelled(job: CancelJob, outcome: Outcome, sent_at: float) -> Finding:
    """Whether it was ordertui's cancel that removed the order."""
    order = outcome.order
    if was_beaten(outcome):
        size = wording.exact(outcome.filled_first or order.filled)
        return Finding(Grade.FAILED, "cancelled", f"FILLED FIRST: {size} filled", "check your position on the venue")
    if order.fired:
        text = "the stop FIRED before the cancel, and placed an order"
        return Finding(Grade.FAILED, "cancelled", text, "check your orders and position on the venue")
    if order.live:
        text = f"the order may still be open: {order.detail or order.state}"
        return Finding(Grade.FAILED, "cancelled", text, CANCEL_IT_THERE)

    accepted_at = job.accepted_at(order)
    if accepted_at is None and not has_ended(order):
        text = "the venue accepted no cancel, and does not show the order, which may still be open"
        return Finding(Grade.FAILED, "cancelled", text, CANCEL_IT_THERE)
    if accepted_at is None:
        text = f"the order is {order.state}, but no reply said that ordertui's cancel did it. One may have been lost"
        return Finding(Grade.FAILED, "cancelled", text, _RUN_AGAIN)
    seconds = accepted_at - sent_at
    return Finding(Grade.OK, "cancelled", f"the venue accepted the cancel in {seconds:.2f}s")


async def verified(account: Account, job: CancelJob, outcome: Outcome, sent_at: float) -> Finding:
    """Whether the venue bears its reply out: the order has left the list, nothing filled, and nothing else went."""
    order = outcome.order
    others = [other.order.venue_id for other in job.finished.result().outcomes if key_of(other.order) != key_of(order)]
    if others:
        return Finding(Grade.FAILED, "verified", f"the venue also removed {', '.join(others)}", REPORT_IT)

    snapshot = await _list_until(account, order, lambda snapshot: snapshot.lacks(order))
    if snapshot.error:
        return Finding(Grade.FAILED, "verified", f"the open orders could not be read: {snapshot.error}", REPORT_IT)
    if not snapshot.lacks(order):
        return Finding(Grade.FAILED, "verified", "the venue still lists the order as open", CANCEL_IT_THERE)
    if order.state is not State.CANCELLED or not outcome.fills_checked:
        text = "it has left the list, but the venue has not said that it was cancelled with nothing filled"
        return Finding(Grade.FAILED, "verified", text, f"look at the order on the venue's own site; {REPORT_IT}")
    seconds = time.monotonic() - sent_at
    return Finding(Grade.OK, "verified", f"it had left the list, with no new fill, {seconds:.2f}s after the cancel")
