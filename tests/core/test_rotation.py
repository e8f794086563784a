"""A hold and its result survive the journal's rotation, whenever that falls."""

import asyncio
import os
import socket
import time
import tracemalloc

import pytest

from ordertui.core.journal import sinks
from ordertui.core.journal.reader import JournalReader
from ordertui.core.journal.sinks import FileSink
from ordertui.core.journal.watch import Watch
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import utc_text
from ordertui.testing.trader import until

either_way = pytest.mark.parametrize("how", ["rename", "truncate"])


def record(kind, **fields):
    return {"v": 1, "type": kind, "id": "abc123", "time": utc_text(time.time()), **fields}


def order(name, **fields):
    return {"account": "htx", "family": "ordinary", "id": str(name), "market": "BTC-USD", **fields}


def hold_records():
    purpose = {"user": "ann", "host": socket.gethostname(), "pid": os.getpid(), "action": "kill"}
    purpose["until"] = utc_text(time.time() + 600)
    filled = order(1, state="filled", filled_first="40")
    return [
        record("hold", **purpose),
        record("hold_targets", orders=[order(1)]),
        record("hold_outcomes", orders=[filled]),
        record("holding", **purpose, filled_first=1),
        record("hold_outcomes", orders=[filled]),
        record("hold_end", exit=4, summary="1 FILLED FIRST"),
    ]


def rotate(path, how):
    if how == "rename":
        path.rename(path.with_suffix(".1"))
    else:
        os.truncate(path, 0)


def write(sink, records):
    for fields in records:
        sink.put(fields)
    assert sink.wait(10) is None


def write_uneventful_orders(sink, names):
    for name in names:
        sink.put(record("hold_targets", orders=[order(name)]))
        sink.put(record("hold_outcomes", orders=[order(name, state="cancelled")]))
    assert sink.wait(60) is None


def types_of(read):
    return [record.type for _, record in read]


def exits(path):
    return [entry.end.exit if entry.end else None for entry in JournalReader(path).whole_entries()]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.jsonl"


@pytest.fixture
def sink(path):
    sink = FileSink(path)
    yield sink
    sink.close()


@either_way
@pytest.mark.parametrize("written_before", range(1, 6))
def test_the_new_file_has_the_hold_with_its_result_and_its_fill(sink, path, how, written_before):
    records = hold_records()
    write(sink, records[:written_before])
    rotate(path, how)
    write(sink, records[written_before:])

    (entry,) = JournalReader(path).whole_entries()
    assert entry.end.exit == 4
    assert [written["filled_first"] for written in entry.orders.values()] == ["40"]


@either_way
@pytest.mark.parametrize("written_before", range(1, 6))
def test_a_follower_sees_one_start_and_one_end(sink, path, how, written_before):
    records = hold_records()
    follower = JournalReader(path)
    write(sink, records[:written_before])
    seen = follower.read()
    rotate(path, how)
    write(sink, records[written_before:])
    seen += follower.read()

    assert [kind for kind in types_of(seen) if kind in ("hold", "hold_end")] == ["hold", "hold_end"]


@either_way
def test_a_rotation_in_the_middle_of_writing_the_end_loses_nothing(sink, path, how, monkeypatch):
    *earlier, end = hold_records()
    write(sink, earlier)
    append = sinks._append

    def rotate_then_append(descriptor, lines):
        monkeypatch.setattr(sinks, "_append", append)
        rotate(path, how)
        return append(descriptor, lines)

    monkeypatch.setattr(sinks, "_append", rotate_then_append)
    write(sink, [end])
    assert exits(path) == [4]


def test_a_follower_sees_an_end_that_was_written_just_before_a_rename(sink, path):
    *earlier, end = hold_records()
    follower = JournalReader(path)
    write(sink, earlier)
    follower.read()
    write(sink, [end])
    rotate(path, "rename")
    path.touch()
    assert types_of(follower.read()) == ["hold_end"]


def test_a_follower_notices_a_truncation_although_the_file_has_grown_again(sink, path):
    *earlier, end = hold_records()
    follower = JournalReader(path)
    path.write_text("\n" * 20)
    write(sink, earlier)
    follower.read()
    rotate(path, "truncate")
    write(sink, [end])
    assert types_of(follower.read())[-1] == "hold_end"


@either_way
async def test_a_quiet_hold_appears_in_the_new_file_without_waiting_for_its_next_record(sink, path, how):
    write(sink, hold_records()[:1])
    rotate(path, how)
    await until(lambda: exits(path) == [None])


@either_way
async def test_a_supervisor_is_told_once_that_it_began_and_then_its_result(sink, path, how):
    *earlier, end = hold_records()
    told = []
    journal = Journal(path)
    watch = Watch(journal, lambda level, text: told.append(text), lambda entry: None)
    watching = asyncio.create_task(watch.run(lambda: None))
    write(sink, earlier)
    await until(lambda: watch.running)
    rotate(path, how)
    write(sink, [end])
    await until(lambda: watch.latest)
    watching.cancel()
    journal.close()

    began, ended = told
    assert "began hold" in began
    assert ended.endswith("1 FILLED FIRST")


def test_the_last_outcomes_survive_however_many_they_are(sink, path):
    hold, _, _, holding, _, end = hold_records()
    filled = [order(name, state="filled", filled_first="1") for name in range(10_000)]
    write(sink, [hold, record("hold_outcomes", orders=filled), holding])
    rotate(path, "rename")
    write(sink, [end])
    (entry,) = JournalReader(path).whole_entries()
    assert len(entry.orders) == 10_000


def test_a_long_hold_does_not_grow_in_memory(sink):
    write(sink, hold_records()[:1])
    tracemalloc.start()
    try:
        write_uneventful_orders(sink, range(2000))
        before, _ = tracemalloc.get_traced_memory()
        write_uneventful_orders(sink, range(2000, 6000))
        after, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert after - before < 200_000
