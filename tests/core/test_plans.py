"""Whatever the filter, the calls that the planner picks take exactly the orders that match it."""

import random

import pytest

from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request, plan_account
from tests.support.rig import VENUES, WITH_BULK

TERMS = [
    "market:BTC*",
    "market:ETH*,CUP-FINAL",
    "-market:SOL*",
    "market:NOWHERE",
    "market:*",
    "btc",
    "-eth",
    "final",
    "side:buy",
    "-side:buy",
    "side:buy,sell",
    "offset:open",
    "offset:close",
    "-offset:open",
    "outcome:0",
    "outcome:0,1",
    "-outcome:0",
    "outcome:yes",
    "kind:limit",
    "-kind:stop",
    "kind:stop,take-profit",
    "price>100",
    "age>1h",
    "client:*",
    "state:open",
    "asset:btc",
    "asset:eth,sol",
    "-asset:btc",
    "has:client",
    "-has:trigger",
    "reduce:no",
]


def ids_taken_by(calls, open_orders):
    taken = set()
    for call in calls:
        taken.update(order.id for order in call.orders)
        if call.scope:
            in_family = [order for order in open_orders if order.family == call.family.name]
            taken.update(order.id for order in in_family if not call.scope.excludes(order))
    return taken


@pytest.mark.parametrize("venue", VENUES)
async def test_a_sweeps_calls_are_exactly_its_scope(rig, trader):
    rig.sim.seed(150)
    await trader.read()
    await trader.account.market_data.load_titles()
    orders = list(trader.orders().values())
    choose = random.Random(1)
    bulk_plans = 0
    for _ in range(400):
        scope = Filter.parse(" ".join(choose.sample(TERMS, choose.randint(0, 3))))
        request = Request(Action.SWEEP, scope, keep_stops=choose.random() < 0.2)
        # Without the check of its names, which would refuse some of these on a venue that lacks them.
        part = plan_account(request, trader.account, request.matching(trader.account))
        matches = request.scope.predicate(request.made)
        spared = {order.id for order, _ in part.kept}
        assert ids_taken_by(part.calls, orders) == {order.id for order in orders if matches(order)} - spared, scope
        if any(call.scope for call in part.calls):
            bulk_plans += 1
    if rig.account in WITH_BULK:
        assert bulk_plans > 20
