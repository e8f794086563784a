"""Which route is chosen, on an account that never sends."""

import math
import time
from dataclasses import replace

import pytest

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Adapter, Bulk, Call, Family, Scope
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import Order
from ordertui.core.planning.routes import (
    Backoff,
    Route,
    Routes,
    has_bulk_form,
    markets_reached,
    reaches,
    route_of,
    would_queue_unseen,
)

MIXES = (frozenset({"side"}), frozenset({"offset"}), frozenset({"outcome"}), frozenset({"side", "outcome"}))
BULK = Bulk("sweep", markets_per_call=4, narrows_by=MIXES)
BOOK = Family("book", batch=8, kinds=("limit", "stop"), offsets=("open", "close"), bulk=BULK)
BY_MARKET = replace(BOOK, bulk=replace(BULK, account_wide=False))
OUTCOMES = replace(BOOK, offsets=(), has_outcomes=True)
CLOSED = Backoff(1, 1, math.inf)


class Weighed(Adapter):
    """As on Nado: everything weighs 50, a market 5 and an id 1, of 100."""

    list_orders = look_up = cancel = None

    def __init__(self, family, markets):
        self.families = (family,)
        self.markets = markets
        self.budget = Budget(100, 10)

    def cost(self, call):
        if call.orders:
            weight = len(call.orders)
        elif call.scope.markets:
            weight = 5 * len(call.scope.markets)
        else:
            weight = 50
        return [(self.budget, weight)]


def orders(markets, **fields):
    """An order in each of these markets, whose names are single letters. Their ids count from 0."""
    return [Order(id=str(number), family="book", market=market, **fields) for number, market in enumerate(markets)]


async def routes(scope="", family=BOOK, markets="ABC", held=(), spent=0, **options):
    async def build():
        return Weighed(family, list(markets))

    account = Account("a", "v", build)
    (await account.open()).budget.take(spent, Urgency.CANCEL)
    for order in held:
        account.order_cache.add(order)
    account.record_snapshot(family, replace(await account.fetch_snapshot(family), failure=None))
    return Routes(account, family, Filter.parse(scope), **options)


def spelt(calls):
    """`*` is the account, letters are markets and digits are ids."""

    def one(call):
        if call.scope is None:
            return "".join(order.id for order in call.orders)
        narrowing = (call.scope.side, call.scope.offset, call.scope.outcome)
        markets = "".join(call.scope.markets or "*")
        return ":".join([markets, *(str(value) for value in narrowing if value is not None)])

    assert all(call.family.name == "book" for call in calls)
    return " ".join(map(one, calls))


@pytest.mark.parametrize(
    ("scope", "family", "expected"),
    [
        ("", BOOK, "*"),
        ("market:*", BOOK, "*"),
        ("account:a venue:v", BOOK, "*"),
        ("", BY_MARKET, "BAC"),
        ("market:a,b", BOOK, "BA"),
        ("-market:a", BOOK, "BC"),
        ("b", BOOK, "B"),
        ("b", OUTCOMES, "0"),
        ("asset:b", BOOK, "B"),
        ("-asset:a", BOOK, "BC"),
        ("-asset:a", OUTCOMES, "0"),
        ("side:buy", BOOK, "*:buy"),
        ("-side:buy", BOOK, "*:sell"),
        ("side:buy,sell", BOOK, "*"),
        ("offset:close market:b", BOOK, "B:close"),
        ("side:buy offset:close", BOOK, "0"),
        ("side:sell outcome:1", OUTCOMES, "*:sell:1"),
        ("outcome:1,0", OUTCOMES, "*:0 *:1"),
        ("outcome:0,1 -outcome:1", OUTCOMES, "*:0"),
        ("-outcome:1", OUTCOMES, "0"),
        ("outcome:yes", OUTCOMES, "0"),
        ("outcome:0 -outcome:no", OUTCOMES, "0"),
        ("kind:limit,stop", BOOK, "*"),
        ("-kind:stop", BOOK, "0"),
        ("price>1", BOOK, "0"),
        ("", replace(BOOK, bulk=None), "0"),
    ],
)
async def test_the_widest_exact_route_is_chosen(scope, family, expected):
    found = await routes(scope, family)
    assert spelt(found.quickest(orders("B"), everywhere=True)) == expected
    assert spelt(found.unseen(orders("B"))) == expected
    assert has_bulk_form(found.scope, family, found.account) == (expected != "0")


@pytest.mark.parametrize(
    ("spent", "targets", "quickest", "unseen"),
    [
        (50, "B", "*", "*"),
        (51, "B", "BAC", "BAC"),
        (86, "BB", "B", "B *"),
        (96, "BB", "01", "01 *"),
        (99, "BB", "*", "*"),
    ],
)
async def test_a_route_that_would_wait_gives_way_to_one_that_fits(spent, targets, quickest, unseen):
    found = await routes(spent=spent)
    assert spelt(found.quickest(orders(targets), everywhere=True)) == quickest
    assert spelt(found.unseen(orders(targets))) == unseen


async def test_calls_ahead_in_the_queue_count():
    found = await routes(earlier=[Call(BOOK, scope=Scope())], spent=10)
    assert spelt(found.quickest(orders("B"), everywhere=True)) == "BAC"


@pytest.mark.parametrize(
    ("family", "targets", "everywhere", "expected"),
    [
        (BY_MARKET, "B", False, "B"),
        (BY_MARKET, "", False, ""),
        (BOOK, "", True, "*"),
        (BOOK, "", False, ""),
        (BOOK, "B", False, "*"),
    ],
)
async def test_markets_that_look_empty_are_swept_only_when_that_is_asked(family, targets, everywhere, expected):
    found = await routes(family=family)
    assert spelt(found.quickest(orders(targets), everywhere=everywhere)) == expected


@pytest.mark.parametrize(("targets", "expected"), [("", "C:buy"), ("B", "BC:buy")])
async def test_a_swept_market_is_swept_again_only_for_an_order_that_is_there(targets, expected):
    found = await routes("side:buy", BY_MARKET, swept=[Scope(("A", "B"), "buy"), Scope(("C",), "sell")])
    assert spelt(found.unseen(orders(targets))) == expected


@pytest.mark.parametrize(("targets", "expected"), [("", ""), ("B", "*")])
async def test_a_swept_account_is_swept_again_only_for_an_order_that_is_there(targets, expected):
    found = await routes(swept=[Scope()])
    assert spelt(found.unseen(orders(targets))) == expected
    assert spelt(found.quickest(orders(targets), everywhere=False)) == expected


async def test_a_sweep_of_one_market_does_not_cover_the_account():
    found = await routes(swept=[Scope(("A",))])
    assert spelt(found.unseen([])) == "*"


async def test_a_sweep_of_the_account_covers_each_market():
    found = await routes("market:a", swept=[Scope()])
    assert found.unseen([]) == []


@pytest.mark.parametrize(
    ("backoffs", "quickest", "unseen"),
    [
        ({Route.ACCOUNT: CLOSED}, "BAC", "0 BAC"),
        ({Route.MARKET: CLOSED}, "*", "0 *"),
        ({Route.ACCOUNT: CLOSED, Route.MARKET: CLOSED}, "0", "0"),
        ({Route.ACCOUNT: Backoff(1, 1, 2), Route.MARKET: Backoff(1, 2, 3)}, "0", "0 *"),
        ({Route.ACCOUNT: Backoff(1, 2), Route.MARKET: Backoff(1, 0.5), Route.ID: Backoff(1, 3)}, "BAC", "0 BAC"),
    ],
)
async def test_a_route_in_trouble_gives_way(backoffs, quickest, unseen):
    found = await routes(backoffs=backoffs)
    assert spelt(found.quickest(orders("B"), everywhere=True)) == quickest
    assert spelt(found.unseen(orders("B"))) == unseen


async def test_a_closed_route_is_not_used_even_if_it_is_the_quickest():
    found = await routes(backoffs={Route.ACCOUNT: CLOSED, Route.MARKET: Backoff(1, 1, time.monotonic() + 60)})
    assert {route_of(call) for call in found.quickest(orders("B" * 200), everywhere=True)} == {Route.ID}


@pytest.mark.parametrize(("fits", "by_market", "by_id"), [(12, "AB CD E", "01234567"), (5, "A B C D E", "0123 4567")])
async def test_after_a_429_calls_shrink_to_what_may_still_fit(fits, by_market, by_id):
    found = await routes(markets="ABCDE")
    found.account.adapter.budget.pause(10, Urgency.CANCEL, still_fits=fits)
    assert spelt(found.unseen([])) == by_market
    assert spelt(found.by_id(orders("A" * 8))) == by_id


async def test_after_a_429_that_leaves_room_for_one_id_orders_go_singly():
    found = await routes(markets="ABCDE")
    found.account.adapter.budget.pause(10, Urgency.CANCEL, still_fits=1)
    assert spelt(found.by_id(orders("AA"))) == "0 1"
    assert spelt(found.quickest(orders("AA"), everywhere=True)) == "0 1"


async def test_a_wait_that_the_venue_ordered_shrinks_nothing():
    found = await routes()
    found.account.adapter.budget.pause(10, Urgency.CANCEL)
    assert spelt(found.by_id(orders("A" * 8))) == "01234567"


async def test_a_market_that_the_venue_did_not_name_is_not_swept():
    found = await routes("market:z")
    assert found.unseen([]) == []


async def test_an_order_in_a_market_that_the_venue_did_not_name_goes_by_id():
    found = await routes("market:b,z")
    assert spelt(found.quickest(orders("BZ"), everywhere=True)) == "B 1"


async def test_without_a_list_of_markets_only_those_seen_or_confirmed_are_swept():
    unnamed = await routes("market:b,c,z", markets="", held=orders("AB"))
    unnamed.account.confirmed_markets.add("C")
    assert spelt(unnamed.unseen([])) == "BC"


async def test_the_markets_seen_so_far_do_not_stand_in_for_the_whole_account():
    assert spelt((await routes(markets="", held=orders("A"), spent=60)).unseen([])) == "*"


async def test_ids_go_in_batches():
    found = await routes(family=replace(BOOK, batch=2))
    assert spelt(found.by_id(orders("ABA"))) == "01 2"


async def test_ids_go_by_market_where_the_venue_wants_that():
    found = await routes(family=replace(BOOK, one_market_per_cancel=True))
    assert spelt(found.by_id(orders("ABA"))) == "02 1"


@pytest.mark.parametrize(
    ("client_ids", "family", "listed", "expected"),
    [
        (["x", "y"], BOOK, True, True),
        (["x", "x"], BOOK, True, False),
        ([None, "y"], BOOK, True, False),
        (["x", "y"], BOOK, False, False),
        (["x", "y"], replace(BOOK, listed_per_market=True), True, False),
    ],
)
async def test_a_client_id_is_used_only_if_it_is_known_to_be_unique(client_ids, family, listed, expected):
    target = Order(id="0", family="book", market="A", client_id=client_ids[0])
    other = Order(id="1", family="book", market="A", client_id=client_ids[1])
    found = await routes(family=family, held=[target, other])
    if not listed:
        await found.account.fetch_snapshot(family)
    assert found.by_id([target], by_client_id=True) == [Call(family, (target,), by_client_id=expected)]


async def test_a_client_id_is_not_used_unless_that_is_asked():
    targets = orders("A", client_id="x")
    found = await routes(held=targets)
    (call,) = found.by_id(targets)
    assert not call.by_client_id


def test_each_call_knows_its_route():
    calls = [Call(BOOK, scope=Scope()), Call(BOOK, scope=Scope(("A",))), Call(BOOK, tuple(orders("A")))]
    assert list(map(route_of, calls)) == [Route.ACCOUNT, Route.MARKET, Route.ID]


@pytest.mark.parametrize(
    ("scope", "book", "outcomes"),
    [
        ("", True, True),
        ("kind:stop side:sell", True, True),
        ("kind:twap", False, False),
        ("side:buy side:sell", False, False),
        ("offset:open", True, False),
        ("offset:open offset:close", False, False),
        ("outcome:0", False, True),
        ("asset:a", True, False),
        ("-asset:a", True, True),
    ],
)
def test_a_family_is_reached_only_if_an_order_of_it_could_match(scope, book, outcomes):
    assert reaches(Filter.parse(scope), BOOK) is book
    assert reaches(Filter.parse(scope), OUTCOMES) is outcomes


@pytest.mark.parametrize(
    ("scope", "family", "expected"),
    [
        pytest.param("a", BOOK, ["A"], id="a word narrows by name"),
        pytest.param("a", OUTCOMES, None, id="a word may match a title"),
        pytest.param("a market:b", OUTCOMES, ["B"], id="a market narrows where a word cannot"),
        pytest.param("-market:*", BOOK, [], id="every market is excluded"),
        pytest.param("-asset:a", OUTCOMES, None, id="a prediction market has no asset"),
    ],
)
def test_which_markets_a_filter_reaches(scope, family, expected):
    assert markets_reached(Filter.parse(scope), family, "BA") == expected


MANY = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
SINGLY = replace(BOOK, bulk=replace(BULK, account_wide=False, markets_per_call=1))
PER_MARKET = replace(SINGLY, listed_per_market=True)


@pytest.mark.parametrize(
    ("scope", "family", "held", "seen", "spent", "expected"),
    [
        ("", SINGLY, "", "", 0, ""),
        ("", SINGLY, "Z", "", 0, "Z"),
        ("", SINGLY, "Z", "ZY", 0, "Z Y"),
        ("", SINGLY, "Z", "Y", 92, "Z"),
        ("-market:y", SINGLY, "", "XY", 0, "X"),
        ("", PER_MARKET, "", "", 35, "A B C"),
        ("", PER_MARKET, "Z", "Y", 35, "Z Y A"),
        ("", PER_MARKET, "", "Y", 60, "Y"),
        ("", BOOK, "", "", 0, "*"),
        ("", BOOK, "", "", 1, ""),
        ("", BOOK, "Z", "", 0, "*"),
    ],
)
async def test_a_short_budget_goes_to_known_orders_then_to_where_some_were_and_leaves_half(
    scope, family, held, seen, spent, expected
):
    known = orders(held)
    found = await routes(scope, family, MANY, known, spent)
    found.account.last_seen = [("book", name) for name in seen]
    assert spelt(found.rationed(known, found.unseen(known))) == expected


@pytest.mark.parametrize(
    ("family", "sharers", "queues"), [(BOOK, 1, False), (BOOK, 2, False), (BOOK, 3, True), (SINGLY, 1, True)]
)
async def test_a_budget_is_short_if_all_who_share_it_could_not_sweep_unseen(family, sharers, queues):
    account = (await routes("", family, MANY)).account
    account.adapter.budget.sharers = sharers
    assert would_queue_unseen(account, [family], Filter.parse("")) is queues


async def test_a_sweep_of_no_families_never_queues():
    account = (await routes("", SINGLY, MANY)).account
    assert not would_queue_unseen(account, [], Filter.parse(""))


@pytest.mark.parametrize(("sharers", "expected"), [(2, "*"), (3, "Z"), (30, "0")])
async def test_the_widest_route_gives_way_to_one_that_leaves_room_for_the_others(sharers, expected):
    known = orders("Z")
    found = await routes("", BOOK, MANY, known)
    found.account.adapter.budget.sharers = sharers
    assert spelt(found.quickest(known, everywhere=False)) == expected


@pytest.mark.parametrize(
    ("scope", "family", "expected"),
    [("", BOOK, ["B", "*"]), ("", BY_MARKET, ["B"]), ("market:b,c", BOOK, ["B"]), ("price>1", BOOK, [])],
)
async def test_each_exact_bulk_route_to_known_orders_is_offered(scope, family, expected):
    assert list(map(spelt, (await routes(scope, family)).in_bulk(orders("B")))) == expected


@pytest.mark.parametrize(
    ("scope", "limits", "expected"),
    [
        ("", {"narrows_account_wide": False}, "*"),
        ("side:buy", {"narrows_account_wide": False}, "BAC:buy"),
        ("", {"account_wide": False, "markets": frozenset("BC")}, "BC"),
        ("", {"account_wide": False, "markets": frozenset("C")}, "C 0"),
        ("", {"account_wide": False, "most_idle_markets": 2}, "BAC"),
        ("", {"account_wide": False, "most_idle_markets": 1}, "B"),
    ],
)
async def test_a_bulk_call_keeps_to_what_the_venue_honours(scope, limits, expected):
    found = await routes(scope, replace(BOOK, bulk=replace(BULK, **limits)))
    assert spelt(found.unseen(orders("B"))) == expected


async def test_markets_where_orders_were_last_seen_are_swept_first():
    found = await routes(family=SINGLY, markets="ABCD")
    found.account.last_seen = [("stops", "C"), ("book", "D")]
    assert spelt(found.unseen([])) == "D C A B"


@pytest.mark.parametrize(
    ("spent", "targets", "expected"),
    [
        pytest.param(0, "BBBBBBBB", "01234567", id="ids while the budget has room"),
        pytest.param(42, "BBBBBBBB", "01234567", id="ids while they leave half of the budget"),
        pytest.param(43, "BBBBBBBB", "B", id="a market call that is cheaper, once they do not"),
        pytest.param(60, "BBBB", "0123", id="ids on a tight budget if they are cheaper"),
        pytest.param(60, "BBBBB", "01234", id="ids on a tight budget if they cost the same"),
    ],
)
async def test_a_hold_takes_the_cheapest_route(spent, targets, expected):
    found = await routes(spent=spent)
    assert spelt(found.cheapest(orders(targets))) == expected


async def test_a_hold_sweeps_the_account_if_that_is_cheaper_than_its_markets():
    found = await routes(markets=MANY, spent=60)
    assert spelt(found.cheapest(orders(MANY * 2))) == "*"


async def test_a_hold_may_sweep_the_account_again_for_new_orders():
    found = await routes(markets=MANY, spent=60, swept=[Scope()])
    assert spelt(found.cheapest(orders(MANY * 2))) == "*"


async def test_a_hold_saves_its_budget_if_calls_ahead_would_make_its_ids_wait():
    found = await routes(earlier=[Call(BOOK, scope=Scope()), Call(BOOK, scope=Scope())])
    assert spelt(found.cheapest(orders("B" * 8))) == "B"


async def test_a_hold_on_a_tight_budget_keeps_to_ids_if_no_bulk_call_is_exact():
    found = await routes("price>1", spent=60)
    assert spelt(found.cheapest(orders("B" * 8))) == "01234567"


def ids_failed(*, seconds_ago):
    failed_at = time.monotonic() - seconds_ago
    return {Route.ID: Backoff(since=failed_at, last=failed_at)}


async def test_a_hold_takes_the_cheapest_bulk_route_when_ids_have_just_failed():
    found = await routes(backoffs=ids_failed(seconds_ago=0))
    assert spelt(found.cheapest(orders("B"))) == "B"


async def test_a_hold_goes_back_to_ids_a_while_after_they_failed():
    found = await routes(backoffs=ids_failed(seconds_ago=2))
    assert spelt(found.cheapest(orders("B"))) == "0"


async def test_a_hold_keeps_to_failing_ids_if_no_bulk_call_is_exact():
    found = await routes("price>1", backoffs=ids_failed(seconds_ago=0))
    assert spelt(found.cheapest(orders("B"))) == "0"
