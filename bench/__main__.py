"""Usage: python -m bench [PART ...]"""

import compileall
import os
import platform
import sys

from bench import bandwidth, cancels, cold, hold, memory, scale, screen, shortcuts, startup, storm, table, warm

PARTS = {
    "cold-kill": cold.kills,
    "cold-desk": cold.kill_all,
    "connect": cold.first_connection,
    "warm-kill": warm.kill,
    "idle-kill": warm.kill_when_idle,
    "cancel": cancels.run,
    "new-orders": scale.new_orders,
    "scale": scale.run,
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

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
# Installed packages come with bytecode, and a checkout may not have it yet.
compileall.compile_dir("ordertui", quiet=1)
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()} {platform.system()}\n")
print("| Work | ordertui | Beside | Ratio | Target | Met |\n|---|---|---|---|---|---|")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
