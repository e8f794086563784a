"""The detail pane: every field of the cursor's order, its timeline, and a ladder of the orders around it."""

import heapq
import itertools
import time
from collections.abc import Callable, Sequence
from decimal import Decimal

from ordertui import wording
from ordertui.core.desk import Desk
from ordertui.core.orders.order import STOP_KINDS, ZERO, Order, is_opaque, utc_text
from ordertui.ui.view import Entry, View
from ordertui.ui.widgets import columns
from ordertui.ui.widgets.lines import Line, Lines, Span, fit, fit_line, rule, wrapped

_LADDER_WIDTH = 36
_FIELDS_WIDTH = 48
_BAR_WIDTH = 8
_LABEL_WIDTH = 9


class Details(Lines):
    def __init__(self, desk: Desk, view: View, cursor: Callable[[], Entry | None], copy_key: str) -> None:
        super().__init__()
        self._desk = desk
        self._view = view
        self._cursor = cursor
        self._copy_key = copy_key

    def draw(self, width: int, height: int) -> Sequence[Line]:
        entry = self._cursor()
        if entry is None:
            return [rule("Details", width), [(" No order is under the cursor.", "muted")]]
        order = entry.order
        names = (order.title, order.market) if is_opaque(order.market) else (order.market, order.title)
        lines: list[Line] = [
            rule(" · ".join(filter(None, (order.account, *names))), width),
            [(" id ", "muted"), (order.venue_id, "text bold"), (f"  {self._copy_key} copies", "muted")],
            *([(" ", "text"), *line] for line in wrapped(order.detail or "", "warning", width - 2)[:2]),
        ]
        rows, left = height - len(lines), width - _LADDER_WIDTH
        fields, timeline = self._fields(order), self._timeline(entry)
        ladder = [[(" Your limit orders here", "muted bold")], *self._ladder(order, rows - 1)]
        if left >= 2 * _FIELDS_WIDTH:
            timeline = [[(" Timeline", "muted bold")], *timeline[1 - rows :]]
            blocks = [(fields, _FIELDS_WIDTH), (timeline, _FIELDS_WIDTH), (ladder, _LADDER_WIDTH)]
        else:
            blocks = [((fields + timeline[-max(1, rows - len(fields)) :])[:rows], left), (ladder, _LADDER_WIDTH)]
        for row in itertools.zip_longest(*(block for block, _ in blocks), fillvalue=()):
            lines.append([s for line, (_, size) in zip(row, blocks, strict=True) for s in fit_line(line, size)])
        return lines

    def _fields(self, order: Order) -> list[Line]:
        distance = columns.away(order, self._desk.accounts[order.account])
        fields = {
            "order": _what_it_is(order),
            "price": _prices(order),
            "size": _size(order),
            "left": _what_is_left(order, distance),
            "trigger": _state_of_trigger(order),
            "takes": _what_goes_with_it(order),
            "client": order.client_id or "none",
            "venue": f"{order.venue} ({order.family})",
            "created": utc_text(order.created) if order.created else "unknown",
        }
        return [
            [(fit(f" {label}", _LABEL_WIDTH), "muted"), (value, "text")] for label, value in fields.items() if value
        ]

    def _timeline(self, entry: Entry) -> list[Line]:
        lines: list[Line] = []
        for index, (when, state, filled) in enumerate(entry.row.timeline):
            words = f"{'' if index else 'first seen '}{state}" + (f", {wording.exact(filled)} filled" if filled else "")
            lines.append([(time.strftime(" %H:%M:%S ", time.gmtime(when)), "muted"), (words, "text")])
        return lines

    def _ladder(self, order: Order, rows: int) -> list[Line]:
        sizes: dict[tuple[Decimal, str], Decimal] = {}
        place = (order.account, order.market, order.outcome, "limit")
        for group in self._view.groups.values():
            sample = group.sample
            if (sample.account, sample.market, sample.outcome, sample.kind) == place and sample.side:
                for each in (entry.order for entry in group.entries if entry.live):
                    if each.price:
                        rung = (each.price, sample.side)
                        sizes[rung] = sizes.get(rung, ZERO) + (each.remaining or ZERO)
        if not sizes:
            is_all_read = self._desk.accounts[order.account].is_fresh
            return [[(" none" if is_all_read else " none known", "muted")]]
        market = self._desk.market_price(order)
        bids, asks = ([price for price, side in sizes if side == wanted] for wanted in ("buy", "sell"))
        centre = market or (max(bids) if bids else min(asks))
        below = heapq.nlargest(rows - 1, (rung for rung in sizes if rung[0] <= centre))
        above = heapq.nsmallest(max((rows - 1) // 2, rows - 1 - len(below)), (r for r in sizes if r[0] > centre))
        rungs = [*reversed(above), *below[: rows - 1 - len(above)]]
        most = max(sizes[rung] for rung in rungs) or 1
        prices = wording.on_the_point([wording.exact(price) for price, _ in rungs])
        amounts = wording.on_the_point([wording.exact(sizes[rung]) for rung in rungs])
        lines: list[Line] = []
        for rung, price, size in zip(rungs, prices, amounts, strict=True):
            here: Span = ("▸" if rung == (order.price, order.side) else " ", "accent bold")
            bar = "█" * max(1, round(sizes[rung] / most * _BAR_WIDTH))
            lines.append([here, (f"{rung[1][0].upper()} {price} ", rung[1]), (f"{size} ", "text"), (bar, rung[1])])
        marker = f"market {wording.exact(market)}" if market else "no market price"
        lines.insert(len(above), [(f" ── {marker} ".ljust(_LADDER_WIDTH - 2, "─"), "muted")])
        return lines


def _what_it_is(order: Order) -> str:
    outcome = order.offset or order.outcome_label
    if order.outcome is not None:
        outcome = f"{wording.outcome(order)} (outcome {order.outcome})"
    words = [(order.side or "?").upper(), outcome, order.kind, order.margin_mode]
    if order.hedge_side and not order.offset:
        words.append(f"on the {order.hedge_side}")
    if order.reduce_only:
        words.append("reduce-only")
    return " ".join(word for word in words if word)


def _prices(order: Order) -> str:
    price = wording.exact(order.price) or "market"
    if order.trigger_price is None:
        return price
    return f"{price}, trigger {wording.exact(order.trigger_price)}"


def _size(order: Order) -> str:
    if order.size is None:
        return "the whole position" if order.closes_position else "unknown"
    size = f"{wording.exact(order.size)} {wording.unit(order)}"
    if order.contract_value:
        size += f" x {wording.dollars(order.contract_value)}"
    return f"{size}, {wording.exact(order.filled)} filled"


def _what_is_left(order: Order, distance: float | None) -> str:
    parts = [f"{wording.left(order)} {wording.unit(order)}".strip(), wording.dollars(order.notional)]
    if distance is not None:
        parts.append(f"{distance:+z.2f}% away")
    return "  ".join(part for part in parts if part)


def _state_of_trigger(order: Order) -> str:
    """Empty for an ordinary order."""
    if order.placed_by_stop:
        return "fired: a stop placed this order"
    if order.kind not in STOP_KINDS or not order.live:
        return ""
    if order.armed is None:
        return "not known to be armed"
    return "armed" if order.armed else "dormant, and protects nothing"


def _what_goes_with_it(order: Order) -> str:
    taken = [ref.venue_id for ref in order.linked]
    if order.carries_stop:
        taken.append("its stop")
    return f"{', '.join(taken)} with it" if taken else ""
