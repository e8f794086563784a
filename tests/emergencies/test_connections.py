"""Slow DNS, dead addresses, silent connections, TLS and proxies."""

import asyncio
import contextlib
import socket
import subprocess
import sys
import time

import pytest
import trustme

from ordertui import registry
from ordertui.core.accounts.account import AccountState
from ordertui.core.planning.plan import Action, Request
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from ordertui.venues.transport import dialling, proxy
from tests.bridge.rig import bridge_on_this_loop, bridged_account, write_config
from tests.emergencies.conftest import REAL
from tests.support.rig import VENUES, go_warm

NAME = "venue.invalid"
in_this_process = pytest.mark.skipif(
    REAL, reason="it stands in for the resolver, or for the rule that loopback goes direct"
)


@pytest.fixture
def serve(ordertui, tmp_path, monkeypatch):
    @contextlib.asynccontextmanager
    async def start(**options):
        monkeypatch.setattr(dialling, "_names", {})
        async with Simulator(tmp_path / "sim", orders=12, tls=True, **options) as sim:
            monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
            monkeypatch.setenv("SSL_CERT_FILE", str(sim.ca_path))
            yield sim

    return start


def through_ccxt(sim, monkeypatch):
    bridge_on_this_loop(monkeypatch)
    write_config(sim.config_path, htx=bridged_account(sim, "htx"))


def resolver(monkeypatch, addresses, seconds=0):
    """Answers for NAME alone, and returns the look-ups that it gets."""
    real, asked = socket.getaddrinfo, []

    def look_up(host, port, *arguments, **options):
        if host != NAME:
            assert host in ("127.0.0.1", "localhost")
            return real(host, port, *arguments, **options)
        asked.append(host)
        time.sleep(seconds)
        return [each for address in addresses for each in real(address, port, *arguments, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return asked


async def all_go_live_and_are_killed(sim, tmp_path):
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    try:
        await trader.follow()
        await until(lambda: all(account.state is AccountState.LIVE for account in trader.accounts), 7)
        assert ((await trader.sweep("")).exit, sim.orders(state="open")) == (0, [])
    finally:
        await trader.desk.close()


@in_this_process
@pytest.mark.parametrize("bridged", [False, True], ids=["native", "ccxt"])
async def test_a_look_up_that_outlasts_the_connect_limit_is_made_once(serve, ordertui, monkeypatch, bridged):
    monkeypatch.setattr(dialling, "CONNECT_SECONDS", 0.75)
    monkeypatch.setattr(dialling, "_RENEW_AFTER", 600)
    asked = resolver(monkeypatch, ["127.0.0.1"], seconds=1)
    async with serve(host=NAME, **{"accounts": ["htx"]} if bridged else {}) as sim:
        if bridged:
            through_ccxt(sim, monkeypatch)
        done = await ordertui("kill", "--yes")
        assert (done.code, sim.orders(state="open"), asked) == (0, [], [NAME])


@in_this_process
async def test_rest_and_sockets_race_past_a_dead_address(serve, monkeypatch, tmp_path):
    resolver(monkeypatch, ["127.0.0.2", "127.0.0.1"])
    loop, tried = asyncio.get_running_loop(), []
    connect = loop.sock_connect

    async def never_for_the_first(connection, address):
        if address[0] == "127.0.0.2":
            tried.append(address)
            await asyncio.Event().wait()
        await connect(connection, address)

    monkeypatch.setattr(loop, "sock_connect", never_for_the_first)
    # Otherwise the first connection would teach all the others.
    monkeypatch.setattr(
        dialling._Name, "addresses", property(lambda name: ADDRESSES, lambda name, new: None), raising=False
    )
    async with serve(host=NAME) as sim:
        await all_go_live_and_are_killed(sim, tmp_path)
        assert len(tried) >= sum(map(sim.sockets, ("synthetix", "nado", "htx", "predictstreet"))) + 4


ADDRESSES = [(socket.AF_INET, ("127.0.0.2", 0)), (socket.AF_INET, ("127.0.0.1", 0))]


@in_this_process
async def test_a_name_that_stops_resolving_keeps_its_addresses_and_the_one_that_answered_comes_first(monkeypatch):
    monkeypatch.setattr(dialling, "_names", {})
    resolver(monkeypatch, ["127.0.0.2", "127.0.0.1"])
    with socket.create_server(("127.0.0.1", 0)) as server:
        (await dialling.dial(NAME, server.getsockname()[1])).close()

    def fail(*arguments, **options):
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    await asyncio.wait([asyncio.wrap_future(dialling._names[NAME].look_up(unless_within=0))])
    assert await dialling.resolve(NAME) == ADDRESSES[::-1]


@pytest.mark.parametrize("venue", [*VENUES, "ccxt:htx"])
@pytest.mark.parametrize("action", ["kill", "cancel"])
async def test_a_cancel_that_meets_silence_goes_again_on_a_new_connection(rig, tmp_path, venue, action):
    orders = rig.place_many(8, rig.kinds)
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        await (trader.follow() if "ccxt" in venue else go_warm(rig, trader))
        rig.inject("silent_connections")
        began = time.time()
        result = await (trader.sweep("") if action == "kill" else trader.cancel(orders))
    finally:
        await trader.desk.close()
    assert (result.exit, rig.open_ids()) == (0, set())
    # Without the repeat, the first reply is waited for until the 5 s limit.
    assert max(order["closed_at"] for order in rig.orders()) - began < 4


@pytest.mark.parametrize("venue", ["synthetix", "predictstreet"])
async def test_a_slow_reply_is_still_heard_beside_its_repeat(rig, ordertui):
    orders = rig.place_many(4)
    rig.inject("delay_reply", on="sweep", seconds=1.2)
    done = await ordertui("kill", "--json", answer="all")
    assert len(rig.requests("sweep")) >= 2
    assert (done.code, {order["id"]: order["state"] for order in done.json["orders"]}) == (
        0,
        dict.fromkeys(orders, "cancelled"),
    )


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_a_repeat_never_names_a_client_id(rig, ordertui):
    order = rig.place(client_id="mine")
    rig.inject("delay_reply", on="list", seconds=3.5)
    rig.inject("drop_request")
    assert (await ordertui("cancel", "--client-id", "mine", "--yes")).code == 0
    assert [each["params"].get("orderIds") for each in rig.writes()] == [None, [order]]
    assert rig.writes()[1]["time"] - rig.writes()[0]["time"] < 4


@pytest.fixture
def dialled(monkeypatch):
    real, ports = dialling.dial, []

    async def dial(host, port):
        ports.append(port)
        return await real(host, port)

    monkeypatch.setattr(dialling, "dial", dial)
    return ports


@in_this_process
@pytest.mark.parametrize("venue", VENUES)
async def test_connections_are_open_by_the_time_that_the_secrets_are_read(serve, ordertui, monkeypatch, dialled, venue):
    real, open_by_then = registry.read_secret, []

    def read_secret(*arguments):
        open_by_then.append(len(dialled))
        return real(*arguments)

    monkeypatch.setattr(registry, "read_secret", read_secret)
    async with serve(accounts=[venue]) as sim:
        assert ((await ordertui("kill", "--yes")).code, sim.orders(state="open")) == (0, [])
        first_calls = sim.requests[: 1 + [each["kind"] in ("sweep", "cancel") for each in sim.requests].index(True)]
        assert open_by_then[0] >= len({each["port"] for each in first_calls})


@in_this_process
@pytest.mark.parametrize("venue", ["htx", "polymarket"])
async def test_after_idle_minutes_a_kill_waits_for_no_new_connection(rig, trader, dialled):
    rig.place_many(8, rig.kinds)
    await go_warm(rig, trader)
    await asyncio.sleep(130)
    dialled.clear()
    work = trader.desk.start(trader.desk.plan(Request(Action.KILL)))
    await until(rig.writes)
    assert not dialled
    assert (await work.finished).exit == 0


async def test_https_and_wss_work_with_the_ca_that_is_named(serve, tmp_path):
    async with serve() as sim:
        assert "http://" not in sim.config_path.read_text()
        await all_go_live_and_are_killed(sim, tmp_path)


@pytest.mark.parametrize(
    ("variable", "content", "message"),
    [
        ("SSL_CERT_FILE", None, "SSL_CERT_FILE names {path}, which cannot be read: No such file"),
        ("SSL_CERT_FILE", "junk", "SSL_CERT_FILE names {path}, which holds no PEM certificate"),
        ("SSL_CERT_DIR", None, "SSL_CERT_DIR names {path}, which cannot be read"),
        ("SSL_CERT_FILE", "another CA", "certificate is not trusted"),
    ],
)
@pytest.mark.parametrize("bridged", [False, True], ids=["native", "ccxt"])
async def test_trouble_with_certificates_is_named(
    serve, ordertui, monkeypatch, tmp_path, variable, content, message, bridged
):
    async with serve(accounts=["htx"]) as sim:
        if bridged:
            through_ccxt(sim, monkeypatch)
        path = tmp_path / "company.pem"
        if content:
            path.write_bytes(b"junk" if content == "junk" else trustme.CA().cert_pem.bytes())
        monkeypatch.delenv("SSL_CERT_FILE")
        monkeypatch.setenv(variable, str(path))
        done = await ordertui("list")
        assert (done.code, sim.requests) == (3, [])
        assert message.format(path=path) in done.err


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@in_this_process
@pytest.mark.parametrize(
    ("scheme", "bridged"), [("http", False), ("https", False), ("socks5", False), ("http", True), ("socks5", True)]
)
async def test_rest_and_sockets_reach_every_venue_through_a_real_proxy(tmp_path, monkeypatch, scheme, bridged):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    authority, only = trustme.CA(), {"accounts": ["htx"]} if bridged else {}
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(tmp_path / "proxy.pem")
    listen = f"{scheme.replace('https', 'http+ssl')}://127.0.0.1:{port}#me:hunter2hunter"
    # It may connect to this host alone.
    command = [
        sys.executable,
        "-u",
        "-c",
        PROXY,
        "-v",
        "-l",
        listen,
        "--ssl",
        tmp_path / "proxy.pem",
        "-b",
        "{^(?!localhost$)}",
    ]
    with (tmp_path / "proxy.log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as server:
        try:
            async with Simulator(tmp_path / "sim", orders=12, tls=True, host="localhost", **only) as sim:
                if bridged:
                    through_ccxt(sim, monkeypatch)
                sim.ca_path.write_bytes(sim.ca_path.read_bytes() + authority.cert_pem.bytes())
                monkeypatch.setenv("SSL_CERT_FILE", str(sim.ca_path))
                monkeypatch.setenv("HTTPS_PROXY", f"{scheme}://me:hunter2hunter@localhost:{port}")
                monkeypatch.setattr(proxy, "is_loopback", lambda host: False)
                await until(lambda: is_listening(port))
                await all_go_live_and_are_killed(sim, tmp_path)
                server.kill()
                server.wait()
                trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
                assert "cannot connect" in await trader.read()
                await trader.desk.close()
        finally:
            server.kill()


# With uvloop, which ccxt installs, pproxy would find no event loop.
PROXY = "import sys; sys.modules['uvloop'] = None; from pproxy.server import main; main()"
