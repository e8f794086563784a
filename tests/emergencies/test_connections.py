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
from ordertui.core.errors import Unreachable
from ordertui.core.planning.plan import Action, Request
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from ordertui.venues.transport import dialling, proxy
from tests.bridge.rig import bridge_on_this_loop, bridged_account, write_config
from tests.emergencies.conftest import REAL
from tests.support.rig import VENUES, go_warm

NAME = "venue.invalid"
DEAD_ADDRESS = (socket.AF_INET, ("127.0.0.2", 0))
LIVE_ADDRESS = (socket.AF_INET, ("127.0.0.1", 0))
# With uvloop, which ccxt installs, pproxy would find no event loop.
RUN_PPROXY = "import sys; sys.modules['uvloop'] = None; from pproxy.server import main; main()"
PROXY_LOGIN = "me:hunter2hunter"

in_this_process = pytest.mark.skipif(
    REAL, reason="it stands in for the resolver, or for the rule that loopback goes direct"
)


@pytest.fixture
def serve(ordertui, tmp_path, monkeypatch):
    """Starts the simulator over TLS. With `bridged`, its only account is HTX, reached through ccxt."""

    @contextlib.asynccontextmanager
    async def start(bridged=False, **options):
        monkeypatch.setattr(dialling, "_names", {})
        if bridged:
            options["accounts"] = ["htx"]
        async with Simulator(tmp_path / "sim", orders=12, tls=True, **options) as sim:
            if bridged:
                through_ccxt(sim, monkeypatch)
            monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
            monkeypatch.setenv("SSL_CERT_FILE", str(sim.ca_path))
            yield sim

    return start


def through_ccxt(sim, monkeypatch):
    bridge_on_this_loop(monkeypatch)
    write_config(sim.config_path, htx=bridged_account(sim, "htx"))


def resolver(monkeypatch, addresses, seconds=0):
    """Stand in for the resolver, for NAME alone. Returns a list of the look-ups that it gets."""
    real = socket.getaddrinfo
    asked = []

    def look_up(host, port, *arguments, **options):
        if host != NAME:
            assert host in ("127.0.0.1", "localhost")
            return real(host, port, *arguments, **options)
        asked.append(host)
        time.sleep(seconds)
        return [found for address in addresses for found in real(address, port, *arguments, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return asked


async def all_go_live_and_are_killed(sim, tmp_path):
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    try:
        await trader.follow()
        await until(lambda: all(account.state is AccountState.LIVE for account in trader.accounts), 7)
        result = await trader.sweep("")
        assert result.exit == 0
        assert sim.orders(state="open") == []
    finally:
        await trader.desk.close()


@in_this_process
@pytest.mark.parametrize("bridged", [False, True], ids=["native", "ccxt"])
async def test_a_look_up_that_outlasts_the_connect_limit_is_made_once(serve, ordertui, monkeypatch, bridged):
    monkeypatch.setattr(dialling, "CONNECT_SECONDS", 0.75)
    monkeypatch.setattr(dialling, "_RENEW_AFTER_SECONDS", 600)
    asked = resolver(monkeypatch, ["127.0.0.1"], seconds=1)
    async with serve(host=NAME, bridged=bridged) as sim:
        done = await ordertui("kill", "--yes")

        assert done.code == 0
        assert sim.orders(state="open") == []
        assert asked == [NAME]


@in_this_process
async def test_rest_and_sockets_race_past_a_dead_address(serve, monkeypatch, tmp_path):
    resolver(monkeypatch, ["127.0.0.2", "127.0.0.1"])
    loop = asyncio.get_running_loop()
    tried = []
    connect = loop.sock_connect

    async def never_for_the_first(connection, address):
        if address[0] == "127.0.0.2":
            tried.append(address)
            await asyncio.Event().wait()
        await connect(connection, address)

    monkeypatch.setattr(loop, "sock_connect", never_for_the_first)
    # Otherwise the first connection would teach all the others.
    always_dead_first = property(lambda name: [DEAD_ADDRESS, LIVE_ADDRESS], lambda name, new: None)
    monkeypatch.setattr(dialling._Name, "addresses", always_dead_first, raising=False)
    async with serve(host=NAME) as sim:
        await all_go_live_and_are_killed(sim, tmp_path)

        accounts = ("synthetix", "nado", "htx", "predictstreet")
        open_sockets = sum(sim.sockets(account) for account in accounts)
        # Each account has at least one REST connection as well.
        assert len(tried) >= open_sockets + len(accounts)


@pytest.fixture
async def name_dialled_once(monkeypatch):
    """NAME resolves to a dead address and then a live one, and has been dialled."""
    monkeypatch.setattr(dialling, "_names", {})
    resolver(monkeypatch, ["127.0.0.2", "127.0.0.1"])
    with socket.create_server(("127.0.0.1", 0)) as server:
        _, port = server.getsockname()
        connection = await dialling.dial(NAME, port)
        connection.close()


@in_this_process
async def test_the_address_that_answered_comes_first(name_dialled_once):
    assert await dialling.resolve(NAME) == [LIVE_ADDRESS, DEAD_ADDRESS]


@in_this_process
async def test_a_name_that_stops_resolving_keeps_its_addresses(name_dialled_once, monkeypatch):
    def fail(*arguments, **options):
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    with pytest.raises(Unreachable):
        await asyncio.wrap_future(dialling._names[NAME].look_up(unless_within=0))

    assert await dialling.resolve(NAME) == [LIVE_ADDRESS, DEAD_ADDRESS]


@pytest.mark.parametrize("venue", [*VENUES, "ccxt:htx"])
@pytest.mark.parametrize("action", ["kill", "cancel"])
async def test_a_cancel_that_meets_silence_goes_again_on_a_new_connection(rig, tmp_path, venue, action):
    orders = rig.place_many(8, rig.kinds)
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        if "ccxt" in venue:
            await trader.follow()
        else:
            await go_warm(rig, trader)
        rig.inject("silent_connections")
        began = time.time()
        if action == "kill":
            result = await trader.sweep("")
        else:
            result = await trader.cancel(orders)
    finally:
        await trader.desk.close()

    assert result.exit == 0
    assert rig.open_ids() == set()
    # Without the repeat, the first reply is waited for until the 5 s limit.
    assert max(order["closed_at"] for order in rig.orders()) - began < 4


@pytest.mark.parametrize("venue", ["synthetix", "predictstreet"])
async def test_a_slow_reply_is_still_heard_beside_its_repeat(rig, ordertui):
    orders = rig.place_many(4)
    rig.inject("delay_reply", on="sweep", seconds=1.2)
    done = await ordertui("kill", "--json", answer="all")

    assert len(rig.requests("sweep")) >= 2
    assert done.code == 0
    states = {order["id"]: order["state"] for order in done.json["orders"]}
    assert states == dict.fromkeys(orders, "cancelled")


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_a_repeat_never_names_a_client_id(rig, ordertui):
    order = rig.place(client_id="mine")
    rig.inject("delay_reply", on="list", seconds=3.5)
    rig.inject("drop_request")
    done = await ordertui("cancel", "--client-id", "mine", "--yes")

    assert done.code == 0
    first, repeat = rig.writes()
    assert first["params"].get("orderIds") is None
    assert repeat["params"]["orderIds"] == [order]
    # A retry after the 5 s limit would not be a repeat.
    assert repeat["time"] - first["time"] < 4


@pytest.fixture
def dialled(monkeypatch):
    """The port of each connection that is dialled."""
    real = dialling.dial
    ports = []

    async def dial(host, port):
        ports.append(port)
        return await real(host, port)

    monkeypatch.setattr(dialling, "dial", dial)
    return ports


def ports_used_up_to_the_first_cancel(sim):
    ports = set()
    for request in sim.requests:
        ports.add(request["port"])
        if request["kind"] in ("sweep", "cancel"):
            return ports
    pytest.fail("no cancel was sent")


@in_this_process
@pytest.mark.parametrize("venue", VENUES)
async def test_connections_are_open_by_the_time_that_the_secrets_are_read(serve, ordertui, monkeypatch, dialled, venue):
    real = registry.read_secret
    open_by_then = []

    def read_secret(*arguments):
        open_by_then.append(len(dialled))
        return real(*arguments)

    monkeypatch.setattr(registry, "read_secret", read_secret)
    async with serve(accounts=[venue]) as sim:
        done = await ordertui("kill", "--yes")

        assert done.code == 0
        assert sim.orders(state="open") == []
        assert open_by_then[0] >= len(ports_used_up_to_the_first_cancel(sim))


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
        ("SSL_CERT_FILE", b"junk", "SSL_CERT_FILE names {path}, which holds no PEM certificate"),
        ("SSL_CERT_DIR", None, "SSL_CERT_DIR names {path}, which cannot be read"),
        ("SSL_CERT_FILE", trustme.CA().cert_pem.bytes(), "certificate is not trusted"),
    ],
    ids=["missing file", "junk", "missing folder", "another CA"],
)
@pytest.mark.parametrize("bridged", [False, True], ids=["native", "ccxt"])
async def test_trouble_with_certificates_is_named(
    serve, ordertui, monkeypatch, tmp_path, variable, content, message, bridged
):
    async with serve(accounts=["htx"], bridged=bridged) as sim:
        path = tmp_path / "company.pem"
        if content:
            path.write_bytes(content)
        monkeypatch.delenv("SSL_CERT_FILE")
        monkeypatch.setenv(variable, str(path))
        done = await ordertui("list")

        assert done.code == 3
        assert sim.requests == []
        assert message.format(path=path) in done.err


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.asynccontextmanager
async def running_proxy(scheme, authority, folder):
    """Run pproxy, with a certificate from this authority, and give its port."""
    port = free_port()
    certificate = folder / "proxy.pem"
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(certificate)
    protocol = "http+ssl" if scheme == "https" else scheme
    listen = ["-l", f"{protocol}://127.0.0.1:{port}#{PROXY_LOGIN}", "--ssl", certificate]
    block_all_but_localhost = ["-b", "{^(?!localhost$)}"]
    command = [sys.executable, "-u", "-c", RUN_PPROXY, "-v", *listen, *block_all_but_localhost]
    with (folder / "proxy.log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as server:
        try:
            await until(lambda: is_listening(port))
            yield port
        finally:
            server.kill()


def use_proxy(monkeypatch, scheme, port):
    monkeypatch.setenv("HTTPS_PROXY", f"{scheme}://{PROXY_LOGIN}@localhost:{port}")
    monkeypatch.setattr(proxy, "is_loopback", lambda host: False)


@pytest.fixture
async def sim_on_localhost(tmp_path, monkeypatch, bridged):
    """The simulator over TLS. It runs in real time, because a proxy is another process."""
    options = {"accounts": ["htx"]} if bridged else {}
    async with Simulator(tmp_path / "sim", orders=12, tls=True, host="localhost", **options) as sim:
        if bridged:
            through_ccxt(sim, monkeypatch)
        monkeypatch.setenv("SSL_CERT_FILE", str(sim.ca_path))
        yield sim


every_kind_of_proxy = pytest.mark.parametrize(
    ("scheme", "bridged"), [("http", False), ("https", False), ("socks5", False), ("http", True), ("socks5", True)]
)


@in_this_process
@every_kind_of_proxy
async def test_rest_and_sockets_reach_every_venue_through_a_real_proxy(sim_on_localhost, tmp_path, monkeypatch, scheme):
    sim = sim_on_localhost
    authority = trustme.CA()
    sim.ca_path.write_bytes(sim.ca_path.read_bytes() + authority.cert_pem.bytes())

    async with running_proxy(scheme, authority, tmp_path) as port:
        use_proxy(monkeypatch, scheme, port)
        await all_go_live_and_are_killed(sim, tmp_path)


@in_this_process
@every_kind_of_proxy
async def test_a_proxy_that_is_down_is_not_bypassed(sim_on_localhost, tmp_path, monkeypatch, scheme):
    use_proxy(monkeypatch, scheme, free_port())
    trader = Trader(sim_on_localhost.config_path, tmp_path / "journal.jsonl")
    try:
        error = await trader.read()
    finally:
        await trader.desk.close()

    assert "cannot connect" in error
    assert sim_on_localhost.requests == []
