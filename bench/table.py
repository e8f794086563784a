"""Loading and closing orders in a running app, until the frame that shows it, beside Textual's DataTable."""

import asyncio
import random
import time
from decimal import Decimal
from typing import NamedTuple

from textual.app import App
from textual.widgets import DataTable

from bench import report
from bench.terminal import COLUMNS, LINES
from ordertui.cli.main import tune_interpreter
from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order, State, Update
from ordertui.testing.trader import until
from ordertui.ui.app import DashboardApp
from ordertui.ui.options import Options

RUNS = 3
ORDERS = 10_000
ORDERS_CLOSED = 100
MARKETS = 12
# Ids have 19 digits, as they do on real venues.
FIRST_ID = 2 * 10**18
SIDES = ("buy", "sell", "buy", "sell", "buy")
# Earlier work has been painted by then, so that it is not timed with the change.
SETTLE_SECONDS = 1.2


class Times(NamedTuple):
    """The seconds that one table took to show all the orders, and then to show that some have closed."""

    load: float
    close: float


def make_orders():
    randomness = random.Random(0)
    return [
        Order(
            id=str(FIRST_ID + index),
            family="orders",
            market=f"M{index % MARKETS}-USD",
            side=SIDES[index % len(SIDES)],
            price=Decimal(randomness.randrange(100_000, 1_000_000)) / 10,
            size=Decimal(randomness.randrange(2, 5000)) / 1000,
            client_id=f"grid-{index}",
            created=time.time() - randomness.randrange(100, 10_000),
        )
        for index in range(ORDERS)
    ]


def orders_to_close(orders):
    """The order in the first row, so that the screen has to change, and others at random."""
    first_row = min(orders, key=lambda order: (order.market, -order.price))
    others = random.Random(1).sample(orders, ORDERS_CLOSED - 1)
    return [first_row, *others]


async def time_until_painted(app, change, is_done):
    """Seconds from calling `change` to the end of the first frame at which `is_done` returns true."""
    painted = asyncio.get_running_loop().create_future()
    display = app._display

    def display_and_note_time(screen, frame):
        if frame is not None:
            # A headless app would skip the work of turning the frame into text.
            frame.render_segments(app.console)
            if not painted.done() and is_done():
                painted.set_result(time.perf_counter())
        display(screen, frame)

    await asyncio.sleep(SETTLE_SECONDS)
    app._display = display_and_note_time
    started = time.perf_counter()
    change()
    finished = await painted
    del app._display
    return finished - started


async def time_dashboard(orders):
    # The account never connects. The benchmark writes to its order cache instead.
    account = Account("bench", "bench", asyncio.Event().wait)
    app = DashboardApp(Desk([account], Journal(None)), Options())
    cancellations = [
        Update(id=order.id, family=order.family, state=State.CANCELLED) for order in orders_to_close(orders)
    ]

    def load():
        for order in orders:
            account.order_cache.report(order)

    def close():
        for cancellation in cancellations:
            account.order_cache.report(cancellation)

    async with app.run_test(size=(COLUMNS, LINES)):
        await until(lambda: app.is_running)
        view = app.dashboard.view
        load_seconds = await time_until_painted(app, load, is_done=lambda: view.live == len(orders))
        close_seconds = await time_until_painted(app, close, is_done=lambda: view.live < len(orders))
    await app.desk.close()
    return Times(load_seconds, close_seconds)


def cells_of(order):
    return (
        "bench",
        order.market,
        order.side,
        order.kind,
        str(order.price),
        "+0.1%",
        str(order.size),
        "$1,000",
        "4m",
        "open",
    )


async def time_data_table(orders):
    app = App()
    table = DataTable()
    cells_by_id = {order.id: cells_of(order) for order in orders}
    closed_ids = {order.id for order in orders_to_close(orders)}

    def load():
        for order_id, cells in cells_by_id.items():
            table.add_row(*cells, key=order_id)

    def close():
        for order_id in closed_ids:
            table.remove_row(order_id)

    async with app.run_test(size=(COLUMNS, LINES)):
        await app.mount(table)
        table.add_columns(*"abcdefghij")
        load_seconds = await time_until_painted(app, load, is_done=lambda: not table._require_update_dimensions)
        close_seconds = await time_until_painted(app, close, is_done=lambda: True)
    return Times(load_seconds, close_seconds)


def medians(runs):
    load = report.median([times.load for times in runs])
    close = report.median([times.close for times in runs])
    return Times(load, close)


def run():
    tune_interpreter()
    orders = make_orders()
    dashboard_runs = []
    data_table_runs = []
    for _ in range(RUNS):
        dashboard_runs.append(asyncio.run(time_dashboard(orders)))
        data_table_runs.append(asyncio.run(time_data_table(orders)))

    ours = medians(dashboard_runs)
    theirs = medians(data_table_runs)
    report.faster(f"Load {ORDERS:,} orders", ours.load, theirs.load, "DataTable", target=10)
    report.faster(f"Then close {ORDERS_CLOSED}", ours.close, theirs.close, "DataTable", target=50)
