"""A reply that is not understood leaves a sample, on every venue, and a healthy venue leaves none."""

import pytest

from ordertui.core import samples
from ordertui.core.journal.traces import read_trace
from tests.support.command import Command
from tests.support.rig import VENUES

every_venue = pytest.mark.parametrize("venue", [*VENUES, "ccxt:htx"])


@pytest.fixture
def kept(tmp_path):
    return lambda: "\n".join(line.text for line in read_trace(tmp_path / "state" / "traces", samples.TRACE))


@every_venue
async def test_a_healthy_venue_leaves_no_sample(rig, kept):
    rig.place_many(6, rig.kinds)
    rig.inject("fill_first")
    done = await Command("kill", "--yes")

    assert done.code == 4
    assert kept() == ""


@every_venue
async def test_a_page_in_place_of_data_is_sampled(rig, kept):
    rig.inject("html", on="list", times=None, status=200)
    await Command("list")

    assert "not understood" in kept()


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_reply_that_crashes_an_adapter_is_sampled(rig, kept, monkeypatch):
    def read_a_missing_field(*arguments, **options):
        raise KeyError("volume")

    monkeypatch.setattr("ordertui.venues.transport.wire.order_id", read_a_missing_field)
    rig.place()
    await Command("list")

    assert "KeyError: 'volume'. The latest reply" in kept()
