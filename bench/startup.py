"""From starting the process to its first painted frame."""

import sys

from bench import report
from bench.terminal import COLUMNS, ORDERTUI, Terminal
from bench.venue import simulator

RUNS = 15
EMPTY_APP = [sys.executable, "-c", "from textual.app import App; App().run()"]
BLANK_LINE = b" " * COLUMNS
# The dashboard's last line lists its keys, and this is one of them.
FOOTER_WORD = b"quit"


def time_first_paint(command, marker, **variables):
    with Terminal(command, **variables) as terminal:
        return terminal.time_of(marker) - terminal.started


def run():
    ours = []
    theirs = []
    with simulator(orders=200) as venue:
        command = [ORDERTUI, "--config", venue.config]
        for _ in range(RUNS):
            ours.append(time_first_paint(command, FOOTER_WORD, **venue.environment))
            theirs.append(time_first_paint(EMPTY_APP, BLANK_LINE))
    report.at_most("Start to first paint", report.median(ours), report.median(theirs), "empty Textual app", target=1.5)
