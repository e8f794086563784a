"""A frozen list of orders inside a dialog."""

from collections.abc import Callable, Sequence

from ordertui.core.orders.order import Order
from ordertui.ui.widgets import columns
from ordertui.ui.widgets.columns import Cell, Cells, Column, Layout
from ordertui.ui.widgets.lines import Line

_MEASURED = 200


class OrderList:
    def __init__(self, orders: Sequence[Order], state: Callable[[int], Cell], shown: Sequence[Column]) -> None:
        self._orders = orders
        self._state = state
        self._layout = Layout(shown)
        self._measured: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self._orders)

    def _cells(self, index: int) -> Cells:
        return columns.cells(self._orders[index], self._state(index))

    def header(self, width: int, first: int) -> Line:
        """Also fits the columns to the rows from `first` on."""
        first = max(0, min(first, len(self) - _MEASURED // 2))
        if self._measured != (width, first):
            self._measured = (width, first)
            self._layout.measure([self._cells(i) for i in range(first, min(len(self), first + _MEASURED))], width)
        return self._layout.header()

    def line(self, index: int) -> Line:
        return self._layout.line(self._cells(index))
