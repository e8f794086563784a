"""What reaches a plug-in on its own thread, although it passes nothing on itself."""

import asyncio
import inspect

import pytest

from ordertui.core.accounts.purpose import Meter, Purpose, Urgency, set_purpose
from ordertui.plugin import Adapter, Budget, Reply, spend
from ordertui.venues.transport.isolation import Isolated


class PlugIn(Adapter):
    """Reads its positions at a weight of 10, from a budget of 100 a minute."""

    def __init__(self):
        self.budget = Budget(100, 60)
        self.hint = None
        self.hint_when_opened = None

    def expect_markets(self, markets):
        self.hint = markets

    async def open(self):
        self.hint_when_opened = self.hint

    async def positions(self):
        async with spend((self.budget, 10)):
            return []

    async def list_orders(self, family, markets):
        yield []

    async def look_up(self, family, orders):
        return orders

    async def cancel(self, call):
        return Reply()


@pytest.fixture
def plug_in():
    return PlugIn()


@pytest.fixture
async def adapter(plug_in):
    adapter = Isolated(plug_in)
    yield adapter
    await adapter.close()


async def test_a_read_with_no_purpose_goes_although_routine_reads_have_used_their_shares(adapter, plug_in):
    plug_in.budget.take(25, Urgency.BACKGROUND)
    plug_in.budget.take(50, Urgency.POLL)

    assert await asyncio.wait_for(adapter.positions(), 5) == []


async def test_a_background_read_counts_against_the_backgrounds_quarter(adapter, plug_in):
    set_purpose(Purpose(Urgency.BACKGROUND))
    await adapter.positions()

    assert plug_in.budget.delay(16, Urgency.BACKGROUND) > 0


async def test_a_read_is_metered_for_its_caller(adapter, plug_in):
    meter = Meter()
    set_purpose(Purpose(meter=meter))
    await adapter.positions()

    assert meter.weights == {plug_in.budget: 10}


async def test_the_markets_of_earlier_runs_arrive_before_it_opens(adapter, plug_in):
    adapter.expect_markets(["GOLD"])
    await adapter.open()

    assert plug_in.hint_when_opened == ["GOLD"]


@pytest.mark.parametrize("attribute", [*inspect.get_annotations(Adapter), "reads_fills"])
async def test_every_attribute_of_the_contract_is_copied(adapter, plug_in, attribute):
    value = object()
    setattr(plug_in, attribute, value)
    await adapter.open()

    assert getattr(adapter, attribute) is value


def test_every_method_of_the_contract_is_passed_on():
    methods = {name for name, member in vars(Adapter).items() if inspect.isfunction(member)}

    # That one is a helper for adapters, and the core never calls it.
    assert methods - vars(Isolated).keys() == {"look_up_by_listing"}
