"""Commands on a host that is short of files, or whose shared state cannot be used."""

import contextlib
import os
import signal
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path

from bench import cold, report
from bench.desks import account_names
from bench.terminal import ORDERTUI, dashboard
from bench.venue import NATIVE_VENUES, of_kind, simulator_behind_link

FILE_LIMIT = 256
ACCOUNTS = {"htx": 6, "nado": 2, "synthetix": 3, "predictstreet": 3, "hyperliquid": 3, "polymarket": 3}
ORDERS_PER_ACCOUNT = 6
RUNS = 7
# Root ignores a file's mode, unless it gives this right up.
_WITHOUT_ROOTS_RIGHTS = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
_WITH_FEW_FILES = ("sh", "-c", f'ulimit -n {FILE_LIMIT} && exec "$@"', "sh", ORDERTUI)
_COMMANDS = (
    ("list",),
    ("positions",),
    ("doctor",),
    ("sweep", "side:buy", "--dry-run"),
    ("cancel", "side:buy", "--yes"),
    ("sweep", "kind:limit", "--yes"),
    ("kill", "--yes", "--hold", "5s"),
    ("kill", "--yes"),
    ("log",),
)


def few_files():
    accounts = [name for venue, count in ACCOUNTS.items() for name in account_names(venue, count)]
    with simulator_behind_link(accounts, ORDERS_PER_ACCOUNT * len(accounts), real_scale=False) as venue:
        # This raises unless every order comes to be shown.
        with dashboard(venue, program=_WITH_FEW_FILES):
            pass
        failed = []
        for arguments in _COMMANDS:
            venue.post("/place", account="htx")
            command = [*_WITH_FEW_FILES, *arguments, "--config", venue.config]
            finished = subprocess.run(command, env=os.environ | venue.environment, capture_output=True)
            if finished.returncode:
                failed.append(f"`{arguments[0]}` exited with {finished.returncode}")
        # The last order came after the last kill.
        if len(venue.orders(state="open")) != 1:
            failed.append("orders were left")
    result = ", ".join(failed) or f"the dashboard and {len(_COMMANDS)} commands worked"
    work = f"{len(accounts)} accounts with `ulimit -n {FILE_LIMIT}`"
    report.row(work, result, target="every command works", met=not failed)


def _table_in(folder):
    (path,) = folder.glob("rate-limits-*")
    return path


@contextlib.contextmanager
def usual(folder):
    yield


@contextlib.contextmanager
def locked(folder):
    with contextlib.closing(sqlite3.connect(_table_in(folder), isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        yield


@contextlib.contextmanager
def damaged(folder):
    for path in (_table_in(folder), *folder.glob("markets/*")):
        path.write_bytes(os.urandom(path.stat().st_size))
    yield


@contextlib.contextmanager
def read_only(folder):
    modes = {path: path.stat().st_mode for path in (folder, *folder.rglob("*"))}
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    try:
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def seconds_to_first_cancel(account, state):
    """From the start of `kill --yes` until its first cancel arrives, after one `list` has filled the state folder."""
    with cold.one_venue(account) as venue, tempfile.TemporaryDirectory() as folder:
        venue.environment["ORDERTUI_STATE_DIR"] = folder
        cold.list_once(venue)
        venue.new_requests()
        command = [*_WITHOUT_ROOTS_RIGHTS, ORDERTUI, "kill", "--yes", "--config", venue.config]
        with state(Path(folder)):
            started = time.time()
            with subprocess.Popen(
                command, env=os.environ | venue.environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as kill:
                for line in kill.stderr:
                    if line.startswith(b"CLEAR"):
                        kill.send_signal(signal.SIGKILL)
        if venue.orders(state="open"):
            raise RuntimeError(f"the kill on {account} left orders")
        return min(request["time"] for request in of_kind(venue.new_requests(), "cancel", "sweep")) - started


def unusable_state():
    names = os.environ.get("VENUES")
    for account in names.split(",") if names else NATIVE_VENUES:
        samples = {state: [] for state in (usual, locked, damaged, read_only)}
        for _ in range(RUNS):
            for state, seconds in samples.items():
                seconds.append(seconds_to_first_cancel(account, state))
        usual_seconds = report.median(samples.pop(usual))
        for state, seconds in samples.items():
            work = f"First cancel on {account} with the shared state {state.__name__.replace('_', '-')}"
            report.at_most(work, report.median(seconds), usual_seconds, "as usual", 1.1)
