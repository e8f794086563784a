"""One of the simulator's accounts, as the contract suite's rig."""

from ordertui.core.accounts.account import AccountState
from ordertui.testing import Rig
from ordertui.testing.trader import until

VENUES = ("synthetix", "nado", "vertex", "htx", "predictstreet")


class SimulatorRig(Rig):
    def __init__(self, sim, account):
        self.sim = sim
        self.config = sim.config_path
        self.account = account
        self.markets = sim.markets(account)
        self.kinds = sim.kinds(account)

    def place(self, market=None, side=None, kind="limit", **fields):
        return self.sim.place(self.account, market, side, kind, **{"size": "40"} | fields)["id"]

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

    def clear_faults(self):
        self.sim.clear_faults(self.account)

    async def disconnect(self):
        await self.sim.disconnect(self.account)

    def requests(self, *kinds):
        return [each for each in self.sim.requests if not kinds or each["kind"] in kinds]

    def writes(self):
        return self.requests("cancel", "sweep")


async def go_warm(rig, trader):
    """Follow the account until its stream and its cancel socket are both up."""
    await trader.follow()
    await until(lambda: trader.account.state is AccountState.LIVE)
    await until(lambda: rig.account == "predictstreet" or trader.account.adapter.link.warm_socket)
