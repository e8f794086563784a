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
_SCHEMA = """
CREATE TABLE IF NOT EXISTS records (
    topic TEXT NOT NULL, process TEXT NOT NULL, body BLOB NOT NULL, expires REAL NOT NULL, PRIMARY KEY (topic, process)
)
"""


class Row(NamedTuple):
    """What one process has to say on one topic."""

    topic: str
    process: str
    body: bytes
    expires: float
    """When it may be deleted, in Unix seconds."""


class Unusable(Exception):
    """The table could not be used this time. The message says why."""


class SharedTable:
    """The table in one file. Its methods block, and open the file each time, so that it may be deleted at any time."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def exchange(self, own_rows: Sequence[Row]) -> list[Row]:
        """Write some rows and read every row, in one transaction. A damaged file is replaced. Raises Unusable."""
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
            raise Unusable(str(error)) from None
        except OSError as error:
            raise Unusable(error.strerror) from None

    def _exchange(self, own_rows: Sequence[Row]) -> list[Row]:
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
            database.execute("BEGIN IMMEDIATE" if own_rows else "BEGIN")
            database.execute(_SCHEMA)
            if own_rows:
                database.execute("DELETE FROM records WHERE expires <= ?", (now,))
                database.executemany("REPLACE INTO records VALUES (?, ?, ?, ?)", own_rows)
            query = "SELECT topic, process, body, expires FROM records WHERE expires > ? AND typeof(body) = 'blob'"
            rows = [Row(*row) for row in database.execute(query, (now,))]
            database.execute("COMMIT")
        return rows

    def _create(self) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Closing any descriptor of a file drops the process's locks on it, so one that exists is never opened here.
        with contextlib.suppress(FileExistsError):
            os.close(os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))


def _shows_damage(error: "sqlite3.Error") -> bool:
    """Whether the file is no database, or has a table of another shape. A lock or a full disk is no damage."""
    name = getattr(error, "sqlite_errorname", "")
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"))
