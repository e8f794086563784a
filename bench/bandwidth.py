"""Bytes written to a 160x45 truecolor terminal over SSH."""

from bench import report
from bench.storm import storm
from bench.terminal import dashboard
from bench.venue import simulator
from ordertui.ui.view import LINGER_SECONDS

IDLE_SECONDS = 30


def run():
    with simulator(orders=400) as venue, dashboard(venue, SSH_TTY="bench") as terminal:
        idle = terminal.idle(IDLE_SECONDS) / IDLE_SECONDS
        report.row("Bytes when idle", f"{idle:.0f} B/s", target="at most 300 B/s", met=idle <= 300)
        changed, moved = [], []
        for _ in range(5):
            order = venue.post("/place", account="htx", market="BTC-USD", price="96000", size="900")
            moved.append(terminal.idle(1))
            venue.post("/fill", account="htx", id=order["id"], size="7")
            changed.append(terminal.idle(0.5))
            venue.post("/cancel", account="htx", id=order["id"])
            changed.append(terminal.idle(0.5))
            moved.append(terminal.idle(LINGER_SECONDS + 1) - idle * LINGER_SECONDS)
    for work, sizes in (("one order filled or cancelled", changed), ("one row added or removed near the top", moved)):
        report.row(
            f"Bytes for {work}",
            f"{report.median(sizes):,.0f} B",
            target="at most 2 KB",
            met=report.median(sizes) <= 2000,
        )

    with simulator(["synthetix"], 200) as venue, dashboard(venue, SSH_TTY="bench") as terminal, storm(venue):
        worst = max(terminal.idle(1) for _ in range(20))
    report.row(
        "Bytes over SSH during the storm, worst second",
        f"{worst / 1000:.1f} KB/s",
        target="at most 20 KB/s",
        met=worst <= 20_000,
    )
