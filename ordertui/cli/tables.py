"""Orders and positions as aligned text."""

from collections.abc import Sequence
from decimal import Decimal

from ordertui import wording
from ordertui.core.orders.order import Order
from ordertui.core.orders.position import Position
from ordertui.core.text import cell_width, plain

_HEADINGS = ("ACCOUNT", "MARKET", "SIDE", "OUTCOME", "KIND", "PRICE", "LEFT", "SIZE", "UNIT", "STATE", "ID", "")
_POSITION_HEADINGS = (
    "ACCOUNT",
    "MARKET",
    "SIDE",
    "OUTCOME",
    "SIZE",
    "UNIT",
    "NOTIONAL",
    "ENTRY",
    "TO LIQ",
    "STOP SIZE",
    "",
)
_NUMBERS = ("PRICE", "LEFT", "SIZE", "NOTIONAL", "ENTRY", "TO LIQ", "STOP SIZE")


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
    return _table(_HEADINGS, rows)


def position_table(positions: Sequence[tuple[Position, Decimal | None]]) -> list[str]:
    """Each comes with the size that stops protect, if that is known."""
    rows = [
        (
            each.account,
            wording.market(each.market),
            each.side,
            plain(each.outcome_label or ("" if each.outcome is None else f"#{each.outcome}")),
            wording.exact(each.size),
            plain(each.unit or "units"),
            wording.dollars(each.notional),
            wording.positions.entry(each),
            wording.positions.to_liquidation(each),
            "?" if stop_size is None else wording.exact(stop_size),
            plain(each.title or ""),
        )
        for each, stop_size in positions
    ]
    return _table(_POSITION_HEADINGS, rows)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    columns = [
        _aligned(heading, cells) if heading in _NUMBERS else _padded((heading, *cells))
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=False)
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
