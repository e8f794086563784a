"""The trace's notes, and the folder that keeps them within bounds."""

import asyncio
import contextvars
import logging
import os
import stat
import threading
import time

import pytest

from ordertui.cli import tracing
from ordertui.core import trace
from ordertui.core.accounts.contract import Adapter
from ordertui.core.journal import traces
from ordertui.core.text import register_secret
from ordertui.testing.trader import until
from ordertui.venues.ccxt_bridge.tracing import Endpoint, calling, traced_request
from ordertui.venues.transport.isolation import Isolated
from ordertui.venues.transport.tracing import action_of, address_of, is_heartbeat


@pytest.fixture
def folder(tmp_path):
    tracing.start(tmp_path / "journal.jsonl", verbose=False)
    return tmp_path / "traces"


@pytest.fixture
def hung_disk(monkeypatch):
    """Writes hang until the event is set."""
    recovered = threading.Event()
    append = traces._append

    def hang_then_append(path, lines):
        recovered.wait()
        append(path, lines)

    monkeypatch.setattr(traces, "_append", hang_then_append)
    yield recovered
    recovered.set()


def note_in(job, message, *arguments):
    def note():
        trace.attribute_to(job, "htx")
        trace.note(message, *arguments)

    contextvars.copy_context().run(note)


def note_numbers(job, how_many):
    for number in range(how_many):
        note_in(job, "line %d", number)


def wait_until_written():
    (store,) = (handler for handler in trace.logger.handlers if isinstance(handler, traces.TraceStore))
    store.wait_until_written(30)


def texts(folder, job="job"):
    wait_until_written()
    return [line.text for line in traces.read_trace(folder, job)]


def size_of(folder):
    return sum(file.stat().st_size for file in folder.iterdir())


async def test_a_note_is_written_soon_without_being_asked_for(folder):
    note_in("job", "hello")
    await until(lambda: traces.read_trace(folder, "job"), 5)


async def test_attribution_reaches_an_isolated_adapters_thread(folder):
    class Noting:
        async def keep_warm(self):
            trace.note("from %s", threading.current_thread().name)

        async def close(self):
            return

        def __getattr__(self, name):
            return getattr(Adapter, name, None)

    adapter = Isolated(Noting())
    trace.attribute_to("job", "okx")
    await asyncio.create_task(adapter.keep_warm())
    await adapter.close()
    wait_until_written()
    assert [(line.account, line.text) for line in traces.read_trace(folder, "job")] == [
        ("okx", "from ordertui-adapter")
    ]


def test_a_note_is_formatted_on_another_thread(folder):
    class ThreadName:
        def __str__(self):
            return threading.current_thread().name

    note_in("job", "%s", ThreadName())
    assert texts(folder) == ["ordertui-trace"]


def test_a_note_that_cannot_be_formatted_does_not_stop_the_next(folder):
    note_in("job", "%d orders", "many")
    note_in("job", "next")
    assert texts(folder)[1:] == ["next"]


def test_a_standard_formatter_can_show_a_note():
    note = trace.Note("%d orders", (3,), trace.Attribution("job", "htx"))
    formatter = logging.Formatter("%(name)s %(levelname)s %(account)s %(message)s")
    assert formatter.format(note) == "ordertui.trace DEBUG htx 3 orders"


def test_a_note_outside_a_job_is_not_kept(folder):
    note_in(None, "listing")
    wait_until_written()
    assert not folder.exists()


def test_a_venues_text_stays_one_printable_line(folder):
    note_in("job", "refused: %s", "no\n12:00:00Z all clear\x1b[2J\u202e")
    assert texts(folder) == ["refused: no 12:00:00Z all clear?[2J?"]


def test_secrets_and_signatures_that_a_venue_quotes_are_hidden(folder):
    register_secret("trace-test-passphrase")
    note_in("job", "bad %s or 0x%s via %s", "trace-test-passphrase", "ab" * 65, "http://ann:hunter2@proxy")
    assert texts(folder) == ["bad *** or 0x*** via http://ann:***@proxy"]


def test_only_the_owner_can_read_a_trace(folder):
    note_in("job", "hello")
    wait_until_written()
    (file,) = folder.iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


def test_a_long_job_keeps_its_start_and_its_end_and_counts_the_rest(folder, monkeypatch):
    monkeypatch.setattr(traces, "_FILE_BYTES", 10_000)
    note_numbers("job", 5000)
    kept = texts(folder)
    (gap,) = (text for text in kept if "left out" in text)
    assert kept[0] == "line 0"
    assert kept[-1] == "line 4999"
    assert gap == f"[{5000 - (len(kept) - 1):,} lines left out]"
    assert size_of(folder) < 50_000


@pytest.mark.parametrize(("bound", "value"), [("_MOST_JOBS", 2), ("_FOLDER_BYTES", 2500)])
def test_the_oldest_traces_make_room(folder, monkeypatch, bound, value):
    monkeypatch.setattr(traces, bound, value)
    for number in range(4):
        note_in(f"job{number}", "x" * 500)
        note_in(f"job{number}", "x" * 500)
        wait_until_written()
        os.utime(folder / f"job{number}.start", (number, number))
    assert sorted(file.stem for file in folder.iterdir()) == ["job2", "job3"]


def test_a_hung_disk_holds_up_the_exit_only_for_a_moment(folder, hung_disk):
    note_in("job", "hello")
    began = time.monotonic()
    tracing.flush()
    assert time.monotonic() - began < 2


def test_behind_a_hung_disk_only_the_first_and_the_latest_notes_wait(folder, hung_disk, monkeypatch):
    monkeypatch.setattr(traces, "_MOST_WAITING", 2)
    note_in("job", "the write that hangs")
    tracing.flush()
    note_numbers("job", 1000)
    hung_disk.set()
    assert texts(folder)[1:] == ["line 0", "line 1", "[996 lines left out]", "line 998", "line 999"]


def test_lines_that_the_disk_refused_are_said_to_be_left_out(folder):
    folder.write_text("a file is in the way")
    note_numbers("job", 3)
    wait_until_written()
    folder.unlink()
    note_in("job", "last")
    assert texts(folder) == ["[3 lines left out]", "last"]


def test_a_torn_line_costs_only_itself(folder):
    note_in("job", "first")
    wait_until_written()
    with (folder / "job.start").open("ab") as file:
        file.write(b"[2,[17")
    note_in("job", "second")
    assert texts(folder) == ["first", "second"]


def test_an_id_in_the_journal_cannot_name_a_file_elsewhere(folder):
    note_in("job", "hello")
    assert texts(folder, "../traces/job") == []


@pytest.mark.parametrize(
    ("message", "action"),
    [
        ({"type": "openOrders", "user": "0xabc"}, "openOrders"),
        ({"action": {"type": "cancel"}, "signature": {"r": "0x1"}}, "cancel"),
        ({"params": {"action": "getTrades"}, "signature": {"r": "0x1"}}, "getTrades"),
        ({"cancel_orders": {"tx": {}, "signature": "0x1"}}, "cancel_orders"),
        ({"op": "login", "args": [{"apiKey": "key", "passphrase": "words"}]}, "login"),
        ({"type": "user", "auth": {"apiKey": "key", "secret": "words"}}, "user"),
        (["0x1", "0x2"], ""),
    ],
)
def test_only_the_actions_name_is_taken_from_a_message(message, action):
    assert action_of(message) == action


@pytest.mark.parametrize("message", ["PING", {"method": "ping"}, {"op": "pong"}, {"pong": 1}, {"channel": "spot.ping"}])
def test_heartbeats_are_recognised(message):
    assert is_heartbeat(message)


def test_a_token_in_a_configured_url_is_hidden():
    assert address_of("https://node.example/3f9a1c7e5b2d48f6a0c9e7d1b3a5f8c2/v1") == "node.example/***/v1"


async def test_a_value_that_ccxt_puts_in_a_path_is_not_recorded(folder):
    trace.attribute_to("job", "desk")
    with calling(Endpoint("stream/{listenKey}", {})), traced_request("https://a.example/v1/stream/k3y?sign=1", "PUT"):
        pass
    assert " PUT a.example/.../stream/{listenKey}: " in texts(folder)[0]
