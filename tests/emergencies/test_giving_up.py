"""It keeps trying until the deadline, by whatever exact route is open."""

import asyncio
import json
import socket
import time

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import until
from tests.emergencies.test_false_results import KILL, by_id, cancel, everywhere, native, on, with_bulk


def seconds_from_first_write_to_last_close(rig):
    last_close = max(order["closed_at"] for order in rig.orders())
    return last_close - rig.writes()[0]["time"]


@pytest.mark.parametrize("share", [0.6, 0.85])
@on("nado", "vertex")
async def test_a_kill_beside_a_busy_bot_takes_a_lighter_route_at_once(ordertui, rig, share):
    rig.place_many(12)
    rig.inject("busy_bot", share=share)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()
    assert seconds_from_first_write_to_last_close(rig) < 5  # Well inside the venue's window of ten seconds.


@native
async def test_a_kill_gets_through_beside_a_bot_that_spends_most_of_both_budgets(ordertui, rig):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    for budget in ("write", "read"):
        rig.inject("busy_bot", share=0.6, budget=budget)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()


@pytest.mark.parametrize("fault", ["refuse", "rate_limit", "server_error", "drop_request"])
@with_bulk
async def test_a_closed_bulk_route_gives_way_to_ids(ordertui, rig, fault):
    ids = rig.place_many(4)
    rig.inject(fault, on="sweep", times=None)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()
    assert by_id(done).keys() == set(ids)


@on("synthetix", "nado", "htx")
async def test_a_cancel_takes_the_socket_when_rest_is_blocked(ordertui, rig):
    ids = rig.place_many(1)
    rig.inject("html", on="write", status=403, times=None)

    done = await ordertui(*cancel(*ids))

    assert done.code == 0
    assert rig.writes()[-1]["transport"] == "ws"


@pytest.mark.parametrize(("flags", "answer"), [(["--yes"], None), ([], "y")], ids=["yes", "prompt"])
@on("predictstreet")
async def test_a_market_is_swept_by_its_public_name_when_a_bot_has_used_up_the_reads(ordertui, rig, flags, answer):
    _, other = rig.place_many(2)
    rig.inject("busy_bot", share=1, budget="read")

    done = await ordertui("sweep", f"market:{rig.markets[0].lower()},NO-SUCH", "--timeout", "4", *flags, answer=answer)

    assert [request["params"] for request in rig.writes()] == [{"marketId": rig.markets[0]}]
    assert done.code == 3
    assert rig.open_ids() == {other}


@pytest.mark.parametrize("command", [KILL, ("cancel", "market:*", "--yes")], ids=["kill", "cancel"])
@on("htx", "ccxt:htx")
async def test_a_settlement_is_waited_out(ordertui, rig, command):
    rig.place_many(4)
    rig.inject("refuse", times=None)
    running = ordertui(*command)
    await until(rig.writes)
    await asyncio.sleep(6)
    rig.clear_faults()

    done = await running

    assert done.code == 0
    assert rig.open_ids() == set()
    assert "htx is waiting for" in done.err
    assert "1056" in done.err


@pytest.mark.parametrize("command", [KILL, ("cancel", "market:*", "--yes")], ids=["kill", "cancel"])
@everywhere
async def test_an_outage_at_the_start_is_waited_out(ordertui, rig, tmp_path, command):
    rig.place_many(8, rig.kinds)
    rig.inject("unreachable")
    running = ordertui(*command)
    await until((tmp_path / "state" / "journal.jsonl").exists)
    await asyncio.sleep(1.5)
    rig.clear_faults()

    done = await running

    assert done.code == 0
    assert rig.open_ids() == set()


@on("synthetix", "htx", "predictstreet", "polymarket")
async def test_orders_on_the_first_page_do_not_wait_for_a_slow_second_page(ordertui, rig):
    rig.place_many(8)
    rig.inject("page_size", size=4)
    rig.inject("delay_request", on="openorders" if rig.account == "htx" else "list", skip=1, seconds=3)

    done = await ordertui("cancel", "kind:limit", "--yes")

    assert rig.writes()[0]["time"] - rig.requests("list")[0]["time"] < 2
    assert done.code == 0
    assert rig.open_ids() == set()


@on("htx", "nado", "hyperliquid")
async def test_a_market_is_not_taken_for_empty_because_the_first_list_of_markets_failed(ordertui, rig):
    stop = rig.place(rig.markets[0], kind="stop" if rig.account == "htx" else "limit")
    rig.inject(
        "server_error", on={"htx": "contract_info", "nado": "symbols", "hyperliquid": "allPerpMetas"}[rig.account]
    )

    done = await ordertui("cancel", f"market:{rig.markets[0]}", "--yes", "--json")

    assert done.code == 0
    assert by_id(done).keys() == {stop}
    assert rig.open_ids() == set()


@on("synthetix", "nado", "htx", "hyperliquid")
async def test_the_deadline_grows_with_429s_that_name_no_wait(ordertui, rig):
    rig.place_many(4)
    rig.inject("rate_limit", on="write", seconds=35)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()


@native
async def test_the_deadline_grows_with_429s_on_reads(ordertui, rig):
    rig.place_many(4)
    rig.inject("rate_limit", on="list", seconds=40)

    done = await ordertui(*KILL)

    assert done.code == 0, done.err


@on("predictstreet", "polymarket")
async def test_the_deadline_grows_with_an_ordered_wait(ordertui, rig):
    rig.place_many(4)
    rig.inject("rate_limit", on="write", seconds=35)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()
    # One refusal for each route, and then the wait is obeyed.
    assert sum(request["limited"] for request in rig.writes()) <= 2
    assert "waiting for a rate limit to pass" in done.err


@on("predictstreet")
async def test_a_deadline_that_the_user_set_does_not_grow(ordertui, rig):
    ids = rig.place_many(4)
    rig.inject("rate_limit", on="write", seconds=35)

    done = await ordertui(*KILL, "--timeout", "3")

    assert done.code == 3
    assert rig.open_ids() == set(ids)
    assert time.time() - rig.writes()[0]["time"] < 20


@everywhere
async def test_a_key_without_rights_is_not_waited_out(ordertui, rig):
    ids = rig.place_many(4)
    rig.inject("read_only_key")

    done = await ordertui(*KILL, "--timeout", "100")

    assert done.code == 3
    assert {order["state"] for order in done.json["orders"]} == {"open"}
    assert rig.open_ids() == set(ids)
    assert time.time() - rig.writes()[0]["time"] < 20


async def test_recovery_on_a_venue_that_hangs_holds_nothing_up(ordertui, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=8, accounts=("htx", "synthetix")) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        order = sim.orders("htx")[0]
        crashed = {
            "v": 1, "type": "intent", "id": "crashed", "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "host": socket.gethostname(), "pid": 2**22 + 1, "action": "cancel",
            "accounts": [{"name": "htx", "venue": "htx", "queried": None}],
            "orders": [{"account": "htx", "family": "ordinary", "id": order["id"], "market": order["market"]}],
        }  # fmt: skip
        (tmp_path / "state").mkdir()
        (tmp_path / "state" / "journal.jsonl").write_text(json.dumps(crashed) + "\n")
        sim.inject("htx", "drop_request", on="any", times=None)

        done = await ordertui("sweep", "account:synthetix", "side:buy", "--yes", "--timeout", "3")

        assert done.code == 0
        assert "crashed is not settled" in done.err
        assert time.time() - sim.requests[0]["time"] < 3
