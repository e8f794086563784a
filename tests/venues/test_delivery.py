"""A cancel that is stopped after the queue has handed it to the adapter, and before it is written."""

import asyncio

import pytest

from ordertui.core.planning.plan import Action, Request
from ordertui.venues.transport import dialling


@pytest.mark.parametrize("venue", ["predictstreet", "polymarket"])
async def test_a_cancel_that_is_stopped_while_it_waits_for_dns_is_not_sent(rig, trader, monkeypatch):
    order = rig.place()
    await trader.read()
    is_waiting = asyncio.Event()
    may_answer = asyncio.Event()
    resolve = dialling.resolve

    async def resolve_slowly(host):
        is_waiting.set()
        await may_answer.wait()
        return await resolve(host)

    monkeypatch.setattr(dialling, "resolve", resolve_slowly)

    job = trader.desk.start(trader.desk.plan(Request(Action.KILL)))
    await is_waiting.wait()
    job.stop()
    may_answer.set()
    await job.finished

    assert rig.writes() == []
    assert rig.open_ids() == {order}
