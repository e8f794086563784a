"""The resident memory of the real dashboard process."""

import re
from pathlib import Path

from bench import report
from bench.storm import RATE
from bench.terminal import dashboard
from bench.venue import simulator

EVENTS, READINGS = 4_000_000, 8


def resident(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+) kB", status)[1]) * 1024


def run():
    from concurrent.futures import ThreadPoolExecutor

    sizes = {}
    for number in (1000, 100_000):
        with simulator(["synthetix"], number) as venue, dashboard(venue) as terminal:
            sizes[number] = resident(terminal.process)
    each = (sizes[100_000] - sizes[1000]) / 99_000
    report.row("Memory for each order", f"{each:,.0f} B", target="at most 2 KB", met=each <= 2000)

    readings, sent = [], 0
    with simulator(["synthetix"], 5000) as venue, dashboard(venue) as terminal, ThreadPoolExecutor() as pool:
        while sent < EVENTS:
            blowing = pool.submit(
                venue.post, "/storm", account="synthetix", rate=RATE, seconds=EVENTS / RATE / READINGS
            )
            while not blowing.done():
                terminal.idle(0.5)
            sent += blowing.result()["events"]
            readings.append(resident(terminal.process))
    report.flat(f"Memory at each eighth of {sent:,} events", readings)
