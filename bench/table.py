"""Loading and closing orders in a running app, until the frame that shows it, beside Textual's DataTable."""

import asyncio
import random
import time
from decimal import Decimal

from textual.app import App
from textual.widgets import DataTable

from bench import report
from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order, State, Update
from ordertui.testing.trader import until
from ordertui.ui.app import DashboardApp
from ordertui.ui.options import Options

SIZE = (160, 45)


def make_orders(number, first=0):
    choose = random.Random(first)
    return [
        Order(
            id=str(2 * 10**18 + index),
            family="orders",
            market=f"M{index % 12}-USD",
            side=("buy", "sell")[index % 5 % 2],
            price=Decimal(choose.randrange(10**5, 10**6)) / 10,
            size=Decimal(choose.randrange(2, 5000)) / 1000,
            client_id=f"grid-{index}",
            created=time.time() - choose.randrange(100, 10**4),
        )
        for index in range(first, first + number)
    ]


def offline_app():
    """The real dashboard, with a book that the benchmark writes to."""
    account = Account("bench", "bench", asyncio.Event().wait)
    return DashboardApp(Desk([account], Journal(None)), Options()), account.order_cache


async def until_painted(app, change, done):
    """Seconds from `change` to the end of the first frame for which `done` holds."""
    painted, display = asyncio.get_running_loop().create_future(), app._display

    def note_frame(screen, frame):
        if frame is not None:
            frame.render_segments(app.console)
            if not painted.done() and done():
                painted.set_result(time.perf_counter())
        display(screen, frame)

    await asyncio.sleep(1.2)
    app._display = note_frame
    began = time.perf_counter()
    change()
    finished = await painted
    del app._display
    return finished - began


def closing(orders):
    """The first row on show, and 99 others."""
    return [min(orders, key=lambda order: (order.market, -order.price)), *random.Random(1).sample(orders, 99)]


async def ours(orders):
    app, book = offline_app()
    async with app.run_test(size=SIZE):
        await until(lambda: app.is_running)
        view = app.dashboard.view
        updates = [Update(id=order.id, family=order.family, state=State.CANCELLED) for order in closing(orders)]
        load = await until_painted(app, lambda: list(map(book.report, orders)), lambda: view.live == len(orders))
        close = await until_painted(app, lambda: list(map(book.report, updates)), lambda: view.live < len(orders))
    await app.desk.close()
    return load, close


async def data_table(orders):
    app, table = App(), DataTable()
    rows = {
        o.id: ("bench", o.market, o.side, o.kind, str(o.price), "+0.1%", str(o.size), "$1,000", "4m", "open")
        for o in orders
    }
    async with app.run_test(size=SIZE):
        await app.mount(table)
        table.add_columns(*"abcdefghij")
        gone = {order.id for order in closing(orders)}
        load = await until_painted(
            app,
            lambda: [table.add_row(*row, key=key) for key, row in rows.items()],
            lambda: not table._require_update_dimensions,
        )
        close = await until_painted(app, lambda: list(map(table.remove_row, gone)), lambda: True)
    return load, close


def run():
    from ordertui.cli.main import tune_interpreter

    tune_interpreter()
    orders = make_orders(10_000)
    runs = [(*asyncio.run(ours(orders)), *asyncio.run(data_table(orders))) for _ in range(3)]
    load, close, their_load, their_close = map(report.median, zip(*runs, strict=True))
    report.faster("Load 10,000 orders", load, their_load, "DataTable", 10)
    report.faster("Then close 100", close, their_close, "DataTable", 50)
