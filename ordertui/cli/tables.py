"""Orders and positions as aligned text."""

from collections.abc import Sequence

from ordertui import wording
from ordertui.core.orders.order import Order
from ordertui.core.orders.position import Position, Protection
from ordertui.core.text import cell_width, plain

_ORDER_HEADINGS = ("ACCOUNT", "MARKET", "SIDE", "OUTCOME", "KIND", "PRICE", "LEFT", "SIZE", "UNIT", "STATE", "ID", "")
_POSITION_HEADINGS = (
    "ACCOUNT",
    "MARKET",
    "SIDE",
    "OUTCOME",
    "MARGIN",
    "SIZE",
    "UNIT",
    "NOTIONAL",
    "ENTRY",
    "TO LIQ",
    "STOP SIZE",
    "",
)
_NUMBER_HEADINGS = ("PRICE", "LEFT", "SIZE", "NOTIONAL", "ENTRY", "TO LIQ", "STOP SIZE")


def order_table(orders: Sequence[Order], notes: Sequence[str | None] | None = None) -> list[str]:
    """The table's lines. Each order's note, if it has one, takes the place of its detail or title."""
    if not notes:
        notes = [None] * len(orders)
    rows = [_order_row(order, note) for order, note in zip(orders, notes, strict=True)]
    return _table(_ORDER_HEADINGS, rows)


def _order_row(order: Order, note: str | None) -> tuple[str, ...]:
    return (
        order.account or "?",
        wording.market(order.market, shares_title=order.shares_title),
        order.side or "?",
        wording.outcome(order),
        order.kind if order.family else "?",
        wording.level(order),
        wording.left(order),
        wording.exact(order.size),
        wording.unit(order),
        order.state.value,
        plain(order.venue_id),
        plain(note or order.detail or _mark_of(order) or order.title or ""),
    )


def _mark_of(order: Order) -> str | None:
    mark = wording.mark(order)
    return None if mark is None else f"{mark.word} {mark.explanation}"


def position_table(positions: Sequence[tuple[Position, Protection]]) -> list[str]:
    rows = [_position_row(position, protection) for position, protection in positions]
    return _table(_POSITION_HEADINGS, rows)


def _position_row(position: Position, protection: Protection) -> tuple[str, ...]:
    note = wording.positions.stop_remark(protection) or position.title or ""
    return (
        position.account,
        wording.market(position.market, shares_title=position.shares_title),
        position.side,
        _outcome_of(position),
        plain(position.margin_mode or ""),
        wording.exact(position.size),
        plain(position.unit or "units"),
        wording.dollars(position.notional) or "?",
        wording.positions.entry(position),
        wording.positions.to_liquidation(position),
        wording.exact(protection.size) or "?",
        plain(note),
    )


def _outcome_of(position: Position) -> str:
    if position.outcome_label:
        return plain(position.outcome_label)
    if position.outcome is None:
        return ""
    return f"#{position.outcome}"


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay out the rows under their headings. A column with nothing in it is left out."""
    columns = []
    for index, heading in enumerate(headings):
        cells = [row[index] for row in rows]
        if not any(cells):
            continue
        if heading in _NUMBER_HEADINGS:
            columns.append(_number_column(heading, cells))
        else:
            columns.append(_text_column(heading, cells))
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def _text_column(heading: str, cells: Sequence[str]) -> list[str]:
    column = [heading, *cells]
    width = max(map(cell_width, column))
    return [cell + " " * (width - cell_width(cell)) for cell in column]


def _number_column(heading: str, cells: Sequence[str]) -> list[str]:
    numbers = wording.on_the_point(cells)
    width = max(len(heading), len(numbers[0]))
    return [cell.rjust(width) for cell in (heading, *numbers)]
