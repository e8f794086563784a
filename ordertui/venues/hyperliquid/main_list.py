"""Whether the socket's list for the main dex can stand in for the one by REST.

By REST that list has spot and outcome orders too. The venue does not say that the socket's has. So it is checked by
REST until the socket has shown an order of each type, on any of the host's accounts.
"""

import time
from collections import deque
from collections.abc import Iterable

from ordertui.core.tasks import Tasks, all_of
from ordertui.venues.hyperliquid import findings
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import is_outcome, is_spot
from ordertui.venues.hyperliquid.limits import WEIGHT_PER_MINUTE
from ordertui.venues.hyperliquid.parsing import OUTCOMES

_SPOT = "spot"
_OUTCOME = "outcome"
# Without a stream, the list is checked this often in so many seconds: enough for a job's first listing and its last.
_CHECKS = 2
_CHECK_SECONDS = 30.0


class MainListCoverage:
    """What one account knows of the orders that the socket's list may lack."""

    def __init__(self, link: Client, tasks: Tasks) -> None:
        self._link = link
        self._tasks = tasks
        self._types_pushed = link.common.market_types_pushed
        self._types_in_use: set[str] = set()
        self._rest_read_times: deque[float] = deque(maxlen=_CHECKS)

    async def recall(self) -> None:
        """Take what earlier runs have seen the socket show."""

        async def recall_one(market_type: str) -> None:
            if await findings.is_known(self._link, _finding(market_type)):
                self._types_pushed.add(market_type)

        await all_of(map(recall_one, {_SPOT, _OUTCOME} - self._types_pushed))

    @property
    def is_settled(self) -> bool:
        """Whether the socket has shown every type."""
        return {_SPOT, _OUTCOME} <= self._types_pushed

    @property
    def socket_lacks_orders(self) -> bool:
        """Whether the account has had an order of a type that the socket has never shown."""
        return not self._types_in_use <= self._types_pushed

    def may_lack(self, family: str) -> bool:
        return (_OUTCOME if family == OUTCOMES else _SPOT) not in self._types_pushed

    @property
    def needs_check(self) -> bool:
        """Whether a list by socket is incomplete without one by REST."""
        return not self._rest_read_times or self.socket_lacks_orders

    @property
    def can_afford_check(self) -> bool:
        times = self._rest_read_times
        is_too_soon = len(times) == _CHECKS and time.monotonic() < times[0] + _CHECK_SECONDS
        return not is_too_soon and self._link.has_room_for(WEIGHT_PER_MINUTE // 2)

    def note_read_by_rest(self, coins: Iterable[str]) -> None:
        self._types_in_use.update(map(_market_type, coins))
        self._rest_read_times.append(time.monotonic())

    def note_new_stream(self) -> None:
        """It reports each order from here on, but one may have come just before."""
        self._rest_read_times.clear()

    def note_open_order(self, coin: str) -> None:
        self._types_in_use.add(_market_type(coin))

    def note_pushed_order(self, coin: str) -> None:
        market_type = _market_type(coin)
        if market_type not in self._types_pushed:
            self._types_pushed.add(market_type)
            self._tasks.spawn(findings.keep(self._link, _finding(market_type)))


def _market_type(coin: str) -> str:
    if is_outcome(coin):
        return _OUTCOME
    if is_spot(coin):
        return _SPOT
    return "perpetual"


def _finding(market_type: str) -> str:
    return f"the socket lists {market_type} orders"
