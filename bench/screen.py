"""From a key, or a change at the venue, to the painted frame."""

import random
import time

from bench import report
from bench.terminal import dashboard
from bench.venue import simulator

CURSOR_MOVES = 200
# The cursor turns round after this many rows, so that the table never scrolls.
MOVES_IN_ONE_DIRECTION = 10
UPDATES = 15
FILTERS = ("market:BTC-USDT side:buy", "eth", "price>100")
FILTER_REPEATS = 3
CURSOR = b">"
CTRL_C = "\x03"


def time_cursor_moves(terminal, samples):
    times = []
    for index in range(samples):
        is_going_down = (index // MOVES_IN_ONE_DIRECTION) % 2 == 0
        key = "j" if is_going_down else "k"
        # The pause varies, so that keys do not fall into step with the dashboard's timers.
        terminal.idle(random.uniform(0.02, 0.05))
        pressed = terminal.press(key)
        times.append(terminal.time_of(CURSOR) - pressed)
    return times


def time_updates(terminal, venue):
    # Its price puts the order at the top of the table, which `g` brings into view.
    order = venue.post("/place", account="synthetix", market="BTC-USDT", price="999999", size="1000")
    terminal.idle(1)
    terminal.press("g")
    times = []
    for _ in range(UPDATES):
        # The fill comes just after a tick of the screen's clock, so that the next frame is this order's.
        terminal.idle(0.2)
        terminal.end_of_next_frame()
        terminal.idle(0.15)

        started = time.time()
        venue.post("/fill", account="synthetix", id=order["id"], size="1")
        times.append(terminal.end_of_next_frame() - started)
    return times


def time_filter_keystrokes(terminal):
    times = []
    for text in FILTERS * FILTER_REPEATS:
        terminal.press("/")
        for character in text:
            terminal.idle(0.05)
            pressed = terminal.press(character)
            times.append(terminal.end_of_next_frame() - pressed)
        terminal.press(CTRL_C)
        terminal.idle(0.2)
    return times


def median_move_and_update(order_count):
    with simulator(["synthetix"], order_count) as venue, dashboard(venue) as terminal:
        move = report.median(time_cursor_moves(terminal, CURSOR_MOVES))
        update = report.median(time_updates(terminal, venue))
    return move, update


def compare_table_sizes():
    small_move, small_update = median_move_and_update(1000)
    large_move, large_update = median_move_and_update(100_000)
    report.at_most("Cursor move at 100,000 orders", large_move, small_move, "at 1,000", target=1.5)
    report.at_most("One order's update at 100,000 orders", large_update, small_update, "at 1,000", target=1.5)


def measure_filtering():
    with simulator(["synthetix"], 10_000) as venue, dashboard(venue) as terminal:
        move = report.median(time_cursor_moves(terminal, CURSOR_MOVES))
        keystrokes = time_filter_keystrokes(terminal)
    report.at_most("Filter keystroke at 10,000 orders", report.median(keystrokes), move, "cursor move", target=3)
    report.row("The same, 90th percentile", f"{report.percentile(keystrokes, 0.9) * 1000:.1f} ms")


def run():
    compare_table_sizes()
    measure_filtering()
