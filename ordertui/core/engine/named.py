"""Accounts for the ids that a cancel named and that were not among its targets."""

import asyncio
import contextlib
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.result import NOT_FOUND, AccountResult
from ordertui.core.orders.order import ZERO, Order, State, updated
from ordertui.core.orders.term import canonical_id
from ordertui.core.planning.plan import Request


async def trace(
    request: Request, accounts: Sequence[Account], targets: Collection[Order], seconds: float, *, sure: bool
) -> AccountResult:
    """An outcome for each id that is not open, and a note for each that the rest of the filter spares.

    `sure`: the listings were complete and late enough to show any order that is open.
    """
    live = [row.order for account in accounts for row in account.order_cache.live()]
    selects = request.test(accounts)
    spared = [order for order in live if not selects(order)]
    notes = []
    for key in ("id", "client"):
        for name in request.named(key, targets):
            if name not in request.named(key, spared):
                notes.append(f"{name} is open, and was left alone: the rest of the filter spares it")
            elif key == "client":
                notes.append(f"no order with the client id {name} was listed")
    ids = request.named("id", [*targets, *spared])
    found = {canonical_id(order.venue_id): order for order in live}
    unsized: set[str] = set()

    async def ask(account: Account, family: Family) -> None:
        blanks = {canonical_id(name): Order(id=name, family=family.name, market="", kind="other") for name in ids}
        with contextlib.suppress(Exception):
            for update in await (await account.open()).look_up(family, list(blanks.values())):
                order = update if isinstance(update, Order) else updated(blanks[canonical_id(update.id)], update)
                if update.state is not State.CLOSED or update.fired or order.filled:
                    order = replace(order, state=update.state, fired=update.fired, detail=update.detail)
                    found[canonical_id(update.id)] = account.order_cache.labelled(order)
                    if not (isinstance(update, Order) or update.fired or order.filled) and update.filled is None:
                        unsized.add(canonical_id(update.id))

    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await asyncio.gather(*(ask(each, family) for each in accounts if ids for family in each.families))
    all_read = sure and all(account.adapter and not account.error for account in accounts)
    outcomes = [_outcome(name, found.get(canonical_id(name)), all_read) for name in ids]
    # A venue may say how an order ended, and not how much of it filled.
    checked = [o._replace(fills_checked=False) if canonical_id(o.order.id) in unsized else o for o in outcomes]
    return AccountResult({}, checked, notes)


def _outcome(name: str, order: Order | None, all_read: bool) -> Outcome:
    if order is None:
        state, detail = (
            (State.CLOSED, NOT_FOUND) if all_read else (State.UNKNOWN, "it could not be looked for on every account")
        )
        return Outcome(Order(id=name, family="", market="", kind="other", state=state, detail=detail))
    if order.live:
        return Outcome(replace(order, detail="not sent: it was not listed. Run the command again"))
    filled = (order.size or order.filled) if order.state is State.FILLED else ZERO
    detail = order.detail or "it had ended before this command"
    return Outcome(replace(order, detail=detail), filled, fills_checked=order.state is not State.CLOSED or order.fired)
