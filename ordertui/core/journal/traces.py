"""Keeps each job's trace in a folder beside the journal, and reads it back. The format is private.

A job has up to three files of JSON lines. `ID.start` is filled first and then kept. Later lines go to `ID.latest`,
which replaces `ID.older` whenever it is full. Lines are numbered, so the reader can say how many are missing, whether
they were rotated away, dropped from a full queue or refused by the disk.
"""

import contextlib
import logging
import os
import re
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from ordertui.core.text import count
from ordertui.core.trace import Line, Note

# Bytes in each of a job's three files: about 7,000 lines, which is a kill of many thousand orders.
_FILE_BYTES = 1 << 20
# The whole folder's bounds. Beyond either, the traces that were written longest ago are deleted.
_FOLDER_BYTES = 64 << 20
_MOST_JOBS = 1000
# Notes that may wait for a slow disk: this many of the first, and as many of the latest. Each takes about 500 bytes.
_MOST_WAITING = 10_000
# Seconds for which notes gather. Formatting them at once would compete with the cancels that they describe.
GATHER_SECONDS = 0.2
# Lines in one write, so that a file overshoots its size by little.
_LINES_PER_WRITE = 100

_START, _OLDER, _LATEST = "start", "older", "latest"
# An id becomes a file's name, and a reader takes it from a journal that others may have written.
_JOB_ID = re.compile(r"[\w-]{1,64}", re.ASCII)


def folder_beside(journal: Path) -> Path:
    return journal.with_name("traces")


class _NumberedNote(NamedTuple):
    job: str
    number: int
    note: Note


class _StoredLine(msgspec.Struct, array_like=True):
    number: int
    line: Line


class TraceStore(logging.Handler):
    """The log handler that keeps the notes of jobs. It only queues them; its own thread touches the disk."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._notes_taken: Counter[str] = Counter()
        self._first: list[_NumberedNote] = []
        self._latest: deque[_NumberedNote] = deque(maxlen=_MOST_WAITING)
        self._waiters: list[threading.Event] = []
        self._is_closed = False
        self._has_written = False
        self._queue_lock = threading.Lock()
        self._has_work = threading.Event()
        self._is_hurried = threading.Event()
        threading.Thread(target=self._keep_writing, name="ordertui-trace", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if not isinstance(record, Note) or record.job is None:
            return
        with self._queue_lock:
            self._notes_taken[record.job] += 1
            numbered = _NumberedNote(record.job, self._notes_taken[record.job], record)
            if len(self._first) < _MOST_WAITING:
                self._first.append(numbered)
            else:
                self._latest.append(numbered)
        if not self._has_work.is_set():
            self._has_work.set()

    def wait_until_written(self, seconds: float) -> None:
        """Write what is waiting now, and give up after so long."""
        written = threading.Event()
        with self._queue_lock:
            self._waiters.append(written)
        self._is_hurried.set()
        self._has_work.set()
        written.wait(seconds)

    def close(self) -> None:
        """End the thread once it has written what is waiting."""
        self._is_closed = True
        self._is_hurried.set()
        self._has_work.set()
        super().close()

    def _keep_writing(self) -> None:
        while True:
            self._has_work.wait()
            self._is_hurried.wait(GATHER_SECONDS)
            self._has_work.clear()
            self._is_hurried.clear()
            is_last_round = self._is_closed
            self._write_what_is_waiting()
            if is_last_round:
                return

    def _write_what_is_waiting(self) -> None:
        with self._queue_lock:
            first, self._first = self._first, []
            latest, self._latest = self._latest, deque(maxlen=_MOST_WAITING)
            waiters, self._waiters = self._waiters, []
        by_job: defaultdict[str, list[_NumberedNote]] = defaultdict(list)
        for numbered in (*first, *latest):
            by_job[numbered.job].append(numbered)
        for job, notes in by_job.items():
            # A trace is optional. What the disk refuses shows later as lines left out.
            with contextlib.suppress(OSError):
                self._write_job(job, notes)
        for waiter in waiters:
            waiter.set()

    def _write_job(self, job: str, notes: Sequence[_NumberedNote]) -> None:
        if not _JOB_ID.fullmatch(job):
            return
        # On a first run there is no folder above. If it goes later, as the demo's does, it is not brought back.
        if not self._has_written:
            self._has_written = True
            self.folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        has_new_file = False
        for start in range(0, len(notes), _LINES_PER_WRITE):
            batch = notes[start : start + _LINES_PER_WRITE]
            stored = [_StoredLine(numbered.number, numbered.note.line()) for numbered in batch]
            path = _file_with_room(self.folder, job)
            if not path.exists():
                has_new_file = True
            _append(path, msgspec.json.Encoder().encode_lines(stored))
            # Hand the interpreter back, in case the event loop is waiting for it.
            time.sleep(0)
        if has_new_file:
            _delete_oldest_traces(self.folder)


def _is_full(path: Path) -> bool:
    try:
        return path.stat().st_size >= _FILE_BYTES
    except FileNotFoundError:
        return False


def _file_with_room(folder: Path, job: str) -> Path:
    start = folder / f"{job}.{_START}"
    if not _is_full(start):
        return start
    latest = folder / f"{job}.{_LATEST}"
    if _is_full(latest):
        latest.replace(folder / f"{job}.{_OLDER}")
    return latest


def _append(path: Path, lines: bytes) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        # One appending write, so that two processes never mix their lines. The newline ends any line left torn.
        os.write(descriptor, b"\n" + lines)
    finally:
        os.close(descriptor)


def _sizes_latest_first(folder: Path) -> dict[str, int]:
    """The bytes in each trace. Another process may be deleting them, so any file may be gone already."""
    sizes: Counter[str] = Counter()
    last_written: defaultdict[str, float] = defaultdict(float)
    for file in list(os.scandir(folder)):
        job, _, part = file.name.partition(".")
        if part not in (_START, _OLDER, _LATEST):
            continue
        with contextlib.suppress(FileNotFoundError):
            status = file.stat()
            sizes[job] += status.st_size
            last_written[job] = max(last_written[job], status.st_mtime)
    latest_first = sorted(last_written, key=lambda job: last_written[job], reverse=True)
    return {job: sizes[job] for job in latest_first}


def _delete_oldest_traces(folder: Path) -> None:
    """Bring the folder within its bounds."""
    kept_bytes = 0
    for place, (job, size) in enumerate(_sizes_latest_first(folder).items(), start=1):
        kept_bytes += size
        if place > _MOST_JOBS or kept_bytes > _FOLDER_BYTES:
            for part in (_START, _OLDER, _LATEST):
                (folder / f"{job}.{part}").unlink(missing_ok=True)


def latest_traces(folder: Path) -> list[str]:
    """The names of the traces that are kept, the latest first. Raises OSError if they cannot be listed."""
    try:
        return list(_sizes_latest_first(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []


def read_trace(folder: Path, job: str) -> list[Line]:
    """A job's trace, with a line in place of each run that is missing. Raises OSError if it cannot be read."""
    if not _JOB_ID.fullmatch(job):
        return []
    lines = []
    expected_number = 1
    for stored in _stored_lines(folder, job):
        # A lower number is no gap: a process that settles the job after a crash counts from 1 again.
        if stored.number > expected_number:
            missing = count(stored.number - expected_number, "line")
            lines.append(stored.line._replace(account=None, text=f"[{missing} left out]"))
        lines.append(stored.line)
        expected_number = stored.number + 1
    return lines


def _stored_lines(folder: Path, job: str) -> Iterator[_StoredLine]:
    # The newest is read first. If the writer rotates it meanwhile, it is then read twice rather than not at all.
    latest = _contents(folder / f"{job}.{_LATEST}")
    older = _contents(folder / f"{job}.{_OLDER}")
    start = _contents(folder / f"{job}.{_START}")
    if older.startswith(latest):
        latest = b""
    decoder = msgspec.json.Decoder(_StoredLine)
    for text in (start + older + latest).split(b"\n"):
        with contextlib.suppress(ValueError):
            yield decoder.decode(text)


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return b""
