"""What only Hyperliquid has: dexes, attached orders, agents, and one weight limit for reads and cancels."""

import asyncio
import time
from decimal import Decimal

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import Trader, states, until
from tests.emergencies.test_false_results import KILL, by_id, cancel, ended_during_its_cancel
from tests.support.rig import go_warm


@pytest.fixture
def venue():
    return "hyperliquid"


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def bracket(rig):
    entry = rig.place("ETH", "buy")
    return entry, *(rig.place(kind=kind, parent=entry) for kind in ("stop", "take-profit"))


def everywhere(rig):
    twaps = [rig.place(market, kind="twap") for market in ("BTC", "flx:OIL", "HYPE/USDC")]
    return [*twaps, *map(rig.place, rig.markets), *bracket(rig)]


@pytest.mark.parametrize(
    "variant",
    [("dexes", 9), ("pushed_lists", "on_change"), ("children", "under_the_entry"), ("unmixed_batches", True)],
    ids=lambda pair: pair[0],
)
async def test_every_dex_spot_outcomes_and_twaps_are_listed_and_killed(ordertui, rig, variant):
    rig.vary(*variant)
    ids = everywhere(rig)
    listed = await ordertui("list", "--json")
    assert {name: each["market"] for name, each in by_id(listed).items()} == {
        o["id"]: o["market"] for o in rig.orders()
    }
    outcomes = {(o["outcome"], o["outcome_label"], o["title"]) for o in listed.json["orders"] if o["market"][0] == "#"}
    title = "BTC above 100000 at 20270101-0000?"
    assert (listed.code, outcomes) == (0, {(0, "Yes", title), (1, "No", title)})
    done = await ordertui(*KILL)
    assert (done.code, rig.open_ids(), by_id(done).keys()) == (0, set(), set(ids))
    assert {order["state"] for order in done.json["orders"]} == {"cancelled"}


@pytest.mark.parametrize(
    ("term", "markets"),
    [
        ("market:XYZ:gold", {"xyz:GOLD"}),
        ("asset:gold,pepe,hype", {"xyz:GOLD", "kPEPE", "HYPE/USDC"}),
        ("market:HYPE/USDC", {"HYPE/USDC"}),
        ("market:flx:*", {"flx:OIL"}),
        ("outcome:no", {"#1231"}),
        ("asset:btc", {"BTC"}),
    ],
)
async def test_a_sweep_takes_the_markets_that_it_names(ordertui, rig, term, markets):
    everywhere(rig)
    assert (await ordertui("sweep", term, "--yes")).code == 0
    assert rig.open_ids() == {order["id"] for order in rig.orders() if order["market"] not in markets}


async def test_a_market_on_an_idle_dex_is_empty_and_not_a_slip(ordertui, rig):
    rig.place("BTC")
    done = await ordertui("sweep", "market:flx:OIL", "--yes")
    assert (done.code, "nothing was open" in done.err) == (0, True)


async def test_each_dex_is_cancelled_as_it_answers_and_one_that_fails_is_not_empty(ordertui, rig):
    rig.place("BTC")
    hidden = rig.place("flx:OIL")
    rig.inject("refuse_sockets", times=None)
    rig.inject("drop_request", on="frontendOpenOrders", skip=1, times=None)
    done = await ordertui(*KILL, "--timeout", 5)
    assert (done.code, rig.open_ids()) == (3, {hidden})
    assert rig.writes()[0]["time"] - rig.requests()[0]["time"] < 2


async def test_the_dexes_setting_narrows_and_says_so(ordertui, rig):
    rig.place("xyz:GOLD")
    spared = {rig.place("flx:OIL"), rig.place("flx:OIL", kind="twap")}
    rig.configure(dexes=["xyz"])
    done = await ordertui(*KILL)
    assert (done.code, rig.open_ids(), "leaves out every HIP-3 dex but xyz" in done.err) == (0, spared, True)
    rig.configure(dexes=["xzy"])
    done = await ordertui("list")
    assert (done.code, "Did you mean 'xyz'?" in done.err) == (3, True)


async def test_a_list_that_stops_at_a_hundred_hides_nothing_and_mistakes_no_stop(ordertui, rig):
    rig.vary("capped_list")
    stops = {rig.place("BTC", kind="stop") for _ in range(5)}
    for _ in range(120):
        rig.place("BTC")
    listed = await ordertui("list", "kind:stop", "--json")
    assert (listed.code, by_id(listed).keys()) == (0, stops)
    assert ((await ordertui(*KILL, "--keep-stops")).code, rig.open_ids()) == (0, stops)


async def test_the_preview_and_the_result_name_what_goes_with_an_entry(ordertui, rig):
    entry, *exits = bracket(rig)
    lone = rig.place("ETH", "sell", "stop")
    preview = await ordertui("sweep", "side:buy", "--dry-run", "--json")
    assert all(name in preview.err and name in " ".join(preview.json["warnings"]) for name in exits)
    done = await ordertui("sweep", "side:buy", "--yes", "--json")
    assert (done.code, rig.open_ids(), [each["params"]["ids"] for each in rig.writes()]) == (0, {lone}, [[entry]])
    assert {by_id(done)[name]["detail"] for name in exits} == {f"attached to order {entry}, and cancelled with it"}
    assert "2 attached orders went with what was cancelled" in done.err


async def test_an_entry_that_fills_first_keeps_its_stops(ordertui, rig):
    entry, *exits = bracket(rig)
    rig.inject("fill_first", ids=[entry])
    done = await ordertui(*cancel(entry))
    assert (done.code, rig.open_ids(), by_id(done).keys(), done.json["warnings"]) == (4, set(exits), {entry}, [])


@pytest.mark.parametrize(("flags", "answer"), [(["--yes"], None), ([], "all")], ids=["yes", "prompt"])
async def test_keeping_stops_spares_an_entry_that_has_some_and_says_so(ordertui, rig, flags, answer):
    kept = bracket(rig)
    rig.place("ETH", "buy")
    done = await ordertui("kill", "--keep-stops", *flags, answer=answer)
    assert (done.code, rig.open_ids()) == (0, set(kept))
    assert f"since a cancel would take the stops attached: 1 order (ETH buy {kept[0]})" in done.err


async def test_a_new_order_is_of_no_kind_until_the_venue_says_which(rig, trader):
    """Its event does not tell a stop from a limit."""
    rig.vary("pushed_lists", "at_first")
    await go_warm(rig, trader)
    limit, stop = rig.place("BTC"), rig.place("BTC", kind="stop")
    await until(lambda: trader.live_ids() == {limit, stop})
    for scope in ("-kind:limit", "-has:trigger", "price>0"):
        assert not trader.desk.plan(Request(Action.SWEEP, Filter.parse(scope))).orders
    assert states(await trader.sweep("-kind:limit")) == {stop: "cancelled"}


async def test_a_listing_gives_the_kind_of_an_order_whose_event_overtook_it(rig, trader):
    rig.vary("pushed_lists", "at_first")
    await go_warm(rig, trader)
    rig.inject("delay_request", on="list", seconds=0.2, times=None)
    sweep = asyncio.ensure_future(trader.sweep("kind:limit"))
    asked = len(rig.requests("list"))
    await until(lambda: len(rig.requests("list")) > asked)
    rig.place("BTC")
    assert ((await sweep).exit, rig.open_ids()) == (0, set())


async def test_a_stop_that_shrank_with_its_position_has_not_filled(ordertui, rig):
    stop = rig.place("BTC", kind="stop")
    rig.fill(stop, "5")
    # Smaller again, with no trade.
    rig.sim._venue("hyperliquid").book.get("book", stop).filled += 10
    await asyncio.sleep(1)
    listed = by_id(await ordertui("list", "--json"))[stop]
    assert (Decimal(listed["filled"]), Decimal(listed["remaining"])) == (5, 25)
    code, found = await ended_during_its_cancel(ordertui, rig, stop, lambda: None)
    assert (code, found["state"], found["filled_first"]) == (0, "cancelled", "0")


async def test_a_shared_client_id_takes_both_orders(ordertui, rig):
    cloid = "0x" + "ab" * 16
    rig.place("BTC", client_id=cloid), rig.place("BTC", client_id=cloid)
    assert ((await ordertui("cancel", "--client-id", cloid, "--yes")).code, rig.open_ids()) == (0, set())


async def test_an_address_alone_is_watched_and_cancels_nothing(ordertui, rig):
    ids = rig.place_many(2)
    rig.configure(private_key=None)
    assert by_id(await ordertui("list", "--json")).keys() == set(ids)
    done = await ordertui(*KILL)
    assert (done.code, rig.writes(), "read-only" in done.json["orders"][0]["detail"]) == (1, [], True)


async def test_an_agents_address_is_not_an_empty_account(ordertui, rig):
    rig.place()
    auth = rig.sim._venue("hyperliquid").auth
    rig.configure(account_address=auth.agent.address)
    done = await ordertui(*KILL)
    assert (done.code, f'Set account_address = "{auth.owner.address}"' in done.err) == (3, True)
    rig.configure(account_address="0x" + "12" * 20)
    done = await ordertui("list")
    assert (done.code, "has no account on mainnet" in done.err) == (3, True)


async def test_a_vault_is_read_and_signed_for(ordertui, rig):
    rig.vary("vault")
    rig.place_many(8, ("limit", "twap"))
    rig.configure(vault_address=rig.config.with_name("hyperliquid.vault_address").read_text().strip())
    assert ((await ordertui(*KILL)).code, rig.open_ids()) == (0, set())


async def test_the_network_is_part_of_the_signature(ordertui, rig):
    rig.vary("testnet")
    ids = rig.place_many(2)
    done = await ordertui(*KILL)
    assert (done.code, rig.open_ids(), "Check testnet" in done.json["orders"][0]["detail"]) == (3, set(ids), True)
    rig.configure(testnet=True)
    done = await ordertui(*KILL)
    assert (done.code, rig.open_ids(), "testnet" in done.json["accounts"][0]["queried"]) == (0, set(), True)


async def test_a_nonce_that_a_bot_took_is_replaced_by_one_close_to_the_clock(ordertui, rig):
    rig.place()
    rig.inject("take_nonce", times=2)
    assert ((await ordertui(*KILL)).code, rig.open_ids()) == (0, set())
    assert [each["error"] for each in rig.writes()] == ["nonce", "nonce", None]
    (used,) = rig.sim._venue("hyperliquid").auth._nonces.values()
    assert max(used) <= time.time() * 1000 + 5


async def test_a_runbooks_commands_in_one_minute_leave_weight_for_the_kill(ordertui, rig):
    rig.vary("dexes", 9)
    everywhere(rig)
    for command in ("list", "sweep side:buy --dry-run", "sweep side:buy --yes", "kill --yes"):
        assert (await ordertui(*command.split())).code == 0
    assert (rig.open_ids(), [each for each in rig.requests() if each["limited"]]) == (set(), [])


async def test_a_kill_outlasts_a_minute_in_which_the_weight_is_used_up(ordertui, rig):
    rig.place_many(4)
    rig.inject("rate_limit", on="any", seconds=58)
    assert ((await ordertui(*KILL)).code, rig.open_ids()) == (0, set())


async def test_a_dashboard_holds_one_socket_and_sends_nothing_but_cancels(rig, trader):
    everywhere(rig)
    await go_warm(rig, trader)
    await asyncio.sleep(100)
    assert (rig.sim.sockets("hyperliquid"), trader.account.state) == (1, AccountState.LIVE)
    assert {order.market for order in trader.orders().values() if trader.account.market_price(order)} == {*rig.markets}
    await trader.sweep("")
    assert {each["action"] for each in rig.requests() if each["path"] == "/exchange"} == {"cancel", "twapCancel"}


async def test_a_named_stop_that_filled_with_no_size_on_record_has_its_fills_unchecked(rig, ordertui):
    stop = rig.place("BTC", kind="stop")
    rig.inject("odd_order", id=stop, field="size")
    rig.fill(stop)
    done = await ordertui("cancel", "--id", stop, "--yes", "--json")
    assert (done.code, by_id(done)[stop]["state"], by_id(done)[stop]["fills_checked"]) == (4, "filled", False)
