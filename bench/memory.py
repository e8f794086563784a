"""The resident memory of the real dashboard process."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import report
from bench.storm import EVENTS_PER_SECOND
from bench.terminal import dashboard
from bench.venue import simulator

FEW_ORDERS = 1000
MANY_ORDERS = 100_000
EVENTS = 4_000_000
READINGS = 8


def resident_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    kilobytes = re.search(r"VmRSS:\s+(\d+) kB", status)[1]
    return int(kilobytes) * 1024


def dashboard_bytes(order_count):
    with simulator(["synthetix"], order_count) as venue, dashboard(venue) as terminal:
        return resident_bytes(terminal.process)


def measure_each_order():
    with_few = dashboard_bytes(FEW_ORDERS)
    with_many = dashboard_bytes(MANY_ORDERS)
    per_order = (with_many - with_few) / (MANY_ORDERS - FEW_ORDERS)
    report.row("Memory for each order", f"{per_order:,.0f} B", target="at most 2 KB", met=per_order <= 2000)


def measure_growth():
    seconds_per_reading = EVENTS / EVENTS_PER_SECOND / READINGS
    readings = []
    events_sent = 0
    with simulator(["synthetix"], 5000) as venue, dashboard(venue) as terminal, ThreadPoolExecutor() as pool:
        while events_sent < EVENTS:
            storm = pool.submit(
                venue.post, "/storm", account="synthetix", rate=EVENTS_PER_SECOND, seconds=seconds_per_reading
            )
            # A terminal that nobody reads would stop the dashboard's painting.
            while not storm.done():
                terminal.idle(0.5)
            events_sent += storm.result()["events"]
            readings.append(resident_bytes(terminal.process))
    report.flat(f"Memory at each eighth of {events_sent:,} events", readings)


def run():
    measure_each_order()
    measure_growth()
