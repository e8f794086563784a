"""Many accounts on one small rate limit, with no wire, so that minutes of waiting take little work."""

import asyncio
import time
from decimal import Decimal

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Adapter, Answer, Family, Reply, Verdict
from ordertui.core.accounts.host_state import HostState
from ordertui.core.accounts.spending import spend
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import ZERO, Order, State, Update

LIMIT = 400
WINDOW = 60
LISTING_WEIGHT = 20
PRICES_WEIGHT = 5


class CrowdedAdapter(Adapter):
    """An account with one open order. A dashboard's share allows five listings a minute, among all accounts."""

    families = (Family("orders", kinds=("limit",), listed_per_market=True),)

    def __init__(self, budget, *, streams):
        self.budget = budget
        self.streams = streams
        self.hangs = False
        self.seconds_to_subscribe = 0
        self.listed_at = []
        self.priced_at = []
        self.orders = [Order(id="1", family="orders", market="BTC", side="buy", price=Decimal(9), size=Decimal(1))]

    async def list_orders(self, family, markets):
        async with spend((self.budget, LISTING_WEIGHT)):
            if self.hangs:
                await asyncio.Event().wait()
            self.listed_at.append(time.monotonic())
        yield list(self.orders)

    async def look_up(self, family, orders):
        return [Update(id=order.id, family="orders", state=State.CANCELLED, filled=ZERO) for order in orders]

    async def cancel(self, call):
        self.orders = []
        return Reply([Answer(order.id, Verdict.CANCELLED) for order in call.orders])

    def cost(self, call):
        return [(self.budget, 1)]

    async def prices(self, markets):
        async with spend((self.budget, PRICES_WEIGHT)):
            self.priced_at.append(time.monotonic())
        return {("BTC", None): Decimal(10)}

    async def positions(self):
        async with spend((self.budget, 1)):
            return []

    async def stream(self, feed):
        if self.streams:
            await asyncio.sleep(self.seconds_to_subscribe)
            feed.ready()
            await asyncio.Event().wait()


class Crowd:
    """A desk of such accounts, named sub-1 and so on."""

    def __init__(self, size, *, streams=False):
        host = HostState()
        self.budget = host.budgets.get("crowded", "ip", LIMIT, WINDOW, name="requests by IP")
        self.adapters = [CrowdedAdapter(self.budget, streams=streams) for _ in range(size)]
        self.accounts = [
            self._account(f"sub-{number}", adapter, host) for number, adapter in enumerate(self.adapters, 1)
        ]
        self.desk = Desk(self.accounts, Journal(None), host=host)

    def _account(self, name, adapter, host):
        async def build():
            return adapter

        self.budget.add_sharer(name)
        return Account(name, "crowded", build, all_budgets=host.budgets)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *exception):
        await self.desk.close()
