"""How a stub counts requests against its exchange's rate limits, and a bot that shares those limits."""

import math
import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

# The bot spends its share of a window in about this many requests.
_BOT_REQUESTS_PER_WINDOW = 200


@dataclass(frozen=True)
class Limit:
    """One of an exchange's rate limits."""

    name: str
    weight: int
    seconds: float
    per: str = "ip"
    """What it is counted for: "ip" or "account"."""
    window: str = "rolling"
    """One of "rolling", "calendar", which starts again with the clock, and "first request", which starts with one."""


class Charge(NamedTuple):
    """What one request takes from one limit."""

    limit: Limit
    weight: int = 1
    part: str = ""
    """Which count it goes to, where each endpoint or market has the whole limit to itself."""
    is_divisible: bool = False
    """Whether it is a batch of which the exchange serves as many orders as fit."""


class Tally:
    """One count of one limit: for the IP, or for one account."""

    def __init__(self, limit):
        self.limit = limit
        self.served = []
        """The time and weight of each request that a client had served. The bot's are left out."""
        self.refused = 0
        """How many of the clients' requests were over the limit, in whole or in part."""
        self.bot_refused = 0
        self._in_window = deque()
        self._used = 0
        self._resets_at = -math.inf
        self._bot_weight = 0
        self._bot_interval = math.inf
        self._bot_due_at = math.inf

    def start_bot(self, share, since):
        weight_per_window = share * self.limit.weight
        self._bot_weight = max(1, self.limit.weight // _BOT_REQUESTS_PER_WINDOW)
        self._bot_interval = self.limit.seconds * self._bot_weight / weight_per_window
        self._bot_due_at = since

    def advance(self, now):
        """Bring the count up to date. The bot's requests are only worked out here, so that it takes no time to run."""
        while self._bot_due_at <= now:
            self._expire(self._bot_due_at)
            if self._bot_weight <= self.left:
                self._add(self._bot_due_at, self._bot_weight)
            else:
                self.bot_refused += 1
            self._bot_due_at += self._bot_interval
        self._expire(now)

    @property
    def used(self):
        return self._used

    @property
    def left(self):
        return self.limit.weight - self._used

    @property
    def resets_in(self):
        """Seconds until a fixed window ends, or until the oldest request leaves a rolling one."""
        if self.limit.window != "rolling":
            return max(0.0, self._resets_at - time.time())
        if not self._in_window:
            return 0.0
        oldest_at, _ = self._in_window[0]
        return oldest_at + self.limit.seconds - time.time()

    def serve(self, now, weight):
        self._add(now, weight)
        self.served.append((now, weight))

    def total(self, since=0.0):
        """The weight that clients have been served since then."""
        return sum(weight for at, weight in self.served if at >= since)

    def peak_share(self, since=0.0, seconds=None):
        """The most that clients took in any window, or any period of `seconds`, as a part of what it allows."""
        seconds = seconds or self.limit.seconds
        period = deque()
        peak = 0
        for at, weight in self.served:
            if at < since:
                continue
            period.append((at, weight))
            while period[0][0] <= at - seconds:
                period.popleft()
            peak = max(peak, sum(weight for _, weight in period))
        return peak / (self.limit.weight * seconds / self.limit.seconds)

    def _add(self, now, weight):
        if self.limit.window == "first request" and not self._in_window:
            self._resets_at = now + self.limit.seconds
        self._in_window.append((now, weight))
        self._used += weight

    def _expire(self, now):
        seconds = self.limit.seconds
        if self.limit.window == "rolling":
            while self._in_window and self._in_window[0][0] <= now - seconds:
                _, weight = self._in_window.popleft()
                self._used -= weight
        elif now >= self._resets_at:
            self._in_window.clear()
            self._used = 0
            if self.limit.window == "calendar":
                self._resets_at = (now // seconds + 1) * seconds


class Counts:
    """Every count that a stub keeps. All of its clients are taken to share one IP."""

    def __init__(self):
        self.tallies = {}
        """By the limit's name, the account's number (None for the IP), and the part."""
        self.sent_while_banned = Counter()
        """By "METHOD /path"."""
        self._banned_until = -math.inf
        self._bot = None

    def tally(self, limit, account=0, part=""):
        key = (limit.name, account if limit.per == "account" else None, part)
        if key not in self.tallies:
            self.tallies[key] = Tally(limit)
            self._start_bot_on(self.tallies[key])
        self.tallies[key].advance(time.time())
        return self.tallies[key]

    def start_bot(self, share=0.9):
        """Have a bot take this share of every limit, on every account, at an even pace. Call it before any request."""
        self._bot = (share, time.time())

    def _start_bot_on(self, tally):
        if self._bot:
            share, began = self._bot
            # It has been running for a while, so the present window holds its share already.
            tally.start_bot(share, began - 1.5 * tally.limit.seconds)

    def ban(self, seconds):
        self._banned_until = time.time() + seconds

    @property
    def banned_for(self):
        return max(0.0, self._banned_until - time.time())

    @property
    def refused(self):
        """How many of the clients' requests were over a limit."""
        return sum(tally.refused for tally in self.tallies.values())

    @property
    def bot_refused(self):
        """How many 429s the bot has had so far."""
        for tally in self.tallies.values():
            tally.advance(time.time())
        return sum(tally.bot_refused for tally in self.tallies.values())

    def peak_shares(self, since=0.0, seconds=None):
        """By the limit's name, the highest `Tally.peak_share` of any of its counts."""
        peaks = {}
        for tally in self.tallies.values():
            name = tally.limit.name
            peaks[name] = max(peaks.get(name, 0.0), tally.peak_share(since, seconds))
        return peaks
