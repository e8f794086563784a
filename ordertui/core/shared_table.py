"""A small SQLite table through which a user's processes on one host tell each other things. It is only advisory."""

import contextlib
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import sqlite3

# Another process holds the lock for a millisecond or so, unless it has been suspended meanwhile.
_LOCK_WAIT_SECONDS = 0.15
# A file that is locked, and has not been written for this long, is held by a process that is stuck.
_STUCK_SECONDS = 3.0
# An old SQLite takes 999 values in a statement.
_ROWS_PER_STATEMENT = 200
_EVERY_ROW_AS_LINES = """
SELECT CAST(group_concat(topic || ' ' || process || ' ' || body, char(10)) AS BLOB) FROM records WHERE expires > ?
"""
_SCHEMA = """
CREATE TABLE IF NOT EXISTS records (
    topic TEXT NOT NULL, process TEXT NOT NULL, body BLOB NOT NULL, expires REAL NOT NULL, PRIMARY KEY (topic, process)
)
"""


class Row(NamedTuple):
    """What one process has to say on one topic. The names hold no space, and the body no line break."""

    topic: str
    process: str
    body: bytes
    expires: float
    """When it may be deleted, in Unix seconds."""


class Told(NamedTuple):
    """A row as it is read back."""

    topic: str
    process: str
    body: bytes


class Unusable(Exception):
    """The table could not be used this time. The message says why."""


class Busy(Unusable):
    """The table was locked, but other processes are getting through, so it is worth trying again."""


class SharedTable:
    """The table in one file. Its methods block, and open the file each time, so that it may be deleted at any time."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def exchange(self, own_rows: Sequence[Row]) -> list[Told]:
        """Write some rows, and then read every row. A damaged file is replaced. Raises Unusable."""
        # This runs on a thread, so that the start of a kill does not wait for the import.
        import sqlite3

        try:
            try:
                return self._exchange(own_rows)
            except sqlite3.Error as error:
                if not _shows_damage(error):
                    raise
                self.path.unlink(missing_ok=True)
                return self._exchange(own_rows)
        except sqlite3.Error as error:
            is_locked = getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")
            if is_locked and self._was_written_lately():
                raise Busy(str(error)) from None
            raise Unusable(str(error)) from None
        except OSError as error:
            raise Unusable(error.strerror) from None

    def _exchange(self, own_rows: Sequence[Row]) -> list[Told]:
        import sqlite3

        if not self.path.exists():
            if not own_rows:
                return []
            self._create()
        database = sqlite3.connect(self.path, timeout=_LOCK_WAIT_SECONDS, isolation_level=None)
        with contextlib.closing(database):
            now = time.time()
            # Nothing here is worth waiting for the disk. A file that a crash has damaged is replaced.
            database.execute("PRAGMA synchronous = OFF")
            database.execute("PRAGMA journal_mode = MEMORY")
            database.execute(_SCHEMA)
            # Each statement is a transaction of its own, and gives one row at most. Between two statements or two rows
            # this thread waits for the process's others, and on a busy host it would hold the lock for seconds.
            for start in range(0, len(own_rows), _ROWS_PER_STATEMENT):
                rows = own_rows[start : start + _ROWS_PER_STATEMENT]
                places = ", ".join("(?, ?, ?, ?)" for _ in rows)
                database.execute(f"REPLACE INTO records VALUES {places}", [value for row in rows for value in row])
            if own_rows:
                database.execute("DELETE FROM records WHERE expires <= ?", (now,))
            ((lines,),) = database.execute(_EVERY_ROW_AS_LINES, (now,)).fetchall()
        return _rows_in(lines or b"")

    def _was_written_lately(self) -> bool:
        try:
            age = time.time() - self.path.stat().st_mtime
        except OSError:
            return False
        return abs(age) < _STUCK_SECONDS

    def _create(self) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Closing any descriptor of a file drops the process's locks on it, so one that exists is never opened here.
        with contextlib.suppress(FileExistsError):
            os.close(os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))


def _rows_in(lines: bytes) -> list[Told]:
    rows = []
    for line in lines.splitlines():
        topic, _, rest = line.partition(b" ")
        process, _, body = rest.partition(b" ")
        rows.append(Told(topic.decode(errors="replace"), process.decode(errors="replace"), body))
    return rows


def _shows_damage(error: "sqlite3.Error") -> bool:
    """Whether the file is no database, or has a table of another shape. A lock or a full disk is no damage."""
    name = getattr(error, "sqlite_errorname", "")
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"))
