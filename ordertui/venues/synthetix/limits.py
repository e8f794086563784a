"""Synthetix's rate limits: a bucket of tokens for each subaccount, and one for each IP address."""

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.errors import RateLimited
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_WINDOW_SECONDS = 10.0
_IP_WEIGHT_PER_WINDOW = 10_000
# That of the lowest fee tier.
_SUBACCOUNT_WEIGHT_PER_WINDOW = 1000
# Tokens come back continuously, so a short wait is enough for a cancel.
RATE_LIMIT_WAIT_SECONDS = 1.0

# What each action weighs. A cancel weighs the same however many orders it takes. The venue documents no weights for
# public actions, so those are the ones that its replies have been seen to charge, or else that of `getMarkets`.
WEIGHTS = {
    "cancelOrders": 2,
    "cancelAllOrders": 2,
    "getOpenOrders": 10,
    "getPositions": 10,
    "getTrades": 20,
    "getOrderHistory": 50,
    "getMarkets": 50,
    "getSubAccountIds": 50,
    "getMarketPrices": 200,
}
_HEAVIEST_SIGNED_WEIGHT = WEIGHTS["getOrderHistory"]


class Limits:
    """The budgets that one subaccount spends from."""

    def __init__(self, context: Context, url: str) -> None:
        subaccount = context.settings["subaccount_id"]
        self._per_ip = context.budget("ip", _IP_WEIGHT_PER_WINDOW, _WINDOW_SECONDS, host=url, name="requests by IP")
        self._per_subaccount = context.budget(
            ("subaccount", subaccount),
            _SUBACCOUNT_WEIGHT_PER_WINDOW,
            _WINDOW_SECONDS,
            host=url,
            name="requests by subaccount",
        )

    def signed_cost(self, action: str) -> Cost:
        return ((self._per_subaccount, WEIGHTS[action]), (self._per_ip, WEIGHTS[action]))

    def public_cost(self, action: str) -> Cost:
        return ((self._per_ip, WEIGHTS[action]),)

    def follow(self, reply: Json) -> None:
        """Take in the tokens that a reply says are left. It names only the buckets that its request drew on."""
        _observe(self._per_subaccount, _tokens_left(reply, "rateLimit"))
        _observe(self._per_ip, _tokens_left(reply, "ipRateLimit"))

    def blame(self, refusal: RateLimited, reply: Json) -> RateLimited:
        """Return the refusal with the budget that it is about. One subaccount's bucket must not pause the others."""
        ip_tokens = _tokens_left(reply, "ipRateLimit")
        is_ip_empty = ip_tokens is not None and ip_tokens < _HEAVIEST_SIGNED_WEIGHT
        if is_ip_empty:
            return self.blame_ip(refusal)
        return RateLimited(refusal.wait, guessed=refusal.guessed, budget=self._per_subaccount)

    def blame_ip(self, refusal: RateLimited) -> RateLimited:
        """Return the refusal as one about the IP address, which is all that a public read draws on."""
        return RateLimited(refusal.wait, guessed=refusal.guessed, budget=self._per_ip)


def _tokens_left(reply: Json, bucket_name: str) -> int | None:
    return wire.integer(wire.mapping(reply.get(bucket_name)).get("remainingTokens"))


def _observe(budget: Budget, tokens_left: int | None) -> None:
    # A higher tier has a larger bucket than the budget, so it is the room that counts and not the tokens spent.
    if tokens_left is not None:
        budget.observe(max(0, budget.limit - tokens_left))
