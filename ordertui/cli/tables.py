"""Orders as aligned text."""

from collections.abc import Sequence

from ordertui import wording
from ordertui.core.orders.order import Order
from ordertui.core.text import cell_width, plain

_HEADINGS = ("ACCOUNT", "MARKET", "SIDE", "OUTCOME", "KIND", "PRICE", "LEFT", "SIZE", "UNIT", "STATE", "ID", "")
_NUMBERS = ("PRICE", "LEFT", "SIZE")


def order_table(orders: Sequence[Order], notes: Sequence[str | None] | None = None) -> list[str]:
    rows = [
        (
            order.account or "?",
            wording.market(order.market),
            order.side or "?",
            wording.outcome(order),
            order.kind if order.family else "?",
            wording.level(order),
            wording.exact(order.remaining),
            wording.exact(order.size),
            wording.unit(order),
            order.state.value,
            plain(order.venue_id),
            plain((notes[index] if notes else None) or order.detail or order.title or ""),
        )
        for index, order in enumerate(orders)
    ]
    columns = [
        _aligned(heading, cells) if heading in _NUMBERS else _padded((heading, *cells))
        for heading, cells in zip(_HEADINGS, zip(*rows, strict=True), strict=False)
        if any(cells)
    ]
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _padded(cells: Sequence[str]) -> list[str]:
    width = max(map(cell_width, cells))
    return [cell + " " * (width - cell_width(cell)) for cell in cells]


def _aligned(heading: str, cells: Sequence[str]) -> list[str]:
    numbers = wording.on_the_point(cells)
    width = max(len(heading), len(numbers[0]))
    return [cell.rjust(width) for cell in (heading, *numbers)]
