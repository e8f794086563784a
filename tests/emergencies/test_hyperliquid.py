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
    """Place an entry with a stop and a take-profit attached, and return the three ids."""
    entry = rig.place("ETH", "buy")
    return entry, *(rig.place(kind=kind, parent=entry) for kind in ("stop", "take-profit"))


def everywhere(rig):
    """Place orders in every market, with TWAPs and a bracket, and return their ids."""
    twaps = [rig.place(market, kind="twap") for market in ("BTC", "flx:OIL", "HYPE/USDC")]
    return [*twaps, *map(rig.place, rig.markets), *bracket(rig)]


in_each_variant = pytest.mark.parametrize(
    "variant",
    [("dexes", 9), ("pushed_lists", "on_change"), ("children", "under_the_entry"), ("unmixed_batches", True)],
    ids=lambda pair: pair[0],
)


@in_each_variant
async def test_every_dex_spot_outcomes_and_twaps_are_listed(ordertui, rig, variant):
    rig.vary(*variant)
    everywhere(rig)
    listed = await ordertui("list", "--json")
    markets = {order["id"]: order["market"] for order in listed.json["orders"]}
    assert markets == {order["id"]: order["market"] for order in rig.orders()}
    assert listed.code == 0


async def test_an_outcome_is_listed_with_its_side_and_a_title_made_from_its_terms(ordertui, rig):
    rig.place("#1230")
    rig.place("#1231")
    listed = await ordertui("list", "--json")
    outcomes = {(order["outcome"], order["outcome_label"], order["title"]) for order in listed.json["orders"]}
    title = "BTC above 100000 at 20270101-0000?"
    assert outcomes == {(0, "Yes", title), (1, "No", title)}


@in_each_variant
async def test_every_dex_spot_outcomes_and_twaps_are_killed(ordertui, rig, variant):
    rig.vary(*variant)
    ids = everywhere(rig)
    done = await ordertui(*KILL)
    assert done.code == 0
    assert rig.open_ids() == set()
    assert by_id(done).keys() == set(ids)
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


async def test_a_market_on_an_idle_dex_is_empty_and_not_a_typo(ordertui, rig):
    rig.place("BTC")
    done = await ordertui("sweep", "market:flx:OIL", "--yes")
    assert done.code == 0
    assert "nothing was open" in done.err


async def test_each_dex_is_cancelled_as_it_answers_and_one_that_fails_is_not_empty(ordertui, rig):
    rig.place("BTC")
    hidden = rig.place("flx:OIL")
    rig.inject("refuse_sockets", times=None)
    rig.inject("drop_request", on="frontendOpenOrders", skip=1, times=None)
    done = await ordertui(*KILL, "--timeout", 5)
    assert done.code == 3
    assert rig.open_ids() == {hidden}
    assert rig.writes()[0]["time"] - rig.requests()[0]["time"] < 2


async def test_the_dexes_setting_narrows_and_says_so(ordertui, rig):
    rig.place("xyz:GOLD")
    spared = {rig.place("flx:OIL"), rig.place("flx:OIL", kind="twap")}
    rig.configure(dexes=["xyz"])
    done = await ordertui(*KILL)
    assert done.code == 0
    assert rig.open_ids() == spared
    assert "leaves out every HIP-3 dex but xyz" in done.err


async def test_a_typo_in_the_dexes_setting_is_named(ordertui, rig):
    rig.configure(dexes=["xzy"])
    done = await ordertui("list")
    assert done.code == 3
    assert "Did you mean 'xyz'?" in done.err


@pytest.fixture
def stops_past_the_cap(rig):
    """The ids of five stops, among more orders than the detailed list shows."""
    rig.vary("capped_list")
    stops = {rig.place("BTC", kind="stop") for _ in range(5)}
    for _ in range(120):
        rig.place("BTC")
    return stops


async def test_a_list_that_stops_at_a_hundred_hides_no_stop(ordertui, stops_past_the_cap):
    listed = await ordertui("list", "kind:stop", "--json")
    assert listed.code == 0
    assert by_id(listed).keys() == stops_past_the_cap


async def test_a_kill_past_the_hundredth_order_takes_every_limit_and_keeps_every_stop(
    ordertui, rig, stops_past_the_cap
):
    done = await ordertui(*KILL, "--keep-stops")
    assert done.code == 0
    assert rig.open_ids() == stops_past_the_cap


async def test_the_preview_names_what_goes_with_an_entry(ordertui, rig):
    _, *exits = bracket(rig)
    preview = await ordertui("sweep", "side:buy", "--dry-run", "--json")
    for order_id in exits:
        assert order_id in preview.err
        assert order_id in " ".join(preview.json["warnings"])


async def test_the_result_names_what_went_with_an_entry(ordertui, rig):
    entry, *exits = bracket(rig)
    lone = rig.place("ETH", "sell", "stop")
    done = await ordertui("sweep", "side:buy", "--yes", "--json")
    assert done.code == 0
    assert rig.open_ids() == {lone}
    assert [request["params"]["ids"] for request in rig.writes()] == [[entry]]
    assert {by_id(done)[name]["detail"] for name in exits} == {f"attached to order {entry}, and cancelled with it"}
    assert "2 attached orders went with what was cancelled" in done.err


async def test_an_entry_that_fills_first_keeps_its_stops(ordertui, rig):
    entry, *exits = bracket(rig)
    rig.inject("fill_first", ids=[entry])
    done = await ordertui(*cancel(entry))
    assert done.code == 4
    assert rig.open_ids() == set(exits)
    assert by_id(done).keys() == {entry}
    assert done.json["warnings"] == []


@pytest.mark.parametrize(("flags", "answer"), [(["--yes"], None), ([], "all")], ids=["yes", "prompt"])
async def test_keeping_stops_spares_an_entry_that_has_some_and_says_so(ordertui, rig, flags, answer):
    kept = bracket(rig)
    rig.place("ETH", "buy")
    done = await ordertui("kill", "--keep-stops", *flags, answer=answer)
    assert done.code == 0
    assert rig.open_ids() == set(kept)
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
    result = await sweep
    assert result.exit == 0
    assert rig.open_ids() == set()


@pytest.fixture
async def shrunk_stop(rig):
    """A stop of 40, of which 5 has filled and 10 has gone with its position."""
    stop = rig.place("BTC", kind="stop")
    rig.fill(stop, "5")
    rig.sim._venue("hyperliquid").book.get("book", stop).filled += 10
    await asyncio.sleep(1)
    return stop


async def test_a_stop_that_shrank_with_its_position_is_listed_with_only_its_real_fill(ordertui, shrunk_stop):
    listed = by_id(await ordertui("list", "--json"))[shrunk_stop]
    assert Decimal(listed["filled"]) == 5
    assert Decimal(listed["remaining"]) == 25


async def test_a_stop_that_shrank_with_its_position_did_not_fill_before_its_cancel(ordertui, rig, shrunk_stop):
    code, found = await ended_during_its_cancel(ordertui, rig, shrunk_stop, lambda: None)
    assert code == 0
    assert found["state"] == "cancelled"
    assert found["filled_first"] == "0"


async def test_a_shared_client_id_takes_both_orders(ordertui, rig):
    cloid = "0x" + "ab" * 16
    rig.place("BTC", client_id=cloid)
    rig.place("BTC", client_id=cloid)
    done = await ordertui("cancel", "--client-id", cloid, "--yes")
    assert done.code == 0
    assert rig.open_ids() == set()


async def test_an_address_alone_is_watched(ordertui, rig):
    ids = rig.place_many(2)
    rig.configure(private_key=None)
    assert by_id(await ordertui("list", "--json")).keys() == set(ids)


async def test_an_address_alone_cancels_nothing(ordertui, rig):
    rig.place_many(2)
    rig.configure(private_key=None)
    done = await ordertui(*KILL)
    assert done.code == 1
    assert rig.writes() == []
    assert "read-only" in done.json["orders"][0]["detail"]


async def test_an_agents_address_is_not_an_empty_account(ordertui, rig):
    rig.place()
    auth = rig.sim._venue("hyperliquid").auth
    rig.configure(account_address=auth.agent.address)
    done = await ordertui(*KILL)
    assert done.code == 3
    assert f'Set account_address = "{auth.owner.address}"' in done.err


async def test_an_unknown_address_is_not_an_empty_account(ordertui, rig):
    rig.configure(account_address="0x" + "12" * 20)
    done = await ordertui("list")
    assert done.code == 3
    assert "has no account on mainnet" in done.err


async def test_a_vault_is_read_and_signed_for(ordertui, rig):
    rig.vary("vault")
    rig.place_many(8, ("limit", "twap"))
    rig.configure(vault_address=rig.config.with_name("hyperliquid.vault_address").read_text().strip())
    done = await ordertui(*KILL)
    assert done.code == 0
    assert rig.open_ids() == set()


async def test_a_signature_for_the_wrong_network_is_explained(ordertui, rig):
    rig.vary("testnet")
    ids = rig.place_many(2)
    done = await ordertui(*KILL)
    assert done.code == 3
    assert rig.open_ids() == set(ids)
    assert "Check testnet" in done.json["orders"][0]["detail"]


async def test_a_testnet_account_signs_for_testnet(ordertui, rig):
    rig.vary("testnet")
    rig.place_many(2)
    rig.configure(testnet=True)
    done = await ordertui(*KILL)
    assert done.code == 0
    assert rig.open_ids() == set()
    assert "testnet" in done.json["accounts"][0]["queried"]


async def test_a_nonce_that_a_bot_took_is_replaced_by_one_close_to_the_clock(ordertui, rig):
    rig.place()
    rig.inject("take_nonce", times=2)
    done = await ordertui(*KILL)
    assert done.code == 0
    assert rig.open_ids() == set()
    assert [request["error"] for request in rig.writes()] == ["nonce", "nonce", None]
    (used,) = rig.sim._venue("hyperliquid").auth._nonces.values()
    assert max(used) <= time.time() * 1000 + 5


async def test_a_runbooks_commands_in_one_minute_leave_weight_for_the_kill(ordertui, rig):
    rig.vary("dexes", 9)
    everywhere(rig)
    for command in ("list", "sweep side:buy --dry-run", "sweep side:buy --yes", "kill --yes"):
        assert (await ordertui(*command.split())).code == 0
    assert rig.open_ids() == set()
    assert [request for request in rig.requests() if request["limited"]] == []


async def test_a_kill_outlasts_a_minute_in_which_the_weight_is_used_up(ordertui, rig):
    rig.place_many(4)
    rig.inject("rate_limit", on="any", seconds=58)
    done = await ordertui(*KILL)
    assert done.code == 0
    assert rig.open_ids() == set()


async def test_a_dashboard_holds_one_socket_and_keeps_every_price_fresh(rig, trader):
    everywhere(rig)
    await go_warm(rig, trader)
    await asyncio.sleep(100)
    assert rig.sim.sockets("hyperliquid") == 1
    assert trader.account.state == AccountState.LIVE
    assert {order.market for order in trader.orders().values() if trader.account.market_price(order)} == {*rig.markets}


async def test_a_dashboard_signs_nothing_but_cancels(rig, trader):
    everywhere(rig)
    await go_warm(rig, trader)
    await asyncio.sleep(100)
    await trader.sweep("")
    assert {request["action"] for request in rig.requests() if request["path"] == "/exchange"} == {
        "cancel",
        "twapCancel",
    }


async def test_a_named_stop_that_filled_with_no_size_on_record_has_its_fills_unchecked(rig, ordertui):
    stop = rig.place("BTC", kind="stop")
    rig.inject("odd_order", id=stop, field="size")
    rig.fill(stop)
    done = await ordertui("cancel", "--id", stop, "--yes", "--json")
    assert done.code == 4
    assert by_id(done)[stop]["state"] == "filled"
    assert by_id(done)[stop]["fills_checked"] is False
