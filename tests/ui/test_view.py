"""The incremental parts of the screen, checked against doing the same work from scratch."""

import random
from decimal import Decimal

import pyte
import pytest

from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import Order, State, Update, usual_place
from ordertui.ui import view as view_module
from ordertui.ui.terminal.differ import Differ
from ordertui.ui.view import View


@pytest.mark.parametrize("seed", range(5))
def test_the_view_always_equals_a_fresh_filter_and_sort(seed, monkeypatch):
    monkeypatch.setattr(view_module, "LINGER_SECONDS", 0.0)
    choose, account = random.Random(seed), Account("a", "v", None)
    view, by_size = View(Desk([account], Journal(None)), lambda: None), False
    for step in range(150):
        for _ in range(1500 if step == 75 else choose.choice([1, 1, 20])):
            order = Order(
                id=str(choose.randrange(300 if step < 75 else 3000)),
                family="f",
                market=choose.choice("AB"),
                side=choose.choice(["buy", "sell"]),
                price=Decimal(choose.randrange(1, 9)),
                size=Decimal(choose.randrange(1, 9)),
                state=choose.choice([State.OPEN] * 8 + [State.CANCELLED]),
            )
            account.order_cache.report(order)
            account.order_cache.report(Update(id=str(choose.randrange(300)), family="f", filled=Decimal(step) / 256))
        if choose.random() < 0.2:
            view.set_filter(Filter.parse(choose.choice(["", "market:A", "price>4", "side:buy size<5", "market:C"])))
        if choose.random() < 0.1:
            by_size = choose.random() < 0.5
            view.set_sort((lambda order: order.size) if by_size else None, choose.random() < 0.5)
        view.flush()
        expected = sorted(
            filter(view.filter.predicate(), (row.order for row in account.order_cache.live())),
            key=lambda order: (order.size * by_size, usual_place(order)),
            reverse=view.descending,
        )
        assert [view[index].order for index in range(len(view))] == expected
        assert [view.position(view[index]) for index in range(0, len(view), 37)] == list(range(0, len(view), 37))
        assert (view.shown_live, view.shown_notional) == (len(expected), sum(order.notional for order in expected))


STYLES = [
    "",
    "1",
    "7",
    "31",
    "1;38;5;196;48;5;17",
    "38;5;31;48;5;17",
    "38;2;1;2;3;48;2;4;5;46",
    "38;2;9;2;3;48;2;4;5;46",
    "97;44",
]


@pytest.mark.parametrize("seed", range(5))
def test_a_reduced_frame_draws_the_same_screen_in_fewer_bytes(seed):
    choose, differ = random.Random(seed), Differ()
    full, reduced = pyte.Screen(40, 4), pyte.Screen(40, 4)
    streams = pyte.Stream(full), pyte.Stream(reduced)
    for _ in range(150):
        frame = ""
        for _ in range(choose.randint(1, 3)):
            frame += f"\x1b[{choose.randint(1, 3)};{choose.choice([1, 1, 11])}H"
            for _ in range(choose.randint(1, 4)):
                text, style = choose.choice(["abcd", "abxd", "    ", "a│●d", "a漢d", "éé"]), choose.choice(STYLES)
                frame += f"\x1b[{style}m{text}\x1b[0m" if style else text
            frame += choose.choice(["", "\r\n"])
        streams[0].feed(frame)
        streams[1].feed(differ.reduce(frame))
        assert [[full.buffer[y][x] for x in range(40)] for y in range(4)] == [
            [reduced.buffer[y][x] for x in range(40)] for y in range(4)
        ]
    line = "\x1b[4;1H\x1b[31mthe same long line\x1b[0m"
    differ.reduce(line)
    assert (differ.reduce(line), differ.reduce(line.replace("long", "lung"))) == ("", "\x1b[4;11H\x1b[31mu\x1b[0m")


def test_a_frame_that_was_laid_out_before_the_terminal_shrank_leaves_nothing_behind():
    differ, screen = Differ(), pyte.Screen(4, 2)
    for frame in ("\x1b[2;1Hab  \x1b[5;1Hwxyz", "\x1b[2;1Hcd  "):
        pyte.Stream(screen).feed(differ.reduce(frame, (4, 2)))
    assert screen.display[1] == "cd  "


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_move_beside_a_panel_are_scrolled_to_the_same_screen(seed):
    choose, differs = random.Random(seed), (Differ(), Differ())
    differs[1].may_scroll = True
    screens, sizes = (pyte.Screen(60, 20), pyte.Screen(60, 20)), [0, 0]

    def cells(count):
        words = ("".join(choose.choices("ab  ", k=5)) for _ in range(count))
        return "".join(f"\x1b[{choose.choice([*STYLES[-4:], '7'])}m{word}\x1b[0m" for word in words)

    def looks(cell):
        return (cell.bg,) if cell.data == " " and not cell.reverse else cell

    panel, rows = [cells(2) for _ in range(20)], [cells(10) for _ in range(80)]
    for _ in range(25):
        at, count = choose.randrange(1, 12), choose.randint(1, 4)
        gone = choose.random() < 0.4
        rows[at : at + count * gone] = [cells(10) for _ in range(count * (not gone))]
        panel[choose.randrange(20)] = cells(2)
        frame = "".join(f"\x1b[{y + 1};1H{panel[y]}{rows[y if y < 18 else y - 20]}" for y in range(20))
        for which, (differ, screen) in enumerate(zip(differs, screens, strict=True)):
            pyte.Stream(screen).feed(reduced := differ.reduce(frame, (60, 20)))
            sizes[which] += len(reduced)
        plain, scrolled = ([[looks(each.buffer[y][x]) for x in range(60)] for y in range(20)] for each in screens)
        assert scrolled == plain
    assert sizes[1] < 0.7 * sizes[0]
