"""Bytes written to a 160x45 truecolor terminal over SSH."""

from bench import report
from bench.storm import storm
from bench.terminal import dashboard
from bench.venue import simulator
from ordertui.ui.view import LINGER_SECONDS

IDLE_SECONDS = 30
STORM_SECONDS = 20
ORDERS_CHANGED = 5


def measure_idle(terminal):
    """Report and return the bytes a second that an idle dashboard writes."""
    rate = terminal.idle(IDLE_SECONDS) / IDLE_SECONDS
    report.row("Bytes when idle", f"{rate:.0f} B/s", target="at most 300 B/s", met=rate <= 300)
    return rate


def measure_changes(terminal, venue, idle_rate):
    bytes_to_change_row = []
    bytes_to_move_rows = []
    for _ in range(ORDERS_CHANGED):
        order = venue.post("/place", account="htx", market="BTC-USD", price="96000", size="900")
        bytes_to_move_rows.append(terminal.idle(1))

        venue.post("/fill", account="htx", id=order["id"], size="7")
        bytes_to_change_row.append(terminal.idle(0.5))

        venue.post("/cancel", account="htx", id=order["id"])
        bytes_to_change_row.append(terminal.idle(0.5))

        # The cancelled row stays for a while, and what an idle screen writes in that time is not its cost.
        bytes_until_removed = terminal.idle(LINGER_SECONDS + 1)
        bytes_to_move_rows.append(bytes_until_removed - idle_rate * LINGER_SECONDS)

    report_change("one order filled or cancelled", bytes_to_change_row)
    report_change("one row added or removed near the top", bytes_to_move_rows)


def report_change(change, sizes):
    size = report.median(sizes)
    report.row(f"Bytes for {change}", f"{size:,.0f} B", target="at most 2 KB", met=size <= 2000)


def measure_storm():
    with simulator(["synthetix"], 200) as venue, dashboard(venue, SSH_TTY="bench") as terminal, storm(venue):
        worst = max(terminal.idle(1) for _ in range(STORM_SECONDS))
    report.row(
        "Bytes over SSH during the storm, worst second",
        f"{worst / 1000:.1f} KB/s",
        target="at most 20 KB/s",
        met=worst <= 20_000,
    )


def run():
    with simulator(orders=400) as venue, dashboard(venue, SSH_TTY="bench") as terminal:
        idle_rate = measure_idle(terminal)
        measure_changes(terminal, venue, idle_rate)
    measure_storm()
