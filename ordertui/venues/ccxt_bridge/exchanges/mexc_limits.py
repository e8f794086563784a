"""MEXC's rate limits. Each endpoint has one of its own. Where the sources differ, these are the stricter figures."""

from ordertui.venues.ccxt_bridge.limits import Limits, Pool, by_symbol, each_endpoint

_CONTRACT_LIST = "contract/public GET detail"

LIMITS = Limits(
    (
        # MEXC says both that a signed call counts for its account, and that these endpoints count for the IP.
        Pool(
            "spot weight by IP",
            300,
            10,
            "ip",
            {
                "spot/public GET exchangeInfo": 25,
                "spot/public GET ticker/24hr": by_symbol(25, 40),
                "spot/public GET ticker/price": 10,
                "spot/private GET order": 2,
                "spot/private GET openOrders": 3,
                "spot/private GET allOrders": 10,
                "spot/private GET myTrades": 10,
                "spot/*": 1,
            },
            split_by=each_endpoint,
        ),
        Pool("futures requests by account", 20, 2, "account", {"contract/private *": 1}, split_by=each_endpoint),
        Pool("futures market lists by IP", 1, 5, "ip", {_CONTRACT_LIST: 1}, carries_cancels=False),
        Pool(
            "public futures reads by IP",
            20,
            2,
            "ip",
            {_CONTRACT_LIST: 0, "contract/public *": 1},
            split_by=each_endpoint,
        ),
    ),
    pause=2.0,
    wait_stops_cancels=True,
)
