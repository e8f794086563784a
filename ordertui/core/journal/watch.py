"""Follows what other processes write in the journal, for whoever is supervising."""

import asyncio
import time
from collections.abc import Callable

from ordertui.core.activity import Level
from ordertui.core.errors import OrdertuiError
from ordertui.core.journal.reader import Entry, JournalReader, start_of_tail
from ordertui.core.journal.writer import Journal
from ordertui.core.tasks import detached

# Soon enough that another person's kill seems to show at once. A look at an unchanged file costs almost nothing.
_POLL_SECONDS = 0.25
# Enough of the journal's end to find the work that is running already.
_TAIL_BYTES = 4 << 20


class Watch:
    """Keeps track of other processes' interventions, and says when each begins and ends."""

    def __init__(self, journal: Journal, tell: Callable[[Level, str], None], on_end: Callable[[Entry], None]) -> None:
        self.running: list[Entry] = []
        self.latest: tuple[float, Entry] | None = None
        """When an intervention was last seen to end, and its entry."""
        self._journal = journal
        self._tell = tell
        self._on_end = on_end

    def accounts_that_may_lose_stops(self) -> set[str]:
        """The accounts on which another process is still cancelling, and has not promised to keep stops."""
        names: set[str] = set()
        for entry in self.running:
            if not entry.intent.keep_stops:
                names |= entry.accounts.keys() - entry.reported
        return names

    async def run(self, changed: Callable[[], None]) -> None:
        """Follow the journal until cancelled. The file is read on a thread, since a disk can hang."""
        path = self._journal.path
        if path is None:
            return
        start = await detached(lambda: start_of_tail(path, _TAIL_BYTES))
        reader = JournalReader(path, start, keeps_orders=False)
        is_first_read = True
        last_failure = None
        while True:
            try:
                has_new_records = await detached(lambda: bool(reader.read()))
                # One that is running may die, which writes no record.
                if has_new_records or self.running:
                    self._update(reader, is_first_read=is_first_read)
                    changed()
                is_first_read = False
                last_failure = None
            except OrdertuiError as error:
                if str(error) != last_failure:
                    self._tell(Level.WARNING, f"Other people's interventions are not shown. {error}")
                last_failure = str(error)
            await asyncio.sleep(_POLL_SECONDS)

    def _update(self, reader: JournalReader, *, is_first_read: bool) -> None:
        theirs = [entry for entry in reader.entries.values() if entry.intent.id not in self._journal.own_ids]
        announced_ids = {entry.intent.id for entry in self.running}
        # Up to 0.3.0, a hold ends just after a sweep with an entry of its own. The hold has the last word.
        for entry in sorted(theirs, key=lambda entry: (entry.last_time, entry.is_hold)):
            is_over = entry.status != "running"
            if is_over and is_first_read:
                continue  # It ended before the watch began.
            if entry.intent.id not in announced_ids:
                self._announce_start(entry)
            if is_over:
                self._announce_end(entry)
                self._on_end(entry)
        self.running = [entry for entry in theirs if entry.status == "running"]
        # The rest are forgotten, so that each end is announced once.
        reader.entries = {entry.intent.id: entry for entry in self.running}

    def _announce_start(self, entry: Entry) -> None:
        text = f"{entry.by} began {entry.what}"
        if entry.intent.reason:
            text += f": {entry.intent.reason}"
        self._tell(Level.WARNING, text)

    def _announce_end(self, entry: Entry) -> None:
        self.latest = (time.time(), entry)
        succeeded = entry.end is not None and not entry.end.exit
        level = Level.GOOD if succeeded else Level.WARNING
        self._tell(level, f"{entry.by}: {entry.ending}")
