"""From a key, or a change at the venue, to the painted frame."""

import random
import time

from bench import report
from bench.terminal import dashboard
from bench.venue import simulator

FILTERS = ("market:BTC-USDT side:buy", "eth", "price>100")


def cursor_moves(terminal, samples):
    times = []
    for index in range(samples):
        terminal.idle(random.uniform(0.02, 0.05))
        pressed = terminal.press("jk"[index // 10 % 2])
        times.append(terminal.time_of(b">") - pressed)
    return times


def updates(terminal, venue, samples):
    order = venue.post("/place", account="synthetix", market="BTC-USDT", price="999999", size="1000")
    terminal.idle(1)
    terminal.press("g")
    times = []
    for _ in range(samples):
        # Just after a tick of the clock, so that the next frame is this order's.
        terminal.idle(0.2)
        terminal.end_of_burst()
        terminal.idle(0.15)
        began = time.time()
        venue.post("/fill", account="synthetix", id=order["id"], size="1")
        times.append(terminal.end_of_burst() - began)
    return times


def keystrokes(terminal):
    times = []
    for text in FILTERS * 3:
        terminal.press("/")
        for character in text:
            terminal.idle(0.05)
            pressed = terminal.press(character)
            times.append(terminal.end_of_burst() - pressed)
        terminal.press("\x03")
        terminal.idle(0.2)
    return times


def run():
    moves, changes = {}, {}
    for size in (1000, 100_000):
        with simulator(["synthetix"], size) as venue, dashboard(venue) as terminal:
            moves[size] = report.median(cursor_moves(terminal, 200))
            changes[size] = report.median(updates(terminal, venue, 15))
    report.at_most("Cursor move at 100,000 orders", moves[100_000], moves[1000], "at 1,000", 1.5)
    report.at_most("One order's update at 100,000 orders", changes[100_000], changes[1000], "at 1,000", 1.5)
    with simulator(["synthetix"], 10_000) as venue, dashboard(venue) as terminal:
        move, typed = report.median(cursor_moves(terminal, 200)), keystrokes(terminal)
    report.at_most("Filter keystroke at 10,000 orders", report.median(typed), move, "cursor move", 3)
    report.row("The same, 90th percentile", f"{report.percentile(typed, 0.9) * 1000:.1f} ms")
