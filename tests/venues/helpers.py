"""What the tests of several venues share."""

import pytest

from tests.support.rig import go_warm

both_transports = pytest.mark.parametrize("transport", ["ws", "rest"])


async def connect(rig, trader, transport):
    """Read the account so that its next cancel goes by this transport."""
    if transport == "ws":
        await go_warm(rig, trader)
    else:
        await trader.read()


def place_every_kind(rig):
    """Place four orders of each kind that the venue has."""
    return rig.place_many(4 * len(rig.kinds), rig.kinds)


def filter_for(**scope):
    """Return the text of a filter, such as `side:buy outcome:0`."""
    return " ".join(f"{key}:{value}" for key, value in scope.items())


def ids_outside(rig, **scope):
    """Return the ids of the venue's orders, open or not, that differ from the scope in any field."""
    return {order["id"] for order in rig.orders() if any(order[key] != value for key, value in scope.items())}


def markets_with_open_orders(rig):
    return {order["market"] for order in rig.orders() if order["state"] == "open"}
