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


@dataclass(frozen=True, slots=True)
class Verdict:
    name: str  # the id as the caller wrote it
    order: Order | None
    result: Literal["accepted", "unknown", "finished", "pending", "refused"]
    reason: str | int | None = None

    @property
    def accepted(self) -> bool:
        return self.result == "accepted"


def _covering(faults: list[Fault], order: Order) -> Fault | None:
    return next((fault for fault in faults if fault.covers(order.id)), None)


class Canceller:
    def __init__(self, trader: Trader, faults: Faults, tasks: Tasks, receipt_seconds: float) -> None:
        self._trader, self._book = trader, trader.book
        self._faults = faults
        self._tasks = tasks
        self._receipt_seconds = receipt_seconds

    def cancel(self, call: Call, targets: Sequence[tuple[str, Order | None]]) -> list[Verdict]:
        return self.apply(call, self.judge(call, targets))

    def sweep(self, call: Call, family: str, in_scope: Iterable[Order]) -> list[Verdict]:
        orders = self._book.resting(family) if self._faults.take("overreach", call) else in_scope
        verdicts = self.cancel(call, [(order.id, order) for order in orders])
        return [verdict for verdict in verdicts if verdict.result in ("accepted", "refused")]

    def judge(self, call: Call, targets: Sequence[tuple[str, Order | None]]) -> list[Verdict]:
        """Decide each target's fate, cancelling nothing yet: some venues fail a batch as a whole."""
        ids = [order.id for _, order in targets if order and order.is_open]
        fills, omissions, refusals = (
            self._faults.take_for_orders(name, call, ids) for name in ("fill_first", "omit_ids", "refuse_ids")
        )
        verdicts: list[Verdict] = []
        seen: set[Order] = set()
        for name, order in targets:
            if order is None:
                verdicts.append(Verdict(name, None, "unknown"))
                continue
            if order.is_open and (fill := _covering(fills, order)):
                self._trader.fill(order, min(fill["size"] or order.size, order.remaining), "control")
            if _covering(omissions, order):
                continue
            if not order.is_open or order in seen:
                verdicts.append(self._too_late(call, name, order))
            elif refusal := _covering(refusals, order):
                verdicts.append(Verdict(name, order, "refused", refusal["reason"]))
            else:
                verdicts.append(Verdict(name, order, "pending" if order.cancel_accepted else "accepted"))
                seen.add(order)
        return verdicts

    def _too_late(self, call: Call, name: str, order: Order) -> Verdict:
        """The verdict on an order that had ended before its cancel arrived."""
        refusals = self._faults.take_for_orders("refuse_finished", call, [order.id])
        if refusals:
            return Verdict(name, order, "refused", refusals[0]["reason"])
        return Verdict(name, order, "finished")

    def apply(self, call: Call, verdicts: list[Verdict]) -> list[Verdict]:
        accepted = [verdict.order for verdict in verdicts if verdict.order and verdict.accepted]
        kept = self._faults.take_for_orders("accept_but_keep", call, [order.id for order in accepted])
        leaving = [order for order in accepted if not _covering(kept, order)]
        trailing = self._faults.take_for_orders("fill_after", call, [order.id for order in leaving])
        for order in leaving:
            order.cancel_accepted = True
            if fault := _covering(trailing, order):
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
        if size := min(fault["size"] or order.part_of_remainder(0.5), order.remaining):
            self._book.fill(order, size, "control")
