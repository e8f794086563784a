"""A desk of many accounts, under a low limit on open files."""

import subprocess
import sys
import tomllib
import weakref

import pytest

from ordertui import registry
from ordertui.sim import Simulator
from ordertui.venues.transport.connection import Connection
from tests.emergencies.conftest import REAL
from tests.support import terminal

WITH_256_FILES = ("sh", "-c", 'ulimit -n 256 && exec "$@"', "sh")
# A kill on one HTX account would open 40 connections. The other accounts are cheap to simulate.
TWENTY_ACCOUNTS = [f"htx-{number}" for number in range(7)] + [f"predictstreet-{number}" for number in range(13)]
RAISE_LIMIT = """
import resource
from ordertui.venues.transport import open_files
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1000))
open_files.raise_limit()
print(open_files.limit())
"""


async def test_twenty_accounts_are_killed_within_256_files(tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=20, accounts=TWENTY_ACCOUNTS, tls=True) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        monkeypatch.setenv("SSL_CERT_FILE", str(sim.ca_path))

        done = await terminal.ordertui("kill", "--yes", "--verbose", prefix=WITH_256_FILES)

        assert "too many open files" not in done.err.lower()
        assert done.code == 0
        assert sim.orders(state="open") == []


async def test_a_closed_connection_is_freed_without_a_collection():
    connection = Connection("http://127.0.0.1:1", None)
    await connection.aclose()
    reference = weakref.ref(connection)
    del connection

    assert reference() is None


def test_the_soft_limit_is_raised_as_far_as_the_hard_one_allows():
    done = subprocess.run([sys.executable, "-c", RAISE_LIMIT], capture_output=True, text=True, check=True)

    assert done.stdout == "1000\n"


@pytest.mark.skipif(REAL, reason="it watches the registry of this process")
@pytest.mark.parametrize(
    ("arguments", "setting", "opens_ahead"),
    [
        (["list"], "", False),
        (["positions"], "", False),
        (["kill", "--dry-run"], "", False),
        (["kill", "--yes", "--read-only"], "", False),
        (["sweep", "side:buy"], "read_only = true\n", False),
        (["sweep", "side:buy"], "", True),
    ],
)
async def test_connections_are_opened_ahead_only_where_a_cancel_can_follow(
    ordertui, tmp_path, monkeypatch, arguments, setting, opens_ahead
):
    opened_for = set()

    def start_opening(services, most_for_each):
        opened_for.update(service.url for service in services)
        return []

    monkeypatch.setattr(registry, "start_opening", start_opening)
    async with Simulator(tmp_path / "sim", accounts=["synthetix", "predictstreet"]) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        heading = "[accounts.predictstreet]\n"
        sim.config_path.write_text(sim.config_path.read_text().replace(heading, heading + setting))
        url = tomllib.loads(sim.config_path.read_text())["accounts"]["predictstreet"]["rest_url"]

        await ordertui(*arguments, answer="n")

    assert (url in opened_for) == opens_ahead
