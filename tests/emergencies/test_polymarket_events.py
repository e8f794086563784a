"""The slug of a Polymarket event, which is in the address of its web page, names each of the event's markets."""

import asyncio

import pytest

from ordertui.testing.trader import until

EVENT = "the-year-ahead"
MARKET_SLUG = "bitcoin-up-or-down-today"
either_sign = pytest.mark.parametrize("sign", ["", "-"], ids=["selected", "excluded"])


@pytest.fixture
def venue():
    return "polymarket"


def place_in_event(rig):
    return {rig.place(rig.markets[0]), rig.place(rig.markets[3])}


def place_elsewhere(rig):
    return {rig.place(rig.markets[1])}


@pytest.mark.parametrize("delay", [0, 1.5], ids=["at once", "slowly"])
@either_sign
async def test_a_sweep_tells_the_events_markets_from_the_rest(ordertui, rig, sign, delay):
    rig.inject("delay_reply", on="event-by-slug", seconds=delay, times=None)
    spared = {"-": place_in_event(rig), "": place_elsewhere(rig)}

    done = await ordertui("sweep", f"{sign}market:{EVENT}", "--yes")

    assert rig.open_ids() == spared[sign]
    assert done.code == 0


@either_sign
async def test_nothing_is_cancelled_while_events_cannot_be_looked_up(ordertui, rig, sign):
    place_in_event(rig)
    rig.inject("server_error", on="event-by-slug", times=None)

    done = await ordertui("sweep", f"{sign}market:{EVENT}", "--yes", "--timeout", 4)

    assert rig.writes() == []
    assert done.code == 3


async def test_a_markets_slug_is_found_among_the_titles_while_slugs_cannot_be_looked_up(ordertui, rig):
    in_event = place_in_event(rig)
    place_elsewhere(rig)
    rig.inject("server_error", on="market-by-slug", times=None)

    done = await ordertui("sweep", f"market:{MARKET_SLUG}", "--yes")

    assert rig.open_ids() == in_event
    assert done.code == 0


async def test_a_slug_that_names_nothing_matches_nothing(ordertui, rig):
    place_in_event(rig)

    done = await ordertui("sweep", "market:no-such-thing", "--yes")

    assert rig.writes() == []
    assert done.code == 0


@either_sign
async def test_a_hold_judges_later_orders_by_their_event(ordertui, rig, sign):
    hold = ordertui("sweep", f"{sign}market:{EVENT}", "--yes", "--hold", "8s")
    await until(lambda: rig.sim.sockets("polymarket"))
    await asyncio.sleep(2)
    spared = {"-": place_in_event(rig), "": place_elsewhere(rig)}

    await hold

    assert rig.open_ids() == spared[sign]


@pytest.mark.parametrize("more_terms", [(), ("outcome:yes",)], ids=["alone", "once titles are read"])
async def test_a_listing_is_narrowed_to_the_event(ordertui, rig, more_terms):
    wanted = rig.place(rig.markets[0], outcome=0)
    rig.place(rig.markets[4], outcome=0)

    done = await ordertui("list", f"market:{EVENT}", *more_terms, "--json")

    assert [order["id"] for order in done.json["orders"]] == [wanted]


@pytest.mark.parametrize("command", ["sweep", "cancel"])
async def test_an_event_is_looked_up_though_the_titles_were_read_first(ordertui, rig, command):
    rig.place(rig.markets[0], outcome=0)
    other = rig.place(rig.markets[4], outcome=0)

    await ordertui(command, f"market:{EVENT}", "outcome:yes", "--yes")

    assert rig.open_ids() == {other}


async def test_a_position_is_selected_by_its_event(ordertui, rig):
    rig.sim.position("polymarket", rig.markets[0], "long", "10", outcome=0)
    rig.sim.position("polymarket", rig.markets[1], "long", "20", outcome=0)

    done = await ordertui("positions", f"market:{EVENT}", "--json")

    assert [position["size"] for position in done.json["positions"]] == ["10"]


async def test_a_position_is_not_hidden_by_an_event_that_cannot_be_looked_up(ordertui, rig):
    rig.sim.position("polymarket", rig.markets[0], "long", "10", outcome=0)
    rig.inject("server_error", on="event-by-slug", times=None)

    done = await ordertui("positions", f"market:{EVENT}")

    assert done.code == 3


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([f"market:https://polymarket.com/event/{EVENT}"], f"market:{EVENT}"),
        ([f"-market:https://polymarket.com/event/{EVENT}/"], f"-market:{EVENT}"),
        (["--market", f"https://polymarket.com/event/{EVENT}/{MARKET_SLUG}?tid=17"], f"market:{MARKET_SLUG}"),
        ([f"https://polymarket.com/event/{EVENT}#top"], f"market:{EVENT}"),
        ([f"polymarket.com/event/{EVENT}"], f"market:{EVENT}"),
    ],
    ids=["term", "exclusion", "flag", "alone", "with no scheme"],
)
async def test_a_web_address_is_refused_with_the_term_to_use(ordertui, rig, arguments, advice):
    place_in_event(rig)

    done = await ordertui("sweep", *arguments, "--yes")

    assert done.code == 2
    assert done.err.rstrip().endswith(f" {advice}.")
