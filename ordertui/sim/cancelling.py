"""What a cancel or a sweep does to each order, faults included. Venues only put it into words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from ordertui.sim.book import Order
from ordertui.sim.calls import Call
from ordertui.sim.faults import Fault, Faults
from ordertui.sim.timing import Tasks
from ordertui.sim.trader import Trader

Target = tuple[str, Order | None]
"""An id as the caller wrote it, and the order that it names, if there is one."""


@dataclass(frozen=True, slots=True)
class Verdict:
    """The venue's decision on one target of a cancel."""

    name: str
    """The id as the caller wrote it."""
    order: Order | None
    result: Literal["accepted", "unknown", "finished", "pending", "refused"]
    """An order is "pending" if an earlier cancel was accepted and has yet to close it. Only faults are "refused"."""
    reason: str | int | None = None
    """The error code or message that the fault asked for."""

    @property
    def accepted(self) -> bool:
        return self.result == "accepted"

    def error_code(self, default: int) -> int:
        """Return the reason if it is a number, for venues whose codes are numbers."""
        reason = str(self.reason)
        if reason.isdecimal():
            return int(reason)
        return default


def _covering(faults: list[Fault], order: Order) -> Fault | None:
    """Return the first of the faults that applies to the order."""
    for fault in faults:
        if fault.covers(order.id):
            return fault
    return None


class Canceller:
    """Cancels one account's orders, in two steps: `judge` decides on each target, and `apply` acts on that."""

    def __init__(self, trader: Trader, faults: Faults, tasks: Tasks, receipt_seconds: float) -> None:
        self._trader = trader
        self._book = trader.book
        self._faults = faults
        self._tasks = tasks
        self._receipt_seconds = receipt_seconds

    def cancel(self, call: Call, targets: Sequence[Target]) -> list[Verdict]:
        return self.apply(call, self.judge(call, targets))

    def sweep(self, call: Call, family: str, in_scope: Iterable[Order]) -> list[Verdict]:
        """Cancel in bulk. The caller named no ids, so it hears only of orders that were cancelled or refused."""
        if self._faults.take("overreach", call):
            in_scope = self._book.resting(family)
        verdicts = self.cancel(call, [(order.id, order) for order in in_scope])
        return [verdict for verdict in verdicts if verdict.result in ("accepted", "refused")]

    def judge(self, call: Call, targets: Sequence[Target]) -> list[Verdict]:
        """Decide on each target without cancelling it, since some venues fail a batch as a whole."""
        open_ids = [order.id for _, order in targets if order and order.is_open]
        fills = self._faults.take_for_orders("fill_first", call, open_ids)
        omissions = self._faults.take_for_orders("omit_ids", call, open_ids)
        refusals = self._faults.take_for_orders("refuse_ids", call, open_ids)

        verdicts: list[Verdict] = []
        named_earlier: set[Order] = set()
        for name, order in targets:
            if order is None:
                verdicts.append(Verdict(name, None, "unknown"))
                continue
            self._fill_first(order, fills)
            if _covering(omissions, order):
                continue
            if not order.is_open or order in named_earlier:
                verdicts.append(self._too_late(call, name, order))
            elif refusal := _covering(refusals, order):
                verdicts.append(Verdict(name, order, "refused", refusal["reason"]))
            else:
                verdicts.append(Verdict(name, order, "pending" if order.cancel_accepted else "accepted"))
                named_earlier.add(order)
        return verdicts

    def _fill_first(self, order: Order, faults: list[Fault]) -> None:
        """Let a fill beat the cancel, if one of the faults applies to the order."""
        fault = _covering(faults, order)
        if fault and order.is_open:
            size = fault["size"] or order.size
            self._trader.fill(order, min(size, order.remaining), "control")

    def _too_late(self, call: Call, name: str, order: Order) -> Verdict:
        """Return the verdict on an order that had ended before its cancel arrived."""
        refusals = self._faults.take_for_orders("refuse_finished", call, [order.id])
        if refusals:
            return Verdict(name, order, "refused", refusals[0]["reason"])
        return Verdict(name, order, "finished")

    def apply(self, call: Call, verdicts: list[Verdict]) -> list[Verdict]:
        """Close the orders whose cancels were accepted, and return the same verdicts."""
        accepted = [verdict.order for verdict in verdicts if verdict.order and verdict.accepted]
        keeping = self._faults.take_for_orders("accept_but_keep", call, [order.id for order in accepted])
        leaving = [order for order in accepted if not _covering(keeping, order)]
        late_fills = self._faults.take_for_orders("fill_after", call, [order.id for order in leaving])
        for order in leaving:
            order.cancel_accepted = True
            if fault := _covering(late_fills, order):
                self._tasks.later(fault["seconds"], partial(self._fill_late, order, fault))
        if self._receipt_seconds and leaving:
            self._tasks.later(self._receipt_seconds, partial(self._close, leaving))
        else:
            self._close(leaving)
        return verdicts

    def _close(self, orders: list[Order]) -> None:
        for order in orders:
            self._book.close(order, "cancelled", "request")

    def _fill_late(self, order: Order, fault: Fault) -> None:
        wanted = fault["size"] or order.part_of_remainder(0.5)
        size = min(wanted, order.remaining)
        if size:
            self._book.fill(order, size, "control")
