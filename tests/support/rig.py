"""One of the simulator's accounts, as the contract suite's rig."""

import json

from ordertui.core.accounts.account import AccountState
from ordertui.testing import Rig
from ordertui.testing.trader import until

VENUES = ("synthetix", "nado", "vertex", "htx", "predictstreet", "hyperliquid", "polymarket")
WITH_BULK = tuple(venue for venue in VENUES if venue != "hyperliquid")
REST_ONLY = ("predictstreet", "hyperliquid", "polymarket")


class SimulatorRig(Rig):
    def __init__(self, sim, account):
        self.sim = sim
        self.config = sim.config_path
        self.account = account
        self.markets = sim.markets(account)
        self.kinds = sim.kinds(account)

    def place(self, market=None, side=None, kind="limit", **fields):
        fields.setdefault("size", "40")
        order = self.sim.place(self.account, market, side, kind, **fields)
        return order["id"]

    def fill(self, order_id, size=None):
        self.sim.fill(self.account, order_id, size)

    def cancel(self, order_id):
        self.sim.cancel(self.account, order_id)

    def orders(self):
        return self.sim.orders(self.account)

    def inject(self, fault, **options):
        self.sim.inject(self.account, fault, **options)

    def vary(self, name, value=True):
        self.inject("variant", name=name, value=value)

    def configure(self, **settings):
        """Change the account's table. None takes a setting out."""
        lines = []
        for line in self.config.read_text().splitlines():
            name = line.partition(" = ")[0]
            if name not in settings:
                lines.append(line)
        for name, value in settings.items():
            if value is not None:
                lines.append(f"{name} = {json.dumps(value)}")
        self.config.write_text("\n".join(lines) + "\n")

    def clear_faults(self):
        self.sim.clear_faults(self.account)

    async def disconnect(self):
        await self.sim.disconnect(self.account)

    def requests(self, *kinds):
        """The requests of these kinds that the simulator has received, or all of them."""
        if not kinds:
            return list(self.sim.requests)
        return [request for request in self.sim.requests if request["kind"] in kinds]

    def writes(self):
        return self.requests("cancel", "sweep")


async def go_warm(rig, trader):
    """Follow the account until its stream and its cancel socket are both up."""
    await trader.follow()
    await until(lambda: trader.account.state is AccountState.LIVE)
    await until(lambda: rig.account in REST_ONLY or trader.account.adapter.link.warm_socket)
