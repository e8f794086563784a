"""A scope means what was typed, or the command says why it may not."""

import pytest

from ordertui.sim import Simulator
from tests.support.rig import VENUES

ACCOUNTS = ("synthetix", "nado", "htx", "predictstreet")
PERPS = (*VENUES[:4], "ccxt:htx", "ccxt:nado")
ASKING = {"yes": (["--yes"], None), "prompt": ([], "y")}
asking = pytest.mark.parametrize(("flags", "answer"), ASKING.values(), ids=ASKING)


@pytest.fixture
async def sim(ordertui, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=32, latency_ms=20) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        sim.place("synthetix", "ETH-USDT", client_id="grid-1")
        sim.place("predictstreet", "HEAT-RECORD", outcome=0)
        yield sim


def ids(orders):
    return {order["id"] for order in orders}


def gone(sim):
    return ids(sim.orders(state="cancelled"))


def writes(sim):
    return [request for request in sim.requests if request["kind"] in ("cancel", "sweep")]


@pytest.mark.parametrize(
    ("arguments", "meant"),
    [
        (["sweep", "-outcome:yse", "--yes"], "Yes"),
        (["sweep", "-client:gird*", "--yes"], "grid-*"),
        (["cancel", "-client:mm*,gird*", "--yes"], "grid-*"),
        (["sweep", "-market:BTC-PREP", "--yes"], "BTC-PERP"),
        (["sweep", "-asset:bct"], "BTC"),
        (["sweep", "-stops", "--dry-run"], "-kind:stop"),
        (["list", "-wramest"], "warmest"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
async def test_a_misspelt_exclusion_is_refused(sim, ordertui, arguments, meant):
    done = await ordertui(*arguments, answer="y")

    assert done.code == 2
    assert writes(sim) == []
    assert done.out == ""
    assert f"Did you mean '{meant}'?" in done.err


async def test_an_exclusion_may_name_a_bot_or_a_market_that_has_no_orders(sim, ordertui):
    for order in sim.orders("predictstreet"):
        if order["market"] == "CUP-PENALTIES":
            sim.cancel("predictstreet", order["id"])
    before = gone(sim)
    manual = ids(order for order in sim.orders(state="open") if not order["client_id"])

    done = await ordertui("sweep", "-client:bot*", "-market:CUP-PENALTIES", "--yes")

    assert done.code == 0
    assert ids(sim.orders(state="open")) == manual
    assert gone(sim) > before
    assert f"{len(manual)} orders are left out only for having no client id." in done.err


async def test_the_preview_counts_the_orders_that_lack_the_field(sim, ordertui):
    done = await ordertui("sweep", "-outcome:0", "--dry-run")

    perps = [order for order in sim.orders() if order["outcome"] is None]
    assert f"{len(perps)} orders are left out only for having no outcome." in done.err


@asking
async def test_while_a_name_cannot_be_checked_its_neighbours_are_spared_and_the_rest_go(sim, ordertui, flags, answer):
    sim.inject("synthetix", "unreachable")

    done = await ordertui("sweep", "-market:BTC-USDT", "--timeout", 8, *flags, answer=answer)

    left = {order["market"] for order in sim.orders(state="open") if order["account"] != "synthetix"}
    assert done.code == 3
    assert left == {"BTC-USD", "BTC-PERP"}
    assert "close to it are spared: BTC-PERP on nado, BTC-USD on htx" in done.err


async def test_a_typo_spares_its_orders_on_an_account_that_answers_after_the_check(ordertui, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=("synthetix", "predictstreet")) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        kept = sim.place("synthetix", client_id="grid-1")
        others = [sim.place(account, client_id="mm-1") for account in ("synthetix", "predictstreet")]
        sim.inject("synthetix", "delay_reply", seconds=4)

        done = await ordertui("sweep", "-client:gird*", "--yes")

        assert done.code == 3
        assert gone(sim) == ids(others)
        assert ids(sim.orders(state="open")) == {kept["id"]}
        assert "grid-1 on synthetix" in done.err


async def test_an_exclusion_that_is_known_does_not_wait_for_an_account_that_hangs(sim, ordertui):
    sim.inject("nado", "drop_request", on="any", times=None)

    await ordertui("sweep", "-market:BTC-USDT", "--yes", "--timeout", 4)

    assert writes(sim)[0]["time"] - sim.requests[0]["time"] < 1.9
    assert {order["market"] for order in sim.orders("synthetix", "open")} == {"BTC-USDT"}


@pytest.mark.parametrize("term", ["-warmest", "-outcome:yes"])
@pytest.mark.parametrize("action", ["cancel", "sweep"])
async def test_unknown_is_not_true_while_titles_cannot_be_read(sim, ordertui, action, term):
    sim.inject("predictstreet", "server_error", on="public", times=None)

    done = await ordertui(action, term, "--account", "predictstreet,htx", "--yes", "--timeout", 4)

    assert done.code == 3
    assert sim.orders("predictstreet", "cancelled") == []
    assert bool(sim.orders("htx", "open")) == (term == "-outcome:yes")


async def test_a_title_that_the_venue_will_not_give_is_unknown_too(sim, ordertui):
    sim.inject("predictstreet", "variant", name="symbol_lookup", value=404)

    done = await ordertui("cancel", "-warmest", "venue:predictstreet", "--yes")

    assert done.code == 3
    assert gone(sim) == set()
    assert "title or label is not known" in done.err


@pytest.mark.parametrize(
    ("arguments", "meant"),
    [
        (["sweep", "--market", "BTC", "--yes"], "asset:btc"),
        (["sweep", "market:BTCUSDT", "--yes"], "market:BTC-USDT"),
        (["cancel", "market:BTC/USDT", "--yes"], "market:BTC-USDT"),
        (["sweep", "market:BTC-PREP"], "market:BTC-PERP"),
        (["sweep", "--account", "nado", "--market", "BTC-USD", "--dry-run"], "account:nado market:BTC-PERP"),
        (["sweep", "--market", "BTC-PERP", "ETH-PERP", "--yes"], "market:ETH-PERP,BTC-PERP"),
        (["list", "market:CUP-FNIAL"], "market:CUP-FINAL"),
        (["list", "btc", "sell"], "asset:btc side:sell"),
        (["cancel", "client:gird*", "--yes"], "client:grid-*"),
        (["cancel", "--id", "grid-1", "--yes"], "client:grid-1"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
async def test_a_typo_never_passes_for_nothing_was_open(sim, ordertui, arguments, meant):
    sim.place("nado", "BTC-PERP", "sell")

    done = await ordertui(*arguments, "--json", answer="y")

    assert done.code == 3
    assert writes(sim) == []
    assert done.json["complete"] is False
    assert f"Did you mean '{meant}'?" in done.err
    assert "nothing was open" not in done.err
    assert any(meant in warning for warning in done.json["warnings"])


@asking
async def test_the_sound_values_of_a_list_go_and_the_typo_is_named(sim, ordertui, flags, answer):
    done = await ordertui("sweep", "market:ETH-USD,BTCPERP", *flags, answer=answer)

    assert done.code == 3
    assert gone(sim) == ids(order for order in sim.orders() if order["market"] == "ETH-USD")
    assert "'BTCPERP' is no market" in done.err


@pytest.mark.parametrize("term", ["market:BTC-USD", "market:CUP-FINAL", "client:grid-1", "asset:eth", "outcome:yes"])
async def test_a_sweep_that_is_run_again_finds_nothing_and_succeeds(sim, ordertui, term):
    sim.place("synthetix", "SOL-USDT", client_id="grid-2")

    first = await ordertui("sweep", term, "--yes")
    second = await ordertui("sweep", term, "--yes")

    assert first.code == 0
    assert second.code == 0
    assert gone(sim) != set()


@pytest.mark.parametrize("venue", [*VENUES, "ccxt:htx"])
@pytest.mark.parametrize(
    ("skew", "term", "taken"), [(-120, "age>1m", False), (120, "age<1m", True), (120, "-age<1m", False)]
)
async def test_ages_are_on_the_venues_clock(rig, ordertui, skew, term, taken):
    order = rig.place()
    rig.inject("clock_skew", seconds=skew)

    done = await ordertui("cancel", term, "--yes")

    assert done.code == 0
    assert rig.open_ids() == (set() if taken else {order})


@pytest.mark.parametrize("venue", ["synthetix", "predictstreet"])
async def test_a_client_id_keeps_its_case(rig, ordertui):
    rig.place(client_id="aB3x")
    other = rig.place(client_id="Ab3X")

    done = await ordertui("cancel", "--client-id", "aB3x", "--yes")

    assert done.code == 0
    assert rig.open_ids() == {other}

    again = await ordertui("cancel", "--client-id", "aB3x", "--yes")

    assert again.code == 3
    assert rig.open_ids() == {other}
    assert "client:Ab3X" in again.err


@pytest.mark.parametrize("venue", ["nado", "predictstreet", "polymarket"])
async def test_hex_digits_may_be_in_either_case(rig, ordertui):
    in_upper_case = rig.place().upper().replace("0X", "0x")

    done = await ordertui("cancel", "--id", in_upper_case, "--yes", "--json")

    assert done.code == 0
    assert rig.open_ids() == set()
    assert len(done.json["orders"]) == 1


@pytest.mark.parametrize("venue", ["predictstreet"])
async def test_an_id_keeps_its_case(rig, ordertui):
    other = rig.place(id="Ab3X")
    rig.place(id="aB3x")

    done = await ordertui("cancel", "--id", "aB3x", "--yes")

    assert done.code == 0
    assert rig.open_ids() == {other}


@asking
async def test_an_asset_is_swept_on_every_venue_by_bulk_calls(sim, ordertui, flags, answer):
    done = await ordertui("sweep", "asset:btc", *flags, answer=answer)

    wanted = [order for order in sim.orders() if order["market"].startswith("BTC-")]
    assert done.code == 0
    assert gone(sim) == ids(wanted)
    assert {order["account"] for order in wanted} == set(ACCOUNTS[:3])
    assert {request["kind"] for request in writes(sim)} == {"sweep"}


@pytest.mark.parametrize("venue", PERPS[:4])
@asking
async def test_away_takes_the_orders_that_are_far_from_the_price_on_either_side(rig, ordertui, flags, answer):
    near = rig.place(rig.markets[0], "buy", price="96000")
    for side, price in (("buy", "90000"), ("sell", "105000")):
        rig.place(rig.markets[0], side, price=price)

    done = await ordertui("sweep", "away", ">", "2%", *flags, answer=answer)

    assert done.code == 0
    assert rig.open_ids() == {near}


@pytest.mark.parametrize("venue", ["synthetix"])
@pytest.mark.parametrize("term", ["away>2%", "-away<2%"])
async def test_away_selects_nothing_while_prices_cannot_be_read(rig, ordertui, term):
    order = rig.place(rig.markets[0], "buy", price="50000")
    rig.inject("server_error", on="getMarketPrices", times=None)

    done = await ordertui("sweep", term, "--yes", "--timeout", 3)

    assert done.code == 3
    assert rig.open_ids() == {order}
    assert "prices could not be read" in done.err


@pytest.mark.parametrize("venue", [*PERPS, "predictstreet"])
async def test_reduce_no_leaves_what_can_only_reduce_a_position(rig, ordertui, venue):
    kept = set()
    if "htx" in venue:
        rig.place(offset="open")
        kept.add(rig.place(offset="close"))
    else:
        rig.place()
    for kind in ("stop", "take-profit"):
        if kind in rig.kinds:
            kept.add(rig.place(kind=kind))

    done = await ordertui("sweep", "reduce:no", "--yes")

    assert done.code == 0
    assert rig.open_ids() == kept


async def test_has_client_parts_a_bots_orders_from_manual_ones(sim, ordertui):
    done = await ordertui("cancel", "-has:client", "side:bid", "--yes")

    assert done.code == 0
    assert gone(sim) == ids(order for order in sim.orders() if not order["client_id"] and order["side"] == "buy")


async def test_each_size_has_its_unit(sim, ordertui):
    header, *rows = (await ordertui("list")).out.splitlines()
    units = {(row.split()[0], row[header.index("UNIT") :].split()[0]) for row in rows if "SOL" not in row}
    assert units >= {("htx", "contracts"), ("predictstreet", "shares"), ("nado", "BTC"), ("synthetix", "ETH")}


@pytest.mark.parametrize("venue", ["nado"])
@pytest.mark.parametrize("arguments", [["sweep", "--yes"], ["sweep"], ["list"]], ids=" ".join)
async def test_a_typo_does_not_pass_because_the_market_close_to_it_cannot_be_read(rig, ordertui, arguments):
    rig.place("BTC-PERP")
    rig.inject("server_error", on="orders", times=None)

    done = await ordertui(*arguments, "market:BTC", answer="y")

    assert done.code == 3
    assert "could not be read: BTC-PERP on nado" in done.err
