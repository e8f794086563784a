"""Polymarket's rate limits: Cloudflare's on the requests of an IP address, and the venue's on a signer's cancels."""

from collections.abc import Mapping
from http import HTTPStatus

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.accounts.shares import MINUTE
from ordertui.core.errors import RateLimited
from ordertui.venues.polymarket import catalogue_service
from ordertui.venues.transport import retry_after, wire

# The wait after a rate limit that names none. It refills most of the bucket.
USUAL_WAIT_SECONDS = 1.0
# How long reads stay away after a block that names no wait. It is one window, and traffic prolongs a block.
_BLOCK_SECONDS = 10.0

# Each signer has a bucket of tokens, and each cancelled order takes one. These figures are for the lowest tier.
_BUCKET_TOKENS = 120
_REFILL_PER_SECOND = 80

# The rest are for each IP address. A request to the order book counts against the first limit, and against its path's.
_WINDOW_SECONDS = 10.0
_ORDER_BOOK_REQUESTS = 9000
_CANCELS = {"/order": 5000, "/orders": 2000, "/cancel-market-orders": 1500, "/cancel-all": 250}
# Cancels also have limits for ten minutes. Keeping to a tenth of those in each minute keeps to them, still lets a kill
# burst, and spares the host a record of ten minutes' requests.
_CANCELS_PER_MINUTE = {"/order": 12_000, "/orders": 1500, "/cancel-market-orders": 2100, "/cancel-all": 600}
# These go by the start of the path.
_ORDER_BOOK_READS = {"/data/orders": 500, "/data/order/": 900, "/data/trades": 500, "/midpoints": 500, "/auth/": 100}
_CATALOGUE_READS = {"/markets": 300, "/events": 500}
_POSITION_READS = 200


class Limits:
    """The budgets that one signer spends from. Each cost has the narrowest budget first."""

    def __init__(self, context: Context, signer: str) -> None:
        self._context = context
        order_book: str = context.settings["rest_url"]
        seconds_to_refill = _BUCKET_TOKENS / _REFILL_PER_SECOND
        self.bucket = context.budget(
            ("cancels", signer), _BUCKET_TOKENS, seconds_to_refill, host=order_book, name="cancelled orders by signer"
        )
        self._requests = self._by_ip(order_book, "requests", _ORDER_BOOK_REQUESTS)
        self._cancels = {path: self._by_ip(order_book, f"DELETE {path}", limit) for path, limit in _CANCELS.items()}
        self._sustained_cancels: dict[str, Budget] = {}
        for path, limit in _CANCELS_PER_MINUTE.items():
            name = f"sustained DELETE {path} by IP"
            self._sustained_cancels[path] = context.budget(name, limit, MINUTE, host=order_book, name=name)
        self._reads = {path: self._reads_by_ip(order_book, path, limit) for path, limit in _ORDER_BOOK_READS.items()}
        self._positions = self._reads_by_ip(context.settings["data_url"], "/v2/positions", _POSITION_READS)
        self._catalogue: dict[str, Budget] = {}
        if catalogue := catalogue_service(context.settings):
            for path, limit in _CATALOGUE_READS.items():
                self._catalogue[path] = self._reads_by_ip(catalogue.url, path, limit)

    def _by_ip(self, host: str, what: str, limit: int) -> Budget:
        return self._context.budget(what, limit, _WINDOW_SECONDS, host=host, name=f"{what} by IP")

    def _reads_by_ip(self, host: str, path: str, limit: int) -> Budget:
        budget = self._by_ip(host, f"reads of {path.rstrip('/')}", limit)
        budget.carries_cancels = False
        return budget

    def read_cost(self, path: str) -> Cost:
        return [*_cost_by_prefix(self._reads, path), (self._requests, 1)]

    def catalogue_cost(self, path: str) -> Cost:
        return _cost_by_prefix(self._catalogue, path)

    def positions_cost(self) -> Cost:
        return [(self._positions, 1)]

    def cancel_cost(self, path: str, tokens: int) -> Cost:
        return (
            (self.bucket, tokens),
            (self._cancels[path], 1),
            (self._sustained_cancels[path], 1),
            (self._requests, 1),
        )

    def judge_cancel(self, status: int, headers: Mapping[str, str]) -> None:
        """Follow the headers of a cancel's reply. A block that names its length stops every signer's requests."""
        wait = retry_after.asked_wait(headers)
        if wait and _is_block_page(status, headers):
            raise RateLimited(wait, is_ban=True, budget=self._requests)
        self._follow_bucket(headers)

    def _follow_bucket(self, headers: Mapping[str, str]) -> None:
        """If the bucket is in debt, cancels wait until that is repaid."""
        tokens_left = wire.integer(headers.get("poly-ratelimit-remaining"))
        if tokens_left is None:
            return
        self.bucket.observe(_BUCKET_TOKENS - tokens_left)
        if tokens_left < 0:
            self.bucket.pause(-tokens_left / _REFILL_PER_SECOND, Urgency.CANCEL)

    def charge_for_sweep(self, orders_cancelled: int) -> None:
        """Count what a bulk cancel really cost. It starts for one token, and then takes one for each order."""
        self.bucket.take(min(orders_cancelled, _BUCKET_TOKENS), Urgency.CANCEL)


def judge_read(cost: Cost, status: int, headers: Mapping[str, str]) -> None:
    """Raise for a read's 429. Only its path is paused, so that a kill's other reads go on, unless the IP is blocked."""
    if _is_block_page(status, headers):
        raise retry_after.rate_limited(headers, _BLOCK_SECONDS)
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        refusal = retry_after.rate_limited(headers, USUAL_WAIT_SECONDS)
        narrowest, _ = cost[0]
        raise RateLimited(refusal.wait, guessed=refusal.guessed, budget=narrowest)


def _is_block_page(status: int, headers: Mapping[str, str]) -> bool:
    """Whether the reply is Cloudflare's, which turns an IP address away from every path. The venue's own are JSON."""
    return status == HTTPStatus.TOO_MANY_REQUESTS and "json" not in headers.get("content-type", "json")


def _cost_by_prefix(budgets: Mapping[str, Budget], path: str) -> Cost:
    return [(budget, 1) for prefix, budget in budgets.items() if path.startswith(prefix)]
