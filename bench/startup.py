"""From starting the process to its first painted frame."""

import sys

from bench import report
from bench.terminal import ORDERTUI, Terminal
from bench.venue import simulator

EMPTY_APP = "from textual.app import App; App().run()"


def first_paint(command, marker, **variables):
    with Terminal(command, **variables) as terminal:
        return terminal.time_of(marker) - terminal.began


def run():
    with simulator(orders=200) as venue:
        ours = [ORDERTUI, "--config", venue.config]
        runs = [
            (
                first_paint(ours, b"quit", ORDERTUI_STATE_DIR=str(venue.folder)),
                first_paint([sys.executable, "-c", EMPTY_APP], b" " * 160),
            )
            for _ in range(15)
        ]
    report.at_most("Start to first paint", *map(report.median, zip(*runs, strict=True)), "empty Textual app", 1.5)
