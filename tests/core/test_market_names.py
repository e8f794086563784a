"""Which names select a market, on a venue that is kept in memory."""

import asyncio
from dataclasses import replace
from decimal import Decimal

import pytest

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Adapter, Answer, Bulk, Family, Reply, Verdict
from ordertui.core.desk import Desk
from ordertui.core.errors import VenueError
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import Market, Order, State, Update
from ordertui.core.orders.term import FilterError
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.core.planning.validation import read_for_exclusions

SPOT = Family("book", batch=10, kinds=("limit",), listed_per_market=True, bulk=Bulk("sweep"))
PREDICTIONS = Family("book", batch=10, kinds=("limit",), has_outcomes=True, bulk=Bulk("sweep"))
HASH_A = "0x" + "a" * 64
HASH_B = "0x" + "a" * 62 + "bb"


class InMemory(Adapter):
    """A venue with one order in each of its markets. The order's id is the market's name."""

    def __init__(self, family, markets):
        self.families = (family,)
        self.markets = markets
        outcome = 0 if family.has_outcomes else None
        self.resting = {name: Order(id=name, family="book", market=name, outcome=outcome) for name in markets}
        self.descriptions = {}
        self.calls = []

    async def list_orders(self, family, markets):
        yield [order for order in self.resting.values() if markets is None or order.market in markets]

    async def look_up(self, family, orders):
        gone = [order for order in orders if order.id not in self.resting]
        return [Update(id=order.id, family="book", state=State.CANCELLED, filled=Decimal(0)) for order in gone]

    async def cancel(self, call):
        self.calls.append(call)
        taken = [order.id for order in self.resting.values() if call.covers(order)]
        taken += [order.id for order in call.orders]
        for order_id in taken:
            self.resting.pop(order_id, None)
        return Reply([Answer(order_id, Verdict.CANCELLED) for order_id in taken], Verdict.MISSING)

    async def describe(self, market):
        if market not in self.descriptions:
            raise VenueError("down")
        return self.descriptions[market]


@pytest.fixture
async def desk_of(fast_clock, tmp_path):
    desks = []

    def account_of(name, venue):
        async def build():
            return venue

        return Account(name, "memory", build)

    def make(*venues):
        accounts = [account_of(f"account{number}", venue) for number, venue in enumerate(venues)]
        desks.append(Desk(accounts, Journal(tmp_path / "journal.jsonl")))
        return desks[-1]

    yield make
    for desk in desks:
        await desk.close()


async def sweep(desk, text):
    """Sweep as `--yes` does."""
    request = Request(Action.SWEEP, Filter.parse(text))
    await read_for_exclusions(request, list(desk.accounts.values()))
    return await desk.start(desk.plan_unread(request), None, 5).finished


async def listed(desk, text=""):
    request = Request(Action.CANCEL, Filter.parse(text))
    (account,) = desk.accounts.values()
    await fetch_open_orders(account, request, 5)
    return [row.order for row in request.matching(account)]


@pytest.fixture
def spot():
    venue = InMemory(SPOT, ["BTC/USDT", "BTC/USDT:USDT", "ETH/USDT", "HYPE/USDC", "SOL"])
    venue.market_aliases = {
        "BTC/USDT": ["BTCUSDT"],
        "BTC/USDT:USDT": ["BTCUSDT"],
        "ETH/USDT": ["1", "sol"],
        "HYPE/USDC": ["@107"],
    }
    return venue


@pytest.fixture
def tickers():
    venue = InMemory(PREDICTIONS, ["KXFED-H25", "KXFED-H26", "KXFED-C25", "KXRAIN"])
    venue.described_alias_pattern = None
    venue.former_market_names = {"KXFED-H25": "FED_HIKE", "KXFED-H26": "FED_HIKE", "KXFED-C25": "FED_CUT"}
    return venue


@pytest.fixture
def slugs():
    venue = InMemory(PREDICTIONS, ["SNOW", "RAIN"])
    venue.descriptions["SNOW"] = Market("SNOW", "Snow?", ("Yes", "No"), aliases=("will-it-snow",))
    venue.descriptions["RAIN"] = Market("RAIN", "Rain?", ("Yes", "No"), aliases=("a-wet-day",))
    return venue


NAMED = [
    pytest.param("@107", {"HYPE/USDC"}, id="an alias that looks like a named filter"),
    pytest.param("1", {"ETH/USDT"}, id="a number"),
    pytest.param("btcusdt", {"BTC/USDT", "BTC/USDT:USDT"}, id="an alias of two markets, in another case"),
    pytest.param("sol", {"SOL"}, id="a name that is shown beats an alias"),
]


@pytest.mark.parametrize(("value", "markets"), NAMED)
async def test_an_alias_selects_its_markets(desk_of, spot, value, markets):
    result = await sweep(desk_of(spot), f"market:{value}")

    assert result.exit == 0
    assert set(spot.markets) - set(spot.resting) == markets


@pytest.mark.parametrize(("value", "markets"), NAMED)
async def test_an_alias_spares_its_markets(desk_of, spot, value, markets):
    result = await sweep(desk_of(spot), f"-market:{value}")

    assert result.exit == 0
    assert set(spot.resting) == markets


async def test_a_bulk_call_names_the_market_and_not_the_alias(desk_of, spot):
    await sweep(desk_of(spot), "market:@107")

    assert [call.scope.markets for call in spot.calls] == [("HYPE/USDC",)]


async def test_a_wildcard_does_not_match_through_an_alias(desk_of, spot):
    assert await listed(desk_of(spot), "market:*1*") == []


async def test_a_numeric_alias_does_not_make_a_typo_of_another_key(desk_of, spot):
    result = await sweep(desk_of(spot), "market:SOL -client:1")

    assert result.exit == 0


async def test_a_misspelt_alias_is_refused_as_an_exclusion(desk_of, spot):
    with pytest.raises(FilterError, match="Did you mean '@107'"):
        await sweep(desk_of(spot), "-market:@170")


async def test_an_alias_that_comes_later_reaches_the_orders_already_known(desk_of, spot):
    desk = desk_of(spot)
    await listed(desk)
    spot.market_aliases = {"SOL": ["@9"]}

    assert [order.market for order in await listed(desk, "market:@9")] == ["SOL"]


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("market:KXFED*", {"KXRAIN"}),
        ("market:fed_cut", {"KXFED-H25", "KXFED-H26", "KXRAIN"}),
        ("-market:*HIKE*", {"KXFED-H25", "KXFED-H26"}),
        ("-market:FED_HIKE", {"KXFED-H25", "KXFED-H26"}),
    ],
)
async def test_filters_match_both_the_ticker_and_the_former_name(desk_of, tickers, text, left):
    result = await sweep(desk_of(tickers), text)

    assert result.exit == 0
    assert set(tickers.resting) == left


@pytest.mark.parametrize("listed_per_market", [False, True], ids=["one list", "a list for each market"])
async def test_a_former_name_of_two_markets_selects_neither(desk_of, tickers, listed_per_market):
    tickers.families = (replace(PREDICTIONS, listed_per_market=listed_per_market),)

    result = await sweep(desk_of(tickers), "market:FED_HIKE")

    assert result.exit == 3
    assert tickers.calls == []
    assert "'FED_HIKE' names several markets" in result.warnings[0]


@pytest.mark.parametrize("text", ["market:will-it-snow", "-market:will-it-snow"])
async def test_nothing_is_sent_while_an_alias_cannot_be_read(desk_of, slugs, text):
    slugs.descriptions.clear()

    result = await sweep(desk_of(slugs), text)

    assert result.exit == 3
    assert slugs.calls == []


async def test_an_alias_that_has_been_found_needs_no_other_description(desk_of, slugs):
    del slugs.descriptions["RAIN"]

    result = await sweep(desk_of(slugs), "-market:will-it-snow")

    assert result.exit == 0
    assert set(slugs.resting) == {"SNOW"}


async def test_a_market_of_another_account_is_not_sought_among_the_aliases(desk_of, spot, slugs):
    slugs.descriptions.clear()

    result = await sweep(desk_of(spot, slugs), "market:ETH/USDT")

    assert result.exit == 0


async def test_an_excluded_wildcard_that_fits_only_an_alias_is_refused(desk_of, slugs):
    with pytest.raises(FilterError, match="Did you mean 'will-it-snow'"):
        await sweep(desk_of(slugs), "-market:will-it*")


async def test_an_alias_that_is_learnt_after_the_sweep_is_no_good_news(desk_of, spot):
    async def confirm_market(name):
        return "SOL"

    spot.confirm_market = confirm_market
    desk = desk_of(spot)
    await listed(desk)

    result = await sweep(desk, "market:solana")

    assert result.exit == 3


@pytest.mark.parametrize("text", ["outcome:yes", "-outcome:yes", "outcome:no"])
async def test_a_label_is_unknown_while_a_description_has_none(desk_of, slugs, text):
    slugs.descriptions = {name: Market(name) for name in slugs.markets}

    result = await sweep(desk_of(slugs), text)

    assert result.exit == 3
    assert slugs.calls == []


async def test_a_later_read_fills_in_the_labels(desk_of, slugs):
    complete = slugs.descriptions
    slugs.descriptions = {name: Market(name, "A title") for name in slugs.markets}
    desk = desk_of(slugs)
    await sweep(desk, "outcome:yes")
    slugs.descriptions = complete
    await asyncio.sleep(5)

    result = await sweep(desk, "outcome:yes")

    assert result.exit == 0
    assert slugs.resting == {}


async def test_markets_with_one_title_are_named_apart(desk_of):
    venue = InMemory(PREDICTIONS, [HASH_A, HASH_B])
    venue.descriptions = {name: Market(name, "Up or down?", ("Up", "Down")) for name in venue.markets}

    places = [order.place for order in await listed(desk_of(venue), "up")]

    assert places == ["0xaaaaaaaa…aaaaaa 'Up or down?'", "0xaaaaaaaa…aaaabb 'Up or down?'"]


@pytest.mark.parametrize("text", ["market:HYPE/USDC", "-market:HYPE/USDC", "-asset:hype", "-hype"])
def test_a_market_that_is_known_only_by_its_id_is_not_ruled_out_by_name(text):
    order = Order(id="1", family="book", market="@107", name_unread=True)

    assert Filter.parse(text).predicate()(order) is None


@pytest.mark.parametrize("text", ["size>1", "-size>1", "notional>1m", "notional<1m"])
async def test_a_whole_position_stop_is_left_out_by_an_amount_and_counted(desk_of, spot, text):
    marker = Decimal("1e9")
    stop = Order(id="stop", family="book", market="SOL", size=marker, trigger_price=Decimal(9), closes_position=True)
    spot.resting = {"stop": stop}
    desk = desk_of(spot)

    assert await listed(desk, text) == []
    assert desk.check_scope(Filter.parse(text)).notes == [
        "1 order is left out only for having no size, as a stop for a whole position."
    ]
