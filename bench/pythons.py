"""A cold kill under the newest Python, beside the same kill under the Python that runs the benchmarks.

The other Python is that of `.venv-newest`, which `make newest-job` sets up. To compare another, set OTHER_PYTHON to
the interpreter of a virtual environment that has ordertui. The simulator runs under this Python for both.
"""

import os
import subprocess
import sys

from bench import cold, report
from bench.venue import NATIVE_VENUES

RUNS = 9
TARGET_RATIO = 1.15


def version_of(python):
    command = [python, "-c", "import platform; print(platform.python_version())"]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def kill(python, account):
    with cold.one_venue(account) as venue:
        # An empty value lets Python write bytecode, without which every run would compile the libraries again.
        venue.environment["PYTHONDONTWRITEBYTECODE"] = ""
        # With `-m`, both Pythons run the code in this checkout.
        return cold.kill(venue, program=(python, "-m", "ordertui"))


def median_cpu_seconds(runs):
    return report.median([one_run.cpu_seconds for one_run in runs])


def compare(account, other_python):
    # The first run under each Python writes its bytecode, and is left out.
    kill(sys.executable, account)
    kill(other_python, account)

    usual_runs = []
    other_runs = []
    for _ in range(RUNS):
        usual_runs.append(kill(sys.executable, account))
        other_runs.append(kill(other_python, account))

    work = f"{account} on Python {version_of(other_python)}"
    baseline = f"on {version_of(sys.executable)}"
    report.at_most(
        f"{work}: process start to last call",
        cold.median_seconds(other_runs, "started", "last_call"),
        cold.median_seconds(usual_runs, "started", "last_call"),
        baseline,
        TARGET_RATIO,
    )
    report.at_most(
        f"{work}: CPU time of the whole kill",
        median_cpu_seconds(other_runs),
        median_cpu_seconds(usual_runs),
        baseline,
        TARGET_RATIO,
    )


def run():
    other_python = os.environ.get("OTHER_PYTHON", ".venv-newest/bin/python")
    if not os.path.exists(other_python):
        report.row("Cold kill on another Python", f"not run: there is no {other_python}. Run `make newest-job` first")
        return
    for account in NATIVE_VENUES:
        compare(account, other_python)
