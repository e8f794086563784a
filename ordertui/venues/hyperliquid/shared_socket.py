"""The one socket of a process's accounts, which carries their streams and brings lists that weigh nothing."""

import asyncio
import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import Refused, VenueError
from ordertui.core.tasks import Tasks
from ordertui.core.timing import NEVER
from ordertui.venues.hyperliquid.coins import ALL_DEXES
from ordertui.venues.hyperliquid.connection import POSITIONS, Connection, Subscription, TooManyMessages, TooManyUsers
from ordertui.venues.hyperliquid.limits import MESSAGES_PER_MINUTE, MOST_USERS, Messages, Precedence
from ordertui.venues.hyperliquid.owners import Listener, Owners
from ordertui.venues.hyperliquid.shared_reads import ignore_failure
from ordertui.venues.transport.wire import Json

# A socket that nothing uses closes after this long, since an IP may hold only ten. A job will soon list again.
_IDLE_SECONDS = 10.0
# Several runs of a script may get their room at one moment, so each lets go of its socket at once.
_IDLE_AFTER_QUERY_SECONDS = 0.3
# Closing a socket ends its subscriptions without a message. With this many left over, it closes once the lists stop.
_SUBSCRIPTIONS_WORTH_A_SOCKET = 100
_IDLE_WITH_MANY_SECONDS = 0.02
# The most subscriptions that are left for the socket's end: a quarter of the 1,000 that an IP may hold.
_MOST_LEFT_OVER = 250
# After a list has failed to come, REST is used for this long.
_PAUSE_SECONDS = 10.0
# Patience is counted in steps of this length, so that a busy event loop is not taken for a silent socket.
_STEP_SECONDS = 0.1
# A list waits at least this long for the socket to open, which takes three round trips of a length not yet known.
_OPENING_SECONDS = 1.5
# Seconds before each try for a list. A refusal or a cut often passes at once, and REST is far dearer.
_RETRY_PAUSES_SECONDS = (0.0, 0.05, 0.2)
# Seconds to wait after the venue has refused a message for its rate. It never says how long.
_RATE_LIMIT_WAIT_SECONDS = 2.0
# After the venue has refused an address, the places that other programs hold are counted again after this long.
_PLACES_KEPT_SECONDS = 60.0
_EVERYTHING = "*"
_TOO_MANY_USERS = f"the venue streams only {MOST_USERS} addresses to one IP, so this account is polled"


class SharedSocket:
    """Opens a connection when an account needs one, and keeps it within the venue's limits."""

    def __init__(self, url: str, messages: Budget, new_sockets: Budget, tasks: Tasks) -> None:
        self.messages = Messages(messages)
        self.owners = Owners(tasks)
        self.users: set[str] = set()
        """The address of each account that shares it."""
        self.messages_refused_at = NEVER
        """When the venue last refused a message for its rate."""
        self.lists_per_account = 1
        """How many lists one account's listing takes, as far as is known."""
        self._url = url
        self._new_sockets = new_sockets
        self._tasks = tasks
        self._connection: Connection | None = None
        self._running: asyncio.Task[None] | None = None
        self._opening_turns: defaultdict[Urgency, asyncio.Lock] = defaultdict(asyncio.Lock)
        """One caller of each urgency waits for that urgency's share of new sockets."""
        self._uses_by_user: Counter[str] = Counter()
        """The streams and reads that are running, for each address that has any."""
        self._user_has_left = asyncio.Event()
        self._users_answered: set[str] = set()
        self._places_left = MOST_USERS
        self._places_counted_at = NEVER
        self._likely_lists = Precedence()
        self._idle_timer: asyncio.TimerHandle | None = None
        self._may_leave_subscriptions = True
        self._paused_until: dict[str, float] = {}
        """By channel, by address or for `_EVERYTHING`: until when the socket is not asked."""

    @property
    def is_open(self) -> bool:
        connection = self._connection
        return connection is not None and connection.socket is not None and connection.is_usable

    @property
    def brings_lists(self) -> bool:
        """Whether it has brought one, and has not failed to open since. It may be closed for the moment."""
        return bool(self._users_answered) and time.monotonic() >= self._paused_until.get(_EVERYTHING, NEVER)

    @property
    def is_crowded(self) -> bool:
        """Whether other programs leave so few places that the accounts have to take turns."""
        return self._most_users < min(len(self.users), MOST_USERS)

    @property
    def _most_users(self) -> int:
        """How many addresses the socket may name at one time."""
        if time.monotonic() > self._places_counted_at + _PLACES_KEPT_SECONDS:
            return MOST_USERS
        return self._places_left

    @property
    def _lists_per_listing(self) -> int:
        return len(self.users) * self.lists_per_account

    def open_ahead(self) -> None:
        """Start the handshakes before the first list is asked for, if no limit would make that list wait."""
        urgency = current_purpose().urgency
        if self._usable_connection() or self._new_sockets.delay(1, urgency):
            return
        if urgency.is_optional and not self.messages.has_room_for(MESSAGES_PER_MINUTE // 8):
            return
        self._new_sockets.take(1, urgency)
        self._open()

    def condemn(self, since: float) -> None:
        """Close the socket if it has been silent since this time, so that it is opened again."""
        socket = self._connection.socket if self._connection else None
        if socket and socket.last_heard < since:
            socket.fail(VenueError("the connection went silent"))

    # Lists.

    async def read(self, subscription: Subscription, patience: float, *, is_likely: bool) -> Json | None:
        """The list with which a new subscription begins, or None if it cannot be had this way now.

        Args:
            subscription: What to list.
            patience: The venue does not promise a list, so this gives up once none has come for so many seconds.
            is_likely: Whether the list is likely to have something to cancel.
        """
        if not is_likely:
            await self._let_likely_lists_go_first()
            return await self._read(subscription, patience)
        with self._likely_lists.ahead():
            return await self._read(subscription, patience)

    async def _let_likely_lists_go_first(self) -> None:
        """Other programs may have left few users and messages, and a subscription that is refused wastes one."""
        do_all_users_fit = self.users <= self._users_answered and len(self.users) <= self._most_users
        if len(self.users) > 1 and not do_all_users_fit and not current_purpose().urgency.is_optional:
            await self._likely_lists.wait_for_lull()

    async def _read(self, subscription: Subscription, patience: float) -> Json | None:
        failure = None
        for pause in _RETRY_PAUSES_SECONDS:
            if pause:
                await asyncio.sleep(pause)
            if not self._may_ask_for(subscription):
                return None
            try:
                return await self._read_once(subscription, patience)
            except VenueError as error:
                failure = error
            # The venue may not know this list at all, and it is asked for only when messages are scarce.
            if subscription.dex == ALL_DEXES and not isinstance(failure, TooManyUsers | TooManyMessages):
                return None
        if isinstance(failure, TooManyUsers):
            self._pause(subscription.user)
        return None

    async def _read_once(self, subscription: Subscription, patience: float) -> Json | None:
        may_stay = self._may_stay()
        messages = self._messages_to_read(subscription, may_stay)
        expected = 0 if subscription.channel == POSITIONS else messages * self._lists_per_listing
        await self.messages.pay(messages, expected=expected)
        connection = await self._connect()
        # It has a task of its own: the caller may give up, and the subscription still has to be ended.
        asking = self._tasks.spawn(self._ask(connection, subscription, may_stay))
        asking.add_done_callback(ignore_failure)
        silent_seconds = 0.0
        while silent_seconds < (patience if connection.socket else max(patience, _OPENING_SECONDS)):
            answers_before = connection.answers
            was_opening = connection.socket is None
            await asyncio.wait([asking], timeout=_STEP_SECONDS)
            if asking.done():
                return asking.result()
            silent_seconds += _STEP_SECONDS
            has_just_opened = was_opening and connection.socket is not None
            if has_just_opened or connection.answers > answers_before:
                silent_seconds = 0.0
        self._pause(subscription.channel)
        return None

    def _may_ask_for(self, subscription: Subscription) -> bool:
        for cause in (_EVERYTHING, subscription.channel, subscription.user):
            if time.monotonic() < self._paused_until.get(cause, NEVER):
                return False
        if self._streams_leave_no_place_for(subscription.user):
            return False
        # A job does not wait for its turn to open a socket.
        urgency = current_purpose().urgency
        return urgency.is_optional or self._usable_connection() is not None or not self._new_sockets.delay(1, urgency)

    def _pause(self, cause: str) -> None:
        self._paused_until[cause] = time.monotonic() + _PAUSE_SECONDS

    def _may_stay(self) -> bool:
        """Whether a subscription is left for the socket's end, which saves a command half of its messages."""
        if not self._may_leave_subscriptions or len(self.users) > MOST_USERS:
            return False
        return self._connection is None or len(self._connection.subscribed) < _MOST_LEFT_OVER

    def _messages_to_read(self, subscription: Subscription, may_stay: bool) -> int:
        connection = self._usable_connection()
        messages = 1
        if connection and subscription in connection.subscribed:
            messages += 1
        if not may_stay and not (connection and connection.followers[subscription]):
            messages += 1
        return messages

    async def _ask(self, connection: Connection, subscription: Subscription, may_stay: bool) -> Json | None:
        async with self._as_one_of_the_users(subscription.user):
            if self.messages.budget.reads_paused_for:
                raise TooManyMessages("the venue refused a message while this one waited")
            body = None
            try:
                body = await connection.read(subscription)
                self._users_answered.add(subscription.user)
                # A list that was only slow shows that the socket works.
                self._paused_until.pop(subscription.channel, None)
            except TimeoutError:
                pass
            except VenueError as error:
                self._learn_from(error, connection)
                raise
            if not may_stay:
                await connection.drop(subscription)
            elif not self._may_leave_subscriptions:
                self._drop_left_over(connection)
            return body

    def _learn_from(self, error: VenueError, connection: Connection) -> None:
        """Other programs may hold most of the IP's sockets, messages, users or subscriptions."""
        if not connection.is_usable:
            if not connection.answers:
                self._pause(_EVERYTHING)
        elif isinstance(error, TooManyMessages):
            self.messages_refused_at = time.monotonic()
            self.messages.budget.pause(_RATE_LIMIT_WAIT_SECONDS, Urgency.FOREGROUND)
        else:
            if isinstance(error, TooManyUsers) and self._most_users == MOST_USERS:
                self._places_left = max(1, len(connection.accepted_users()))
                self._places_counted_at = time.monotonic()
            self._may_leave_subscriptions = False
            self._drop_left_over(connection)

    def _drop_left_over(self, connection: Connection) -> None:
        left_over = connection.left_over()
        self._count_messages(len(left_over))
        for subscription in left_over:
            self._tasks.spawn(connection.drop(subscription))

    # Streams.

    @contextlib.asynccontextmanager
    async def streaming(self, listener: Listener) -> AsyncIterator[Connection]:
        """Give an account its pushes for the length of a block, in which it may `follow` subscriptions."""
        self._may_leave_subscriptions = False
        self._check_may_stream(listener.user)
        connection = await self._connect()
        self._check_may_stream(listener.user)
        with self.owners.listening(listener):
            async with self._as_one_of_the_users(listener.user):
                await connection.opened()
                self._paused_until.pop(_EVERYTHING, None)
                yield connection

    def _check_may_stream(self, user: str) -> None:
        """With too many accounts, one place is kept for the others' lists. Each process streams the same ones."""
        if self._streams_leave_no_place_for(user):
            raise Refused(_TOO_MANY_USERS)
        if len(self.users) <= MOST_USERS:
            return
        streamed = self.owners.users | {user}
        places = MOST_USERS - 1
        if user not in sorted(self.users)[:places] or len(streamed) > places:
            raise Refused(_TOO_MANY_USERS)

    def _streams_leave_no_place_for(self, user: str) -> bool:
        streamed = self.owners.users
        return user not in streamed and len(streamed) >= self._most_users

    def unfollow(self, connection: Connection, subscriptions: list[Subscription]) -> None:
        """End a stream's subscriptions. It returns at once, since the stream may be being cancelled."""
        if connection.is_usable:
            self._count_messages(len(subscriptions))
            for subscription in subscriptions:
                self._tasks.spawn(connection.unfollow(subscription))

    # The connection.

    def _usable_connection(self) -> Connection | None:
        if self._connection and self._connection.is_usable:
            return self._connection
        return None

    async def _connect(self) -> Connection:
        """The connection, which may still be opening."""
        if connection := self._usable_connection():
            return connection
        async with self._opening_turns[current_purpose().urgency]:
            if connection := self._usable_connection():
                return connection
            async with spend((self._new_sockets, 1)):
                return self._usable_connection() or self._open()

    def _open(self) -> Connection:
        def take_events(data: object) -> None:
            self.owners.take_events(data, connection.users_with_events)

        connection = Connection(self.owners.take_push, take_events)
        self._connection = connection
        self._running = self._tasks.spawn(connection.run(self._url, lambda: self._count_messages(1)))
        self._close_when_idle()
        return connection

    def _count_messages(self, messages: int) -> None:
        """For messages that cannot wait."""
        if messages:
            self.messages.budget.take(messages, Urgency.BACKGROUND)

    @contextlib.asynccontextmanager
    async def _as_one_of_the_users(self, user: str) -> AsyncIterator[None]:
        """Wait until the socket may name this address, and keep the socket open for the length of the block."""
        while user not in self._uses_by_user and len(self._uses_by_user) >= self._most_users:
            self._user_has_left.clear()
            await self._user_has_left.wait()
        self._uses_by_user[user] += 1
        try:
            yield
        finally:
            self._uses_by_user[user] -= 1
            if not self._uses_by_user[user]:
                del self._uses_by_user[user]
                self._user_has_left.set()
                self._close_when_idle()

    def _close_when_idle(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        self._idle_timer = asyncio.get_running_loop().call_later(self._idle_seconds(), self._close_if_idle)

    def _idle_seconds(self) -> float:
        if self._connection and len(self._connection.subscribed) >= _SUBSCRIPTIONS_WORTH_A_SOCKET:
            return _IDLE_WITH_MANY_SECONDS
        if current_purpose().urgency is Urgency.QUERY:
            return _IDLE_AFTER_QUERY_SECONDS
        return _IDLE_SECONDS

    def _close_if_idle(self) -> None:
        if self._running and not self._uses_by_user:
            self._running.cancel()
            self._connection = None
