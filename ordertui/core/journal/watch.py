"""Follows what other processes write in the journal, for whoever is supervising."""

import asyncio
import time
from collections.abc import Callable

from ordertui.core.activity import Level
from ordertui.core.errors import OrdertuiError
from ordertui.core.journal.reader import Entry, JournalReader, start_of_tail
from ordertui.core.journal.writer import Journal
from ordertui.core.tasks import detached

_EVERY = 0.25
# Enough to find the work that is running already.
_TAIL_BYTES = 4 << 20


class Watch:
    def __init__(self, journal: Journal, tell: Callable[[Level, str], None]) -> None:
        self.running: list[Entry] = []
        self.latest: tuple[float, Entry] | None = None
        """The last to end while it was watching, and when."""
        self._journal, self._tell = journal, tell

    async def run(self, changed: Callable[[], None]) -> None:
        if (path := self._journal.path) is None:
            return
        reader = JournalReader(path, await detached(lambda: start_of_tail(path, _TAIL_BYTES)), keeps_orders=False)
        is_history, failure = True, None
        while True:
            try:
                # On a thread, since a disk can hang.
                if await detached(lambda: bool(reader.read())) or self.running:
                    self._take(reader, is_history)
                    changed()
                is_history, failure = False, None
            except OrdertuiError as error:
                if failure != (failure := str(error)):
                    self._tell(Level.WARNING, f"Other people's interventions are not shown. {failure}")
            await asyncio.sleep(_EVERY)

    def _take(self, reader: JournalReader, is_history: bool) -> None:
        theirs = [entry for name, entry in reader.entries.items() if name not in self._journal.own_ids]
        known = {entry.intent.id for entry in self.running}
        # Up to 0.3.0, a hold ends just after a sweep with an entry of its own. The hold has the last word.
        for entry in sorted(theirs, key=lambda each: (each.last_time, each.intent.until is not None)):
            is_over = entry.status != "running"
            if entry.intent.id not in known and not (is_history and is_over):
                reason = f": {entry.intent.reason}" if entry.intent.reason else ""
                self._tell(Level.WARNING, f"{entry.by} began {entry.what}{reason}")
            if is_over and not is_history:
                self.latest = (time.time(), entry)
                self._tell(
                    Level.GOOD if entry.end and not entry.end.exit else Level.WARNING, f"{entry.by}: {entry.ending}"
                )
        self.running = [entry for entry in theirs if entry.status == "running"]
        reader.entries = {entry.intent.id: entry for entry in self.running}
