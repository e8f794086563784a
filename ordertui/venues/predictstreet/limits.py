"""Predictstreet's rate limits, and the headers in which it reports their use."""

from collections.abc import Mapping
from http import HTTPStatus

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import RateLimited
from ordertui.venues.transport import retry_after, wire

# The wait after a rate limit that names none. The limits on cancels are for one second.
USUAL_WAIT_SECONDS = 1.0

_MINUTE = 60.0
# For each wallet. Where the venue's pages disagree, these are the lowest figures.
_CANCELS_PER_SECOND = {"cancel": 20, "cancel-batch": 5, "cancel-all": 1}
_READS_PER_MINUTE = 300
_TRADE_READS_PER_MINUTE = 300
# For each IP address.
_ORDER_CALLS_PER_MINUTE = 2000
_MARKET_READS_PER_MINUTE = 600
# Background reads are spread over windows of this length, which is shorter than a price is shown for. If they could
# spend a minute's share at once, the screen would then stand still for the rest of that minute.
_PACE_SECONDS = 20.0


class Limits:
    """The budgets that one wallet spends from. Each cost has the endpoint's own budget first."""

    def __init__(self, context: Context, owner: str) -> None:
        """`owner` is the wallet's address or, if the config lacks that, the fingerprint of its key."""
        self._context = context
        self._paces: dict[Budget, Budget] = {}
        self._per_ip = self._budget("ip", _ORDER_CALLS_PER_MINUTE, _MINUTE, "order requests by IP")
        self.reads = self._paced_reads(("reads", owner), _READS_PER_MINUTE, "reads by wallet")
        self._market_reads = self._paced_reads("markets", _MARKET_READS_PER_MINUTE, "market reads by IP")
        self._trade_reads = self._budget(("trades", owner), _TRADE_READS_PER_MINUTE, _MINUTE, "trade reads by wallet")
        self._trade_reads.carries_cancels = False
        self._cancels: dict[str, Budget] = {}
        for endpoint, limit in _CANCELS_PER_SECOND.items():
            self._cancels[endpoint] = self._budget((endpoint, owner), limit, 1.0, f"{endpoint} by wallet")

    def _budget(self, key: object, limit: int, window: float, name: str) -> Budget:
        return self._context.budget(key, limit, window, host=self._context.settings["rest_url"], name=name)

    def _paced_reads(self, key: object, per_minute: int, name: str) -> Budget:
        budget = self._budget(key, per_minute, _MINUTE, name)
        budget.carries_cancels = False
        per_window = round(per_minute * _PACE_SECONDS / _MINUTE)
        pace = self._budget((key, "pace"), per_window, _PACE_SECONDS, f"{name}, spread out")
        pace.only_paces = True
        self._paces[budget] = pace
        return budget

    def read_cost(self, path: str) -> Cost:
        if path.startswith("/api/markets"):
            budgets = [self._market_reads]
        elif path.startswith("/api/orders"):
            budgets = [self.reads, self._per_ip]
        elif path == "/api/me/trades":
            budgets = [self._trade_reads]
        else:
            budgets = [self.reads]
        pace = self._paces.get(budgets[0])
        if pace and current_purpose().urgency is Urgency.BACKGROUND:
            budgets.append(pace)
        return [(budget, 1) for budget in budgets]

    def cancel_cost(self, endpoint: str) -> Cost:
        return ((self._cancels[endpoint], 1), (self._per_ip, 1))

    def follow(self, cost: Cost, status: int, headers: Mapping[str, str]) -> None:
        """Tell a budget what a reply says of it, and raise for a 429."""
        remaining = wire.integer(headers.get("x-ratelimit-remaining"))
        if remaining is not None:
            budget = self._reported_budget(cost, headers)
            # This goes by what is left, since the venue's limit may be higher than its pages say.
            budget.observe(budget.limit - remaining)
        if status == HTTPStatus.TOO_MANY_REQUESTS:
            raise self.refusal(cost, headers)

    def refusal(self, cost: Cost, headers: Mapping[str, str]) -> RateLimited:
        """The error for a request that was over a limit. It names that one, so that only that one is paused."""
        asked = retry_after.rate_limited(headers, USUAL_WAIT_SECONDS)
        return RateLimited(asked.wait, guessed=asked.guessed, budget=self._reported_budget(cost, headers))

    def _reported_budget(self, cost: Cost, headers: Mapping[str, str]) -> Budget:
        """The headers describe the tightest of a request's limits, and only its size tells which that is."""
        budgets = [budget for budget, _ in cost]
        size = wire.integer(headers.get("x-ratelimit-limit")) or 0
        if self._per_ip in budgets and size >= self._per_ip.limit:
            return self._per_ip
        return budgets[0]
