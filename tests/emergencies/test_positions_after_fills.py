"""Positions that were read before a fill are not passed off as current."""

from ordertui.core.planning.protection import protection_at_stake
from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import on
from tests.support.rig import go_warm


@on("synthetix", "hyperliquid")
async def test_a_preview_doubts_the_positions_that_were_read_before_a_fill(rig, tmp_path):
    entry = rig.place(rig.markets[0], "buy")
    stop = rig.place(rig.markets[0], "sell", "stop")
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        await go_warm(rig, trader)
        await until(lambda: not protection_at_stake(trader.plan_cancel([stop])).doubts)
        rig.inject("delay_request", on="positions", seconds=5, times=None)
        rig.fill(entry)
        await until(lambda: trader.state(entry) == "filled")

        protection = protection_at_stake(trader.plan_cancel([stop]))
    finally:
        await trader.desk.close()

    assert "stale" in protection.doubts.get(rig.account, "")


@on("synthetix", "nado")
async def test_a_hold_ends_with_the_position_that_a_fill_opened_after_the_preview(ordertui, rig):
    rig.place(rig.markets[0], "buy")
    command = ordertui("kill", "--hold", "6s", "--json", answer="all")
    await until(lambda: rig.requests("positions"))
    await until(lambda: not rig.open_ids())
    rig.inject("fill_first")
    rig.place(rig.markets[0], "buy")

    done = await command

    positions = [(position["market"], position["side"], position["size"]) for position in done.json["positions"]]
    assert positions == [(rig.markets[0], "long", "40")]
