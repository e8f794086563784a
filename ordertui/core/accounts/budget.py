"""Rate budgets: what a venue allows, how much of it the host has used, and when a request fits."""

import heapq
import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ordertui.core.accounts import shares
from ordertui.core.accounts.other_programs import OtherPrograms, Reading
from ordertui.core.accounts.pauses import Pauses, RunningPauses
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.scarce_room import Claims, Trickle
from ordertui.core.accounts.shares import MINUTE, Conditions, Use, Waiter
from ordertui.core.accounts.unseen_programs import UnseenPrograms
from ordertui.core.errors import LONGEST_PAUSE_SECONDS

# The venue counts a request when it arrives. That is before its reply, and is taken to be within this long of sending.
_LONGEST_TRIP_SECONDS = 1.0
# After a rate-limit pause, reads wait this much longer than cancels, so that cancels get the first of the new room.
_CANCEL_HEAD_START_SECONDS = 0.25
# No wait is shorter than this, so that a waiting read does not spin.
_SHORTEST_WAIT_SECONDS = 0.002
# How long a read stands back for another whose turn it is, which is ample for that one to wake and go.
_TURN_SECONDS = 0.1
# How soon an optional read asks again behind a job, and a job's read behind a bot.
_LONG_TURN_SECONDS = 0.5
# The same for a command behind an earlier one. A script may have started dozens, and each asking costs an exchange.
_COMMANDS_TURN_SECONDS = 2.0
# How much later than planned a waiting read may ask again without losing its place.
_PLACE_KEPT_SECONDS = 1.0
# A venue that has answered a job's read this lately is short of room, and not shut. It spans two windows of 10 s.
_ANSWERED_LATELY_SECONDS = 25.0
# A report within this many seconds' drift of the venue's window is taken to include a request of ours.
_WINDOW_DRIFT_SECONDS = 0.05


class Spending(NamedTuple):
    """What a process has to tell the user's others about one budget, or what they have told it."""

    uses: Sequence[Use] = ()
    waiters: Sequence[Waiter] = ()
    pauses: Pauses = Pauses()
    readings: Sequence[Reading] = ()


class Usage(NamedTuple):
    """The weight in a budget's present window."""

    ours: int
    """That of all of the user's ordertui processes."""
    background: int
    """The part of `ours` that background reads have taken."""
    other_programs: int | None
    """What other programs have lately taken of a window. It is None unless the venue reports usage."""


class Sharing:
    """The way in which a budget reaches the user's other processes. This one reaches none."""

    def note_change(self, budget: "Budget", *, at_once: bool = False) -> None:
        """Have the budget's state told to them, and theirs read. It returns at once, and any thread may call it."""

    async def catch_up(self, *, is_urgent: bool = False) -> None:
        """Wait briefly until the changes so far have been told, and theirs read. No cancel waits for this."""


class Budget:
    """One of a venue's rate limits: at most `limit` weight in any `window` seconds, for the whole host.

    The window slides, which satisfies fixed windows and token buckets too. Threads may share a budget.
    Whether a background read was prompted is not an argument of its methods, and comes from the `Purpose`.
    """

    def __init__(self, limit: int, window: float, name: str = "", sharing: Sharing | None = None) -> None:
        self.limit = limit
        self.window = window
        self.name = name or "requests"
        """What it counts, in words for the trader."""
        self.sharing = sharing or Sharing()
        self.sharers = 0
        """How many of this process's accounts spend from it."""
        self.carries_cancels = True
        """Whether cancels spend from it. If not, no room is kept for them, and a job's reads may use it all."""
        self.only_paces = False
        """Whether it is an adapter's own device for spreading reads out, and no limit of the venue's."""
        self.lines: defaultdict[tuple[Urgency, bool], list[Any]] = defaultdict(list)
        """The reads that wait for room, in two lines for each urgency. The line of True goes ahead of the other."""
        self.trickle = Trickle()
        self.claims = Claims()
        self.read_answered_at = -math.inf
        """When a job's read last got anything but a 429."""
        self._sharer_names: set[str] = set()
        self._lock = threading.Lock()
        self._uses: list[Use] = []
        self._used = 0
        """The weight in `_uses`, some of which may have expired."""
        self._made_at = time.monotonic()
        self._waiters: dict[object, Waiter] = {}
        self._elsewhere = Spending()
        """What the user's other processes have spent, and are waiting for."""
        self._used_elsewhere = 0
        self.times_told = 0
        """How often the other processes have had something new to tell."""
        self._other_programs = OtherPrograms(limit, window)
        self.unseen_programs = UnseenPrograms(limit, self._other_programs.memory_seconds)
        self._pauses = RunningPauses()
        """The pauses that this process has met, apart from the guessed pauses of cancels."""
        self._pauses_elsewhere = RunningPauses()
        self._guessed_pause_until = 0.0
        """The end of a pause of cancels that the venue did not name. No other process is held to a guess."""
        self._still_fits = 0
        """The weight of the heaviest cancel that the guessed pause lets through."""

    def add_sharer(self, account: str) -> None:
        """Count an account among the `sharers`. It counts once, however often its adapter asks or is rebuilt."""
        with self._lock:
            self._sharer_names.add(account)
            self.sharers = len(self._sharer_names)

    def is_shared_by(self, account: str) -> bool:
        return account in self._sharer_names

    # Pauses and bans.

    def pause(self, seconds: float, level: Urgency, still_fits: int = 0, *, is_guess: bool = False) -> None:
        """Obey a 429.

        Args:
            seconds: How long the venue asked to be left alone.
            level: The urgency of the request that was refused. Reads always pause, and cancels only if it was a cancel.
            still_fits: Cancels of at most this weight are not paused.
            is_guess: Whether the venue named no wait.
        """
        now = time.monotonic()
        until = now + min(seconds, LONGEST_PAUSE_SECONDS)
        pauses = Pauses(reads_until=until + _CANCEL_HEAD_START_SECONDS)
        if level is Urgency.CANCEL and (is_guess or still_fits):
            is_already_paused = self._guessed_pause_until > now
            self._still_fits = min(still_fits, self._still_fits) if is_already_paused else still_fits
            self._guessed_pause_until = max(self._guessed_pause_until, until)
        elif level is Urgency.CANCEL:
            pauses = pauses._replace(cancels_until=until)
        self._add_pauses(pauses)

    def ban(self, seconds: float) -> None:
        """Send nothing for so many seconds, not even cancels, from any of the user's processes.

        Args:
            seconds: How long the ban lasts.
        """
        until = time.monotonic() + min(seconds, LONGEST_PAUSE_SECONDS)
        self._add_pauses(Pauses(until + _CANCEL_HEAD_START_SECONDS, cancels_until=until, ban_until=until))

    def _add_pauses(self, pauses: Pauses) -> None:
        self._pauses.add(pauses)
        self.sharing.note_change(self, at_once=True)

    @property
    def paused_for(self) -> float:
        """Seconds left of a pause of cancels."""
        return self.pause_left(self.limit + self._still_fits)

    @property
    def reads_paused_for(self) -> float:
        """Seconds left of a pause of reads."""
        return _seconds_until(self._pauses.current().reads_until, self._pauses_elsewhere.current().reads_until)

    @property
    def banned_for(self) -> float:
        """Seconds left of a ban."""
        return _seconds_until(self._pauses.current().ban_until, self._pauses_elsewhere.current().ban_until)

    @property
    def lets_reads_through(self) -> bool:
        """Whether the venue has lately answered a job's read. Beside a busy bot, it answers a few in each window."""
        return time.monotonic() < self.read_answered_at + _ANSWERED_LATELY_SECONDS

    def pause_left(self, weight: int) -> float:
        """Seconds left of a pause that stops a cancel of this weight."""
        guessed_until = 0.0 if 0 < weight <= self._still_fits else self._guessed_pause_until
        own = self._pauses.current()
        elsewhere = self._pauses_elsewhere.current()
        return _seconds_until(guessed_until, own.cancels_until, elsewhere.cancels_until)

    holds_back = pause_left
    """The name of `pause_left` in 0.3.0, which plug-ins may use."""

    # Whether a request fits.

    @property
    def has_queued_reads(self) -> bool:
        """Whether reads that a job needs are waiting for room."""
        return any(line for (level, _), line in list(self.lines.items()) if not level.is_optional)

    @property
    def has_queued_optional_reads(self) -> bool:
        """Whether reads that no job needs are waiting for room."""
        return any(line and urgency.is_optional for (urgency, _), line in list(self.lines.items()))

    def delay(self, weight: int, level: Urgency, waiting_since: float = math.inf) -> float:
        """Find out whether a request fits. This takes nothing from the budget.

        Args:
            weight: The request's weight.
            level: Its urgency, which decides how much of the budget it may fill.
            waiting_since: When it began to wait, in monotonic seconds. Optional reads leave room for older ones.

        Returns:
            Zero if it fits now, or else the seconds after which it is worth asking again.
        """
        if level is Urgency.CANCEL:
            return self.pause_left(weight) or self._delay_of_cancel(weight)
        return self.reads_paused_for or self._delay_of_read(weight, level, waiting_since)

    def _delay_of_cancel(self, weight: int) -> float:
        now = time.monotonic()
        # An estimate never holds a cancel back. Only what the venue is known to be counting does.
        left = self.limit - self._other_programs.certain_weight(now)
        # Most cancels fit even beside the expired uses, which saves going through them.
        if self._used + self._used_elsewhere + weight <= left:
            return 0.0
        share = shares.share_for_cancels(self.window, left)
        return self._beside_other_programs(shares.seconds_until_fits(share, weight, self._host_uses(now), now), weight)

    def _delay_of_read(self, weight: int, level: Urgency, waiting_since: float) -> float:
        now = time.monotonic()
        uses = self._host_uses(now)
        caps = shares.shares_for(level, self._conditions(level, now), is_prompted=current_purpose().is_prompted)
        delay = max(shares.seconds_until_fits(cap, weight, uses, now) for cap in caps)
        delay = self._beside_other_programs(delay, weight)
        if delay and not level.is_optional and self._other_programs.weight_now(now):
            return min(delay, _LONG_TURN_SECONDS)  # The next reply may show that the bot has stopped.
        if delay:
            return delay
        if not level.is_optional:
            stands_back = current_purpose().can_stand_back and self._is_waited_in(level, goes_ahead=True)
            return _TURN_SECONDS if stands_back else 0.0

        if self._a_job_is_waiting(now):
            return _LONG_TURN_SECONDS
        if level is Urgency.QUERY and self._an_earlier_command_is_waiting(now):
            return _COMMANDS_TURN_SECONDS
        is_prompted = current_purpose().is_prompted
        if level is Urgency.BACKGROUND and self._is_waited_in(level, goes_ahead=not is_prompted):
            in_window = [use for use in self._uses if use.counted_at + self.window > now]
            if _must_stand_back(in_window, is_prompted):
                return _TURN_SECONDS
        if not is_prompted and self._would_pass_an_older_read(weight, level, waiting_since, caps, uses):
            return _TURN_SECONDS
        return 0.0

    def _is_waited_in(self, level: Urgency, *, goes_ahead: bool) -> bool:
        """Whether one of the lines holds a read that is able to take its turn."""
        return any(not read.is_stuck for read in list(self.lines[level, goes_ahead]))

    def _a_job_is_waiting(self, now: float) -> bool:
        """Whether a cancel or a job's read, in any process, is waiting. The room that frees up is then all theirs."""
        waiters = [*self._waiters.values(), *self._elsewhere.waiters]
        return any(not waiter.level.is_optional and waiter.until > now for waiter in waiters)

    def _an_earlier_command_is_waiting(self, now: float) -> bool:
        """Commands that only read go one after another. Side by side, all of a script's runs would end late."""
        queries = [waiter for waiter in self._elsewhere.waiters if waiter.level is Urgency.QUERY and waiter.until > now]
        return any(waiter.command_began < self._made_at for waiter in queries)

    def _beside_other_programs(self, delay: float, weight: int) -> float:
        """Correct a delay for a fixed window that others have filled. Nothing fits in it, and its end frees room."""
        now = time.monotonic()
        until_reset = self._other_programs.seconds_to_reset(now)
        taken = self._other_programs.certain_weight(now)
        if until_reset is not None and taken:
            is_full = taken + min(weight, self.limit) > self.limit
            delay = until_reset if is_full else min(delay, until_reset)
        if delay:
            return max(delay, _SHORTEST_WAIT_SECONDS)
        return 0.0

    def _would_pass_an_older_read(
        self, weight: int, level: Urgency, waiting_since: float, caps: Iterable[shares.Share], uses: Sequence[Use]
    ) -> bool:
        """Whether a read would take room that an older one is waiting for. Light reads would starve a heavy one."""
        now = time.monotonic()
        # Between commands, it is the age of the command that counts.
        elsewhere = [waiter for waiter in self._elsewhere.waiters if not (level is waiter.level is Urgency.QUERY)]
        waiters = [*self._waiters.values(), *elsewhere]
        older = [waiter for waiter in waiters if waiter.since < waiting_since and waiter.until > now]
        for cap in caps:
            awaited = max((waiter.weight for waiter in older if waiter.level in cap.levels), default=0)
            if awaited and shares.seconds_until_fits(cap, weight + awaited, uses, now):
                return True
        return False

    def _conditions(self, level: Urgency, now: float) -> Conditions:
        expected_of_others = self._other_programs.expected_weight(now)
        if level.is_optional and not self._other_programs.is_known(now):
            expected_of_others = self.unseen_programs.expected_weight(now)
        queries_elsewhere = [use for use in self._elsewhere.uses if use.level is Urgency.QUERY]
        return Conditions(
            limit=self.limit,
            window=self.window,
            carries_cancels=self.carries_cancels,
            left_now=self.limit - self._other_programs.weight_now(now),
            left_expected=self.limit - expected_of_others,
            may_burst=all(use.counted_at + MINUTE <= now for use in queries_elsewhere),
        )

    def _host_uses(self, now: float) -> list[Use]:
        """The uses of all of the user's processes. Some of the others' may have expired."""
        return [*self._own_uses(now), *self._elsewhere.uses]

    def _own_uses(self, now: float) -> list[Use]:
        """Forget the uses that no share counts any more, and return the rest."""
        with self._lock:
            self._uses = [use for use in self._uses if self.expiry_of(use) > now]
            self._used = sum(use.weight for use in self._uses)
            return self._uses

    def expiry_of(self, use: Use) -> float:
        """When a use stops counting against any share. Optional reads have shares over a minute too."""
        if use.level.is_optional:
            return use.counted_at + max(self.window, MINUTE)
        return use.counted_at + self.window

    def seconds_for(self, weight: int) -> float:
        """How many seconds' worth of the limit this weight is."""
        return weight * self.window / self.limit

    def wait_for(self, weights: Iterable[int]) -> float:
        """Seconds until the last of some cancels could be sent, given their weights in order."""
        now = time.monotonic()
        in_window: list[tuple[float, float]] = []
        for use in self._in_window(now, self.window):
            in_window.append((use.counted_at + self.window, use.weight))
        if until_reset := self._other_programs.seconds_to_reset(now):
            in_window.append((now + until_reset, self._other_programs.certain_weight(now)))
        heapq.heapify(in_window)
        used = sum(weight for _, weight in in_window)
        send_at = now
        for weight in weights:
            send_at = max(send_at, now + self.pause_left(weight))
            while in_window and used + weight > self.limit:
                expires, freed = heapq.heappop(in_window)
                send_at = max(send_at, expires)
                used -= freed
            heapq.heappush(in_window, (send_at + self.window, weight))
            used += weight
        return send_at - now

    # What has been used.

    def take(self, weight: int, level: Urgency) -> Use:
        """Count a request against the budget, whether or not it fits.

        Args:
            weight: The request's weight.
            level: Its urgency.

        Returns:
            The record of it, which a `Charge` corrects when the reply comes.
        """
        is_routine = level is Urgency.BACKGROUND and not current_purpose().is_prompted
        use = Use(weight, level, time.monotonic() + _LONGEST_TRIP_SECONDS, is_routine)
        with self._lock:
            self._uses.append(use)
            self._used += weight
        self.sharing.note_change(self)
        return use

    def observe(self, used: float, resets_in: float | None = None) -> None:
        """Follow a reply that reports usage. What ordertui has not spent itself is put down to other programs.

        Args:
            used: The weight that the venue has counted in its present window, this request's included.
            resets_in: Seconds until the count starts again, if the venue counts in fixed windows and says so.
        """
        if not math.isfinite(used) or self.window <= 0:
            return
        now = time.monotonic()
        counted_for = self.window
        resets_at = None
        if resets_in is not None and 0 <= resets_in <= self.window + _LONGEST_TRIP_SECONDS:
            resets_in = min(resets_in, self.window)
            counted_for = self.window - resets_in
            resets_at = now + resets_in
        ours = sum(use.weight for use in self._in_window(now, counted_for + _WINDOW_DRIFT_SECONDS))
        others = max(0.0, min(used, self.limit) - ours)
        self._other_programs.note(Reading(others, now, resets_at))
        self.sharing.note_change(self)

    def usage(self) -> Usage:
        """What the host has used of the present window, as far as is known."""
        now = time.monotonic()
        uses = self._in_window(now, self.window)
        other_programs = None
        if self._other_programs.is_known(now):
            other_programs = round(self._other_programs.expected_weight(now))
        return Usage(
            ours=sum(use.weight for use in uses),
            background=sum(use.weight for use in uses if use.level is Urgency.BACKGROUND),
            other_programs=other_programs,
        )

    @property
    def room(self) -> int:
        """The weight that is free now, as far as is known."""
        taken_by_others = self._other_programs.weight_now(time.monotonic())
        return max(0, math.floor(self.limit - taken_by_others - self.usage().ours))

    def _in_window(self, now: float, seconds: float) -> list[Use]:
        return [use for use in self._host_uses(now) if use.counted_at + seconds > now]

    # What the user's processes tell each other.

    def keep_place(self, place: object, weight: int, level: Urgency, since: float, wakes_at: float) -> None:
        """Record that a request is waiting for this budget, so that optional reads leave it room."""
        kept = self._waiters.get(place)
        # Each renewal is written to disk, so a place is renewed only when it is about to lapse.
        if kept is None or kept.until < wakes_at + _TURN_SECONDS:
            self._waiters[place] = Waiter(weight, level, since, wakes_at + _PLACE_KEPT_SECONDS, self._made_at)
            self.sharing.note_change(self)

    def leave_place(self, place: object) -> None:
        if self._waiters.pop(place, None):
            self.sharing.note_change(self)

    @property
    def is_contended(self) -> bool:
        """Whether it is filling up while another process makes optional reads, whose latest may be unheard of."""
        if not any(use.level.is_optional for use in self._elsewhere.uses):
            return False
        return self.usage().ours > shares.BACKGROUND_SHARE * self.limit

    def own_spending(self) -> Spending:
        readings = [self._other_programs.highest, self._other_programs.latest]
        return Spending(
            uses=list(self._own_uses(time.monotonic())),
            waiters=list(self._waiters.values()),
            pauses=self._pauses.current(),
            readings=[reading for reading in readings if reading is not None],
        )

    def follow(self, elsewhere: Spending) -> None:
        """Take in what all of the user's other processes have spent, in place of what they had told before."""
        self._elsewhere = elsewhere
        self._pauses_elsewhere = RunningPauses(elsewhere.pauses)
        self.times_told += 1
        self._used_elsewhere = sum(use.weight for use in elsewhere.uses)
        for reading in sorted(elsewhere.readings, key=lambda reading: reading.at):
            self._other_programs.note(reading)


def _seconds_until(*moments: float) -> float:
    return max(0.0, max(moments) - time.monotonic())


def _must_stand_back(uses: Sequence[Use], is_prompted: bool) -> bool:
    """Whether a background read lets one of the other sort go first.

    Prompted reads go ahead of routine ones, until the routine ones have been kept out for a whole window.
    """
    background = [use for use in uses if use.level is Urgency.BACKGROUND and use.weight]
    if not background:
        return False
    routine_reads_had_a_turn = any(use.is_routine for use in background)
    if is_prompted:
        return not routine_reads_had_a_turn
    return routine_reads_had_a_turn


Cost = Sequence[tuple[Budget, int]]
"""The budgets that a request counts against, each with the request's weight in it."""


def total_wait(costs: Iterable[Cost], *, for_all: bool = False) -> float:
    """Seconds that rate limits will add to some cancels.

    With `for_all`, every account that shares a budget is taken to send the same cancels.
    """
    weights_by_budget: dict[Budget, list[int]] = {}
    for cost in costs:
        for budget, weight in cost:
            weights_by_budget.setdefault(budget, []).append(weight)

    longest_wait = 0.0
    for budget, weights in weights_by_budget.items():
        senders = max(1, budget.sharers) if for_all else 1
        longest_wait = max(longest_wait, budget.wait_for(weights * senders))
    return longest_wait
