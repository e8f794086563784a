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


@pytest.mark.parametrize("venue", VENUES)
async def test_a_sweeps_calls_are_exactly_its_scope(rig, trader):
    rig.sim.seed(150)
    await trader.read()
    await trader.account.market_data.load_titles()
    orders, choose, bulk_plans = list(trader.orders().values()), random.Random(1), 0
    for _ in range(400):
        scope = Filter.parse(" ".join(choose.sample(TERMS, choose.randint(0, 3))))
        request = Request(Action.SWEEP, scope, keep_stops=choose.random() < 0.2)
        # Without the check of its names, which would refuse some of these on a venue that lacks them.
        part = plan_account(request, trader.account, request.matching(trader.account))
        taken = {order.id for call in part.calls for order in call.orders} | {
            order.id
            for call in part.calls
            for order in orders
            if call.scope and order.family == call.family.name and not call.scope.excludes(order)
        }
        assert taken == {order.id for order in filter(request.scope.predicate(request.made), orders)}, scope
        bulk_plans += any(call.scope for call in part.calls)
    assert bulk_plans > 20 or rig.account not in WITH_BULK
