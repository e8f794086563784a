"""The names of Hyperliquid's markets, the titles of its outcomes, and lists that may leave something out."""

import pytest

from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import KILL

TEMPLATED = [f"#{number}{side}" for number in range(201, 206) for side in (0, 1)]
EVERY_TYPE = ["BTC", "xyz:GOLD", "HYPE/USDC", "Hype/USDC", "PURR/USDC", "#1230", "#1231"]
names = pytest.mark.parametrize(
    ("name", "market"),
    [
        ("@107", "HYPE/USDC"),
        ("hype/usdc", "HYPE/USDC"),
        ("@230", "Hype/USDC"),
        ("@0", "PURR/USDC"),
        ("#1230", "#1230"),
        ("+1230", "#1230"),
    ],
)


@pytest.fixture
def venue():
    return "hyperliquid"


@pytest.fixture(autouse=True)
def more_markets(rig):
    rig.vary("more_markets")


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def place_in(rig, markets):
    for market in markets:
        rig.place(market)


def markets_left(rig):
    return {order["market"] for order in rig.orders() if order["state"] == "open"}


async def listed_values(ordertui, field):
    done = await ordertui("list", "--json")
    return {order["market"]: order[field] for order in done.json["orders"]}


@names
async def test_each_name_selects_its_market(ordertui, rig, name, market):
    place_in(rig, EVERY_TYPE)
    done = await ordertui("sweep", f"market:{name}", "--yes")
    assert markets_left(rig) == set(EVERY_TYPE) - {market}
    assert done.code == 0


@names
async def test_each_name_spares_its_market(ordertui, rig, name, market):
    place_in(rig, EVERY_TYPE)
    done = await ordertui("sweep", f"-market:{name}", "--yes")
    assert markets_left(rig) == {market}
    assert done.code == 0


@pytest.mark.parametrize("name", ["@107", "+1230"])
async def test_an_alias_of_an_idle_market_is_no_typo(ordertui, rig, name):
    rig.place("BTC")
    done = await ordertui("sweep", f"market:{name}", "--yes")
    assert done.code == 0
    assert "nothing was open" in done.err


@pytest.mark.parametrize("term", ["-market:HYPE/USDC", "-asset:hype"])
async def test_a_pair_whose_name_cannot_be_read_is_not_taken_by_an_exclusion(ordertui, rig, term):
    place_in(rig, ["HYPE/USDC", "BTC"])
    rig.inject("server_error", on="spotMeta", times=None)
    done = await ordertui("sweep", term, "--yes", "--timeout", 5)
    assert "HYPE/USDC" in markets_left(rig)
    assert done.code != 0


async def test_a_kill_takes_an_order_whose_pair_cannot_be_named(ordertui, rig):
    rig.place("HYPE/USDC")
    rig.inject("server_error", on="spotMeta", times=None)
    await ordertui(*KILL, "--timeout", 5)
    assert rig.open_ids() == set()


@pytest.mark.parametrize(("name", "market"), [("GOLD", "xyz:GOLD"), ("BTC-USDC", "BTC"), ("1230", "#1230")])
async def test_a_name_that_is_only_close_does_not_pass_for_an_empty_market(ordertui, rig, name, market):
    rig.place(market)
    done = await ordertui("sweep", f"market:{name}", "--yes")
    assert done.code == 3


async def test_two_pairs_with_one_name_are_shown_apart(ordertui, rig):
    place_in(rig, ["HYPE/USDC", "Hype/USDC"])
    done = await ordertui("list", "--json")
    assert {order["market"] for order in done.json["orders"]} == {"HYPE/USDC", "Hype/USDC@230"}
    assert done.code == 0


async def test_titles_are_filled_in_from_templates(ordertui, rig):
    place_in(rig, TEMPLATED[::2])
    assert await listed_values(ordertui, "title") == {
        "#2010": "ETH above 3500 at 20270101-0600?",
        "#2020": "xyz:GOLD above 4200 at 20270101-0600?",
        "#2030": "Harbour Otters v Valley Kites",
        "#2040": "Who wins the Winter Cup?: Other",
        "#2050": "Who wins the Winter Cup?: Harbour Otters",
    }


@pytest.mark.parametrize(
    ("term", "taken"),
    [
        ("outcome:yes", {"#2010", "#2020", "#2040", "#2050"}),
        ("-outcome:yes", {"#2011", "#2021", "#2030", "#2031", "#2041", "#2051"}),
        ("outcome:kites", {"#2031"}),
    ],
)
async def test_a_label_selects_the_sides_that_have_it(ordertui, rig, term, taken):
    place_in(rig, TEMPLATED)
    done = await ordertui("sweep", term, "--yes")
    assert markets_left(rig) == set(TEMPLATED) - taken
    assert done.code == 0


async def test_no_label_is_guessed_while_the_outcomes_cannot_be_read(ordertui, rig):
    place_in(rig, TEMPLATED)
    rig.inject("server_error", on="outcomeMeta", times=None)
    done = await ordertui("sweep", "-outcome:yes", "--yes", "--timeout", 5)
    assert rig.writes() == []
    assert done.code != 0


async def test_a_title_whose_template_is_missing_is_unknown(ordertui, rig):
    rig.vary("missing_template", "contestResult")
    rig.place("#2050")
    assert await listed_values(ordertui, "title") == {"#2050": None}


async def test_a_search_of_titles_is_not_clear_while_one_is_unknown(ordertui, rig):
    rig.vary("missing_template", "contestWinner")
    rig.place("#2030")
    done = await ordertui("sweep", "otters", "--yes", "--timeout", 5)
    assert done.code == 3


async def test_a_missing_template_is_read_again(rig, trader):
    rig.vary("missing_template", "contestWinner")
    order = rig.place("#2030")
    await trader.follow()
    await until(lambda: order in trader.live_ids() and trader.orders()[order].outcome_label)
    rig.vary("missing_template", None)
    await until(lambda: trader.orders()[order].title, 120)


@pytest.mark.parametrize("term", ["outcome:0", "market:+2010", "-market:+2011"])
async def test_a_sweep_that_needs_no_label_does_not_wait_for_one(ordertui, rig, term):
    place_in(rig, ["#2010", "#2011"])
    rig.inject("delay_reply", on="outcomeMeta", seconds=8, times=None)
    await ordertui("sweep", term, "--yes")
    assert markets_left(rig) == {"#2011"}
    assert rig.writes()[0]["time"] - rig.requests()[0]["time"] < 1


@pytest.mark.parametrize("market", ["HYPE/USDC", "#1230"])
async def test_a_socket_that_lists_only_perpetuals_does_not_make_a_kill_look_clear(ordertui, rig, market):
    rig.vary("socket_list", "perpetuals")
    stuck = rig.place(market)
    rig.inject("refuse_ids", ids=[stuck], times=None)
    rig.inject("server_error", on="orderStatus", times=None)
    done = await ordertui(*KILL, "--timeout", 10)
    assert done.code == 3
    assert [order["state"] for order in done.json["orders"]] == ["open"]


async def test_a_running_twap_that_a_long_history_has_dropped_is_listed(ordertui, rig):
    rig.vary("twap_history_rows", 500)
    running = rig.place("BTC", kind="twap")
    for _ in range(250):
        rig.cancel(rig.place("BTC", kind="twap"))
    done = await ordertui("list", "--json")
    assert [order["id"] for order in done.json["orders"]] == [running]
