"""Usage: python -m bench [PART ...]"""

import compileall
import os
import platform
import sys

from bench import (
    bandwidth,
    busy_desk,
    cancels,
    cold,
    cramped_host,
    hold,
    keep_stops,
    memory,
    pythons,
    report,
    scale,
    screen,
    shortcuts,
    startup,
    storm,
    table,
    warm,
)

PARTS = {
    "cold-kill": cold.kill_each_venue,
    "cold-desk": cold.kill_all_venues,
    "connect": cold.first_connection,
    "pythons": pythons.run,
    "warm-kill": warm.kill,
    "idle-kill": warm.kill_when_idle,
    "cancel": cancels.run,
    "new-orders": scale.new_orders,
    "scale": scale.run,
    "keep-stops": keep_stops.run,
    "busy-desk": busy_desk.beside_readers,
    "beside-a-bot": busy_desk.beside_a_bot,
    "few-files": cramped_host.few_files,
    "shared-state": cramped_host.unusable_state,
    "shortcuts": shortcuts.run,
    "hold": hold.time_on_the_book,
    "hold-memory": hold.memory,
    "start": startup.run,
    "table": table.run,
    "keys": screen.run,
    "storm": storm.run,
    "memory": memory.run,
    "bytes": bandwidth.run,
}


def main():
    names = sys.argv[1:] or list(PARTS)
    unknown = [name for name in names if name not in PARTS]
    if unknown:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")

    # Installed packages come with bytecode, and a checkout may not have it yet.
    compileall.compile_dir("ordertui", quiet=1)

    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()} {platform.system()}\n")
    report.header()
    for name in names:
        PARTS[name]()


if __name__ == "__main__":
    main()
