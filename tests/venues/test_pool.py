"""How accounts share connections and open files."""

import asyncio
import contextlib
import errno
import socket
import time

import pytest

from ordertui.core.accounts.purpose import Delivery, Purpose, Urgency, set_purpose
from ordertui.core.errors import RateLimited, Unreachable
from ordertui.testing.trader import until
from ordertui.venues.transport import dialling, open_files
from ordertui.venues.transport.ahead import Service
from ordertui.venues.transport.allowance import Allowances
from ordertui.venues.transport.http import Http
from ordertui.venues.transport.pool import Pools

# With two accounts, this gives each of them two reads and two cancels at a time.
FEW_FILES = 60
SPARES = 2


class Host:
    """A server that never answers `/hang`, answers `/429` with that, and answers the rest at once."""

    def __init__(self):
        self.url = ""
        self.opened = 0
        self.open = 0
        self.paths = []
        self.dead_connections = 0
        """The first so many connections answer nothing."""

    async def serve(self, reader, writer):
        self.opened += 1
        self.open += 1
        number = self.opened
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                path = head.split()[1].decode()
                self.paths.append(path)
                if path != "/hang" and number > self.dead_connections:
                    status = 429 if path == "/429" else 200
                    writer.write(b"HTTP/1.1 %d Whatever\r\nContent-Length: 2\r\n\r\n{}" % status)
        self.open -= 1
        writer.close()


class Process:
    """The hosts, the clients and the unfinished requests of one test."""

    def __init__(self, stack):
        self._stack = stack
        self._allowances = Allowances()
        self._pools = Pools()

    async def host(self):
        host = Host()
        server = await asyncio.start_server(host.serve, "127.0.0.1", 0)
        self._stack.callback(server.close)
        _, port = server.sockets[0].getsockname()
        host.url = f"http://127.0.0.1:{port}"
        return host

    def account(self, *hosts):
        """Add an account, and return its client for each host."""
        allowance = self._allowances.add([host.url for host in hosts])
        clients = [Http(Service(host.url, SPARES), rate_limit_wait=1) for host in hosts]
        for client in clients:
            client.share_connections(self._pools, allowance, [])
            self._stack.push_async_callback(client.close)
        return clients

    async def start(self, count, request):
        """Start some requests, and wait until they have gone as far as they can."""
        tasks = [asyncio.create_task(request()) for _ in range(count)]
        self._stack.push_async_callback(stop, tasks)
        await settle()
        return tasks


async def stop(tasks):
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def settle():
    """The fast clock moves on only once nothing is left to do."""
    await asyncio.sleep(0.1)


async def seconds_for(request):
    began = time.monotonic()
    await request
    return time.monotonic() - began


async def read_as(urgency, client, path):
    set_purpose(Purpose(urgency))
    return await client.read(path)


@pytest.fixture
def files():
    return FEW_FILES


@pytest.fixture
async def process(fast_clock, monkeypatch, files):
    monkeypatch.setattr(open_files, "unused", lambda: files)
    async with contextlib.AsyncExitStack() as stack:
        yield Process(stack)
    await settle()


@pytest.fixture
async def host(process):
    return await process.host()


@pytest.fixture
def clients(process, host):
    """The clients of two accounts on one host."""
    return [*process.account(host), *process.account(host)]


@pytest.fixture
async def warm_clients(clients, host):
    for client in clients:
        client.keep_spares()
    await until(lambda: host.open == 2 * SPARES)
    await settle()
    return clients


async def test_accounts_on_one_host_share_a_connection(clients, host):
    for client in clients:
        await client.read("/")

    assert host.opened == 1


async def test_a_connection_outlives_the_account_that_opened_it(clients, host):
    first, second = clients
    await first.read("/")
    await first.close()

    await second.read("/")

    assert host.opened == 1


@pytest.mark.parametrize("files", [100_000])
async def test_a_host_is_capped_however_many_files_there_are(process, host):
    clients = [process.account(host)[0] for _ in range(32)]

    await process.start(20, lambda: clients[0].read("/hang"))

    assert host.open == 256 // 32 // 2


@pytest.mark.parametrize("files", [8000])
async def test_ten_accounts_on_a_host_can_each_send_forty_cancels_at_once(process, host):
    clients = [process.account(host)[0] for _ in range(10)]

    await process.start(40, lambda: read_as(Urgency.CANCEL, clients[0], "/hang"))

    assert host.open == 40


async def test_a_cancel_does_not_wait_behind_reads(process, clients):
    client, _ = clients
    await process.start(10, lambda: client.read("/hang"))

    assert await seconds_for(client.write("/", None)) < 1


@pytest.mark.parametrize("request_kind", ["read", "write"])
async def test_one_accounts_hung_requests_do_not_delay_another(process, clients, request_kind):
    hung, healthy = clients
    await process.start(10, lambda: getattr(hung, request_kind)("/hang", None))

    assert await seconds_for(getattr(healthy, request_kind)("/", None)) < 1


async def test_one_hung_host_does_not_delay_the_accounts_other_host(process, host):
    hung, healthy = process.account(host, await process.host())
    await process.start(10, lambda: hung.read("/hang"))

    assert await seconds_for(healthy.read("/")) < 1


async def test_a_jobs_read_goes_ahead_of_background_reads_that_wait(process, clients, host):
    client, _ = clients
    hung = await process.start(2, lambda: client.read("/hang"))
    await process.start(3, lambda: read_as(Urgency.BACKGROUND, client, "/background"))
    await process.start(1, lambda: client.read("/job"))

    await stop(hung[:1])
    await settle()

    assert host.paths[2] == "/job"


@pytest.mark.parametrize(("urgency", "reader"), [(Urgency.BACKGROUND, 0), (Urgency.FOREGROUND, 1)])
async def test_reads_leave_the_spares_that_cancels_need(process, clients, host, urgency, reader):
    clients[0].keep_spares()
    await process.start(2, lambda: read_as(urgency, clients[reader], "/hang"))
    opened_before = host.opened

    await process.start(SPARES, lambda: clients[0].write("/hang", None))

    assert host.opened == opened_before


async def test_idle_connections_are_closed_to_make_room(process):
    hosts = [await process.host() for _ in range(3)]
    clients = process.account(*hosts)

    for client in clients:
        reads = [client.read("/") for _ in range(3)]
        cancels = [client.write("/", None) for _ in range(3)]
        await asyncio.gather(*reads, *cancels)
    await settle()

    assert sum(host.opened for host in hosts) == 18
    assert sum(host.open for host in hosts) == 10


async def test_a_read_that_waited_for_a_connection_obeys_a_429_that_came_meanwhile(clients, host):
    client, _ = clients

    results = await asyncio.gather(*(client.read("/429") for _ in range(10)), return_exceptions=True)

    assert {type(result) for result in results} == {RateLimited}
    assert len(host.paths) == 2


async def test_the_repeat_of_a_silent_cancel_does_not_wait_for_that_cancel(process, warm_clients, host):
    client, _ = warm_clients
    host.dead_connections = host.opened
    silences = []

    async def cancel():
        set_purpose(Purpose(Urgency.CANCEL, delivery=Delivery(report_silence=lambda: silences.append(True))))
        await client.write("/", None)

    await process.start(2, cancel)
    await until(lambda: silences)

    assert await seconds_for(client.write("/", None)) < 1


async def test_a_silent_read_that_a_cancel_needs_is_asked_again(warm_clients, host):
    client, _ = warm_clients
    host.dead_connections = host.opened

    assert await seconds_for(asyncio.create_task(read_as(Urgency.CANCEL, client, "/"))) < 3


async def test_one_accounts_suspicion_leaves_a_working_connection_to_the_others(clients, host):
    suspicious, other = clients
    await other.read("/")
    since = time.monotonic()
    await other.read("/")
    suspicious.suspect(since)

    await other.read("/")

    assert host.opened == 1


async def test_an_account_sends_nothing_on_a_connection_that_it_suspects(clients, host):
    suspicious, other = clients
    await other.read("/")
    since = time.monotonic()
    await other.read("/")
    suspicious.suspect(since)

    await suspicious.write("/", None)

    assert host.opened == 2


async def test_a_request_is_tried_again_when_files_come_free(process, clients, monkeypatch):
    client, _ = clients
    with monkeypatch.context() as shortage:
        shortage.setattr(open_files, "limit", lambda: 0)
        (reading,) = await process.start(1, lambda: client.read("/"))

    assert (await reading).status == 200


async def test_running_out_of_files_is_named_with_its_remedy(clients, monkeypatch):
    client, _ = clients
    monkeypatch.setattr(open_files, "limit", lambda: 16)

    with pytest.raises(Unreachable, match=r"too many open files \(the limit is 16; raise it with `ulimit -n`\)"):
        await client.write("/", None)


async def test_a_host_that_does_not_answer_cannot_take_a_file_for_each_of_its_addresses(fast_clock, monkeypatch):
    sockets = []

    async def never_connect(connection, address):
        sockets.append(connection)
        await asyncio.Event().wait()

    async def many_addresses(host):
        return [(socket.AF_INET, (f"127.0.0.{number}", 0)) for number in range(1, 13)]

    monkeypatch.setattr(asyncio.get_running_loop(), "sock_connect", never_connect)
    monkeypatch.setattr(dialling, "resolve", many_addresses)
    monkeypatch.setattr(open_files, "limit", lambda: 512)

    await asyncio.gather(*(dialling.dial("venue.invalid", 1) for _ in range(10)), return_exceptions=True)

    assert len(sockets) == 10 + 512 // 16


def test_a_shortage_is_recognised_inside_a_librarys_error():
    error = RuntimeError("cannot connect")
    error.__cause__ = OSError(errno.EMFILE, "Too many open files")

    assert open_files.ran_out(error)
