"""What the HTX adapters say about links, armed stops and the order that a stop places."""

from decimal import Decimal

import pytest

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Order, OrderRef
from ordertui.testing.trader import until
from ordertui.venues.ccxt_bridge.exchanges.htx import PROFILE
from tests.support.rig import go_warm


@pytest.fixture
def venue():
    return "htx"


def place_entry_with_stop(rig, **stop_fields):
    entry = rig.place("BTC-USD", "buy", offset="open")
    return entry, rig.place(kind="stop", parent=entry, **stop_fields)


async def look_up(trader, order_id):
    order = trader.orders()[order_id]
    (family,) = (family for family in trader.account.families if family.name == order.family)
    (record,) = await trader.account.adapter.look_up(family, [order])
    return record


async def test_a_stop_names_its_entry(rig, trader):
    entry, stop = place_entry_with_stop(rig)
    await trader.read()
    assert trader.orders()[stop].parent == OrderRef("ordinary", entry)


async def test_an_entry_says_whether_it_has_stops(rig, trader):
    entry, _ = place_entry_with_stop(rig)
    plain = rig.place()
    await trader.read()
    assert trader.orders()[entry].carries_stop is True
    assert trader.orders()[plain].carries_stop is False


async def test_the_stream_has_a_stop_read_again_when_its_entry_fills(rig, trader):
    entry, stop = place_entry_with_stop(rig)
    await go_warm(rig, trader)
    assert trader.orders()[stop].armed is False

    rig.fill(entry)

    # The next regular listing is ten seconds away.
    await until(lambda: trader.orders()[stop].armed, 5)


@pytest.mark.parametrize("kind", ["stop", "trailing"])
async def test_the_stream_has_a_stop_read_again_when_its_order_appears(rig, trader, kind):
    rig.vary("trailing_source", "api")
    stop = rig.place("BTC-USD", "sell", kind, offset="close")
    await go_warm(rig, trader)

    rig.fill(stop)

    await until(lambda: trader.orders()[stop].fired, 5)


@pytest.mark.parametrize(
    ("kind", "trailing_source", "placed_by_stop"),
    [
        ("stop", "api", True),
        ("trigger", "api", True),
        ("trailing", "trigger", True),
        ("trailing", "track", True),
        ("trailing", "api", None),
    ],
)
async def test_an_order_says_that_a_stop_placed_it(rig, trader, kind, trailing_source, placed_by_stop):
    rig.vary("trailing_source", trailing_source)
    rig.fill(rig.place("BTC-USD", "sell", kind, offset="close"))
    await trader.read()
    (order,) = trader.orders().values()
    assert order.placed_by_stop is placed_by_stop


async def test_a_plain_closing_order_says_that_no_stop_placed_it(rig, trader):
    order_id = rig.place("BTC-USD", "sell", offset="close")
    await trader.read()
    assert trader.orders()[order_id].placed_by_stop is False


async def test_a_fired_stop_names_its_order(rig, trader):
    stop = rig.place(kind="stop")
    await trader.read()
    placed = rig.sim.fire("htx", stop)
    assert (await look_up(trader, stop)).fired_as == OrderRef("ordinary", placed["id"])


async def test_a_stop_that_went_with_an_untouched_entry_is_settled_without_a_read_of_its_own(rig, trader):
    entry, stop = place_entry_with_stop(rig)
    await trader.read()
    rig.cancel(entry)

    record = await look_up(trader, stop)

    assert record.state == "cancelled"
    assert "relation_tpsl_order" not in {request["action"] for request in rig.requests()}


async def test_a_stop_that_went_with_a_part_filled_entry_is_read_from_that_entry(rig, trader):
    entry, stop = place_entry_with_stop(rig)
    rig.fill(entry, "10")
    await trader.read()
    rig.cancel(entry)

    record = await look_up(trader, stop)

    assert record.state == "cancelled"
    assert record.market == "BTC-USD"


async def test_a_fill_without_a_place_in_the_list_is_an_error(rig, trader, monkeypatch):
    await trader.read()

    async def read(*arguments, **options):
        return [{"order_id_str": "7", "trade_volume": Decimal(1), "create_date": 1767323045123}]

    monkeypatch.setattr(trader.account.adapter.link, "read", read)
    with pytest.raises(VenueError, match="place in the list"):
        await trader.account.adapter.recent_fills(0, ["BTC-USD"])


def amended_by_the_bridge(source_name, row, kind):
    (source,) = (source for source in PROFILE.sources if source.name == source_name)
    return source.amend(Order(id="1", family=source_name, market="BTC/USDT:USDT", kind=kind), row)


@pytest.mark.parametrize(("order_source", "placed_by_stop"), [("tpsl", True), ("api", False), ("new", None)])
def test_a_usdt_margined_order_says_whether_a_stop_placed_it(order_source, placed_by_stop):
    order = amended_by_the_bridge("linear", {"order_source": order_source}, "limit")
    assert order.placed_by_stop is placed_by_stop


@pytest.mark.parametrize(
    ("kind", "state", "armed"), [("stop", "active", True), ("stop", "new", None), ("trailing", "active", None)]
)
def test_a_usdt_margined_stop_is_armed_only_if_its_state_shows_it(kind, state, armed):
    assert amended_by_the_bridge("linear stopLoss", {"state": state}, kind).armed is armed
