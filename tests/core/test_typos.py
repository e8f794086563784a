"""Which typos in a filter are refused, which are reported, and which values are no typos at all."""

import itertools
import string
from decimal import Decimal

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ordertui.core.orders import typos
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.names import OPEN_KEYS, Names
from ordertui.core.orders.order import Market, Order
from ordertui.core.orders.term import FilterError

TITLED = [
    Market("CUP-FINAL", "Will the home side win the cup final?", ("Yes", "No")),
    Market("HEAT-RECORD", "Will this year be the warmest on record?", ("Yes", "No")),
    Market("GOLD-WEEKLY", "Gold up or down this week?", ("Up", "Down")),
]
PERPS = {
    "snx": ["BTC-USDT", "ETH-USDT", "DOGE-USDT"],
    "htx": ["BTC-USD", "ETH-USD"],
    "nado": ["BTC-PERP", "ETHFI-PERP"],
}
ACCOUNTS = {"snx": "synthetix", "htx": "htx", "nado": "nado", "ps": "predictstreet"}


def open_orders():
    """A bid, an ask and a stop in each market, and in each outcome of a prediction market."""
    ids = itertools.count(48_151_620, 7_919)
    clients = itertools.cycle(["grid-1", None, "mm-7f3a", "grid-2", "hedge_x"])
    places = [{"account": account, "market": name} for account, names in PERPS.items() for name in names]
    for market in TITLED:
        about = {"account": "ps", "market": market.name, "title": market.title}
        places += [about | {"outcome": index, "outcome_label": label} for index, label in enumerate(market.outcomes)]
    for place, (side, kind) in itertools.product(places, [("buy", "limit"), ("sell", "limit"), ("sell", "stop")]):
        venue = ACCOUNTS[place["account"]]
        price = Decimal(100 if side == "buy" else 200)
        number = str(next(ids))
        yield Order(
            id=number, family="f", venue=venue, side=side, kind=kind, client_id=next(clients), price=price, **place
        )


ORDERS = list(open_orders())
MARKETS = [*itertools.chain(*PERPS.values()), "SOL-USD"]
NAMES = Names(ORDERS, markets=MARKETS, titled=TITLED, accounts=ACCOUNTS)


def check(text, names=NAMES):
    return typos.check(Filter.parse(text), names, Filter.predicate)


def taken(scope):
    return {order.id for order in filter(scope.predicate(), ORDERS)}


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("-outcome:yse", "Yes"),
        ("-outcome:2", "0"),
        ("-client:gird*", "grid-*"),
        ("-client:grid", "grid-*"),
        ("-client:mm-*,gird*", "grid-*"),
        ("-id:48151602", "48151620"),
        ("-market:BTC-UDS", "BTC-USD"),
        ("-market:BTC/USDT", "BTC-USDT"),
        ("-market:BTC", "-asset:btc"),
        ("-market:htx", "-account:htx"),
        ("-asset:bct", "BTC"),
        ("-wramest", "warmest"),
        ("-bct-usd", "BTC-USD"),
        ("-stops", "-kind:stop"),
        ("-buy", "-side:buy"),
        ("-grid", "-client:grid*"),
        ("-kind;stop", "-kind:stop"),
        ("-marketBTC-USD", "-market:BTC-USD"),
    ],
)
def test_an_exclusion_that_spares_nothing_and_looks_like_a_typo_is_refused(text, meant):
    assert f"spares nothing. Did you mean '{meant}'?" in check(text).refusal


@pytest.mark.parametrize(
    "text",
    [
        "-client:bot*",
        "-client:manual-*",
        "-market:SOL-USD",
        "-asset:sol",
        "-asset:xmr",
        "-outcome:draw",
        "-election",
        "-identity",
        "-id:999",
        "-warmest",
        "-market:BTC*,ETH*",
        "-outcome:1",
    ],
)
def test_an_exclusion_may_spare_nothing_today(text):
    found = check(text)
    assert found.refusal is None
    assert found.doubts == []
    assert taken(found.scope) == taken(Filter.parse(text))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("market:BTC", "asset:btc"),
        ("market:BTCUSDT", "market:BTC-USDT"),
        ("market:btc/usdt", "market:BTC-USDT"),
        ("market:BTC/USDT:USDT", "market:BTC-USDT"),
        ("market:BTC-PREP side:buy", "market:BTC-PERP side:buy"),
        ("market:BCT*", "market:BTC-PERP,BTC-USD,BTC-USDT"),
        ("market:CUP", "market:CUP-FINAL"),
        ("market:ETH-USD,BTCUSDT", "market:ETH-USD,BTC-USDT"),
        ("market:ETH-USD,DOGE", "market:ETH-USD,DOGE-USDT"),
        ("market:BTC-USD market:ETH-USD", "market:BTC-USD,ETH-USD"),
        ("ETH-USD market:BTC-USD", "market:ETH-USD,BTC-USD"),
        ("asset:bct", "asset:btc"),
        ("asset:BTC-USD", "asset:btc"),
        ("outcome:yse", "outcome:Yes"),
        ("client:gird*", "client:grid-*"),
        ("client:grid", "client:grid-*"),
        ("id:grid-1", "client:grid-1"),
        ("btc sell", "asset:btc side:sell"),
        ("htx bids", "account:htx side:buy"),
        ("btcusdt", "market:BTC-USDT"),
        ("wramest", "warmest"),
        ("stops", "kind:stop"),
    ],
)
def test_a_value_that_hides_orders_is_named_with_the_fix(text, meant):
    found = check(text)
    assert found.refusal is None
    assert str(found.suggestion) == meant
    (doubt,) = found.doubts
    assert f"Did you mean '{meant}'?" in doubt


@pytest.mark.parametrize(
    "text",
    [
        "market:SOL-USD",
        "market:ADA-PERP",
        "market:LTC*",
        "market:CUP-SEMI*",
        "asset:sol",
        "asset:xmr",
        "client:grid-3",
        "client:hedge_y",
        "client:bot*",
        "id:48151621",
        "outcome:draw",
        "election",
        "market:BTCUSDT kind:twap",
        "market:BTC-USDT,BTCUSDT",
        "asset:eth side:buy kind:stop",
    ],
)
def test_a_scope_with_nothing_left_in_it_raises_no_alarm(text):
    found = check(text)
    assert found.refusal is None
    assert found.doubts == []


def test_while_a_name_cannot_be_checked_what_is_close_to_it_is_spared():
    others = [order for order in ORDERS if order.account != "snx"]
    found = check("-market:BTC-USDT", Names(others, markets=PERPS["htx"] + PERPS["nado"], unchecked=OPEN_KEYS))
    spared = {order.market for order in others if not found.scope.predicate()(order)}
    assert found.refusal is None
    assert spared == {"BTC-USD", "BTC-PERP"}
    assert found.doubts == [
        "'BTC-USDT' could not be checked, so 6 orders close to it are spared: BTC-USD on htx, BTC-PERP on nado."
    ]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("-client:grid* account:htx", "1 order is left out only for having no client id."),
        ("-outcome:0 side:buy", "7 orders are left out only for having no outcome."),
        ("away>2% market:BTC-USD kind:stop", "1 order is left out only for having no fresh market price."),
    ],
)
def test_orders_that_only_a_missing_field_leaves_out_are_counted(text, note):
    found = check(text)
    assert found.notes == [note]
    assert found.doubts == []


def test_an_order_that_lacks_what_a_term_asks_for_is_not_counted():
    found = check("client:grid* outcome:0")
    assert found.notes == []
    assert found.doubts == []


SPARING = [
    "-market:BTC-USD",
    "-market:BTC*",
    "-market:CUP-FINAL,ETH-USD",
    "-market:*-PERP",
    "-asset:btc",
    "-asset:eth,doge",
    "-client:grid*",
    "-client:grid-1,mm-*",
    "-client:hedge_x",
    "-id:48151620",
    "-outcome:yes",
    "-outcome:0",
    "-outcome:up,no",
    "-warmest",
    "-doge",
    "-kind:stop",
    "-side:buy",
    "-account:htx",
    "-has:client",
    "-price>150",
]
SELECTING = ["side:sell", "market:BTC*", "market:BTC-USD,ETH-USD", "asset:btc", "account:ps,snx", "client:grid*"]
KEYS_HIT = string.ascii_lowercase + string.digits + "-_*:;,./ "


@st.composite
def mistyped(draw):
    """A filter as it was meant, and with one key wrong, missing, extra or out of order."""
    terms = [draw(st.sampled_from(SPARING)), *draw(st.lists(st.sampled_from(SELECTING), max_size=1))]
    text = " ".join(draw(st.permutations(terms)))
    index = draw(st.integers(0, len(text) - 1))
    key = draw(st.sampled_from(KEYS_HIT))
    before = text[:index]
    meant = text[index]
    after = text[index + 1 :]
    wrong = before + key + after
    missing = before + after
    extra_before = before + key + meant + after
    extra_after = before + meant + key + after
    swapped = before + after[:1] + meant + after[1:]
    return text, draw(st.sampled_from([wrong, missing, extra_before, extra_after, swapped]))


def removes_more(meant, typed, names):
    """The orders that go although they were meant to stay. None if it is refused, or if the typo names something."""
    try:
        scope = Filter.parse(typed)
        scope.check_names(ACCOUNTS, ACCOUNTS.values())
    except FilterError:
        return None
    found = typos.check(scope, names, Filter.predicate)
    if found.refusal or not any(map(NAMES.unnamed, scope.terms)):
        return None
    return taken(found.scope) - taken(Filter.parse(meant))


@settings(max_examples=300)
@given(mistyped(), st.booleans())
def test_one_typo_never_removes_an_order_that_was_meant_to_stay(texts, an_account_is_down):
    meant, typed = texts
    assume(meant != typed)
    names = Names(ORDERS, (), MARKETS, (), TITLED, ACCOUNTS, OPEN_KEYS) if an_account_is_down else NAMES
    assert not removes_more(meant, typed, names)
