"""On Predictstreet, a sweep by symbols does not depend on the reads that give markets their other names."""

import pytest

from tests.emergencies.test_predictstreet import name_of


@pytest.fixture
def venue():
    return "predictstreet"


@pytest.fixture(params=["not found", "down"])
def without_market_details(request, rig):
    if request.param == "not found":
        rig.vary("symbol_lookup", 404)
    else:
        rig.inject("server_error", on="market", times=None)


async def test_a_symbol_with_no_order_can_be_excluded(ordertui, rig, without_market_details):
    rig.place("CUP-FINAL")

    done = await ordertui("sweep", "-market:GOLD-WEEKLY", "--yes", "--timeout", 5)

    assert rig.open_ids() == set()
    assert done.code == 0


async def test_a_symbol_with_no_order_can_be_swept_beside_another(ordertui, rig, without_market_details):
    rig.place("CUP-FINAL")
    other = rig.place("CUP-PENALTIES")

    done = await ordertui("sweep", "market:CUP-FINAL,GOLD-WEEKLY", "--yes", "--timeout", 5)

    assert rig.open_ids() == {other}
    assert done.code == 0


@pytest.mark.parametrize(("sign", "spared"), [("", 1), ("-", 0)], ids=["selected", "excluded"])
async def test_a_slug_in_capitals_still_names_its_market(ordertui, rig, sign, spared):
    orders = [rig.place("CUP-FINAL"), rig.place("CUP-PENALTIES")]
    slug = name_of(rig, "CUP-FINAL", "slug").upper()

    done = await ordertui("sweep", f"{sign}market:{slug}", "--yes")

    assert rig.open_ids() == {orders[spared]}
    assert done.code == 0
