import contextlib
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ordertui.core.orders.filter import Filter, FilterError, Term
from ordertui.core.orders.order import Order

NOW = 1_000_000.0
ORDERS = {
    "bid": Order(
        id="11",
        family="f",
        account="snx",
        venue="synthetix",
        market="BTC-USDT",
        side="buy",
        price=Decimal("96410.5"),
        size=Decimal(2),
        client_id="grid-1",
        created=NOW - 600,
    ),
    "stop": Order(
        id="111",
        family="f",
        account="htx",
        venue="htx",
        market="BTC-USD",
        side="sell",
        kind="stop",
        offset="close",
        trigger_price=Decimal(90000),
        size=Decimal(40),
        contract_value=Decimal(100),
        created=NOW - 10,
    ),
    "yes": Order(
        id="a",
        family="f",
        account="ps",
        venue="predictstreet",
        market="CUP-FINAL",
        title="Home side to win",
        side="sell",
        outcome=0,
        outcome_label="Yes",
        price=Decimal("0.37"),
        size=Decimal(150),
    ),
    "unlabelled": Order(id="b", family="f", account="ps", venue="predictstreet", market="RATE", side="buy", outcome=1),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("market:btc-usd", "stop"),
        ("market:BTC", ""),
        ("MARKET:btc* Side:BUY", "bid"),
        ("market:BTC-USD,cup-final", "stop yes"),
        ("-market:BTC*", "yes unlabelled"),
        ("market:BTC?USD", ""),
        ("market:B*C*U*T", "bid"),
        ("market:B*C*X*T", ""),
        ("market:XBTC-USDX", ""),
        ("side=buy price=96410.5", "bid"),
        ("@BIDS usd", "bid"),
        ("id:11", "bid"),
        ("client:grid-*", "bid"),
        ("outcome:0", "yes"),
        ("outcome:YES", "yes"),
        ("-outcome:0", "unlabelled"),
        ("-outcome:yes", ""),
        ("-client:other", "bid"),
        ("offset:close", "stop"),
        ("-kind:limit", "stop"),
        ("state:open venue:htx", "stop"),
        ("price>0.37", "bid"),
        ("price>=0.37 price<1", "yes"),
        ("trigger<100k", "stop"),
        ("size>39", "stop yes"),
        ("notional>3999 notional<4001", "stop"),
        ("age>5m", "bid"),
        ("-age>5m", "stop"),
        ("usd", "bid stop"),
        ('"side to"', "yes"),
    ],
)
def test_what_a_filter_selects(text, expected):
    matches = Filter.parse(text, {"bids": "side:buy"}).predicate(NOW)
    assert [name for name, order in ORDERS.items() if matches(order)] == expected.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("markt:BTC", "Did you mean 'market'"),
        ("market:", "'market:' has an empty value"),
        ("zzz:1", "'zzz' is not a filter key. Keys are account, venue"),
        ("side:zzz", "Use buy, sell"),
        ("price>x", "price>0.25"),
        ("market:'BTC", "not closed"),
        ("@zzz", "No filter is named 'zzz'. Add it"),
        ("market:A,", "empty value"),
        ('market:" "', "empty value"),
        ('""', "A search word has an empty value"),
        ("-", "empty value"),
        ("--side:buy", "one '-' negates"),
        ("side:by", "Did you mean 'buy'"),
        ("side>1", "not a number"),
        ("price>1,000", "without commas"),
        ("price>nan", "not a valid price"),
        ("age>5", "age>5m"),
        ('market:"BTC', "not closed"),
        ("@bid", "Did you mean 'bids'"),
        ("-@bids", "cannot be negated"),
    ],
)
def test_a_mistake_is_an_error_that_helps(text, message):
    with pytest.raises(FilterError, match=message):
        Filter.parse(text, {"bids": "side:buy"})


@pytest.mark.parametrize("text", ["account:htz", "-account:htz", "account:snx,htz", "venue:htz"])
def test_an_account_that_is_not_configured_is_an_error(text):
    with pytest.raises(FilterError, match="Did you mean 'htx'"):
        Filter.parse(text).check_names(["snx", "htx"], ["htx"])


def test_a_misspelt_exclusion_is_refused_rather_than_sparing_nothing():
    with pytest.raises(FilterError, match=r"spares nothing\. Did you mean 'BTC-USD'"):
        Filter.parse("-market:BTC-UDS").check_spared(["BTC-USD", "ETH-PERP"], [])


@pytest.mark.parametrize(
    ("text", "refused"),
    [
        ("-bct-usd", True),
        ("-market:BCT*", True),
        ("market:BTC-UDS", False),
        ("-btc-usa", False),
        ("-btc", False),
        ("-market:BTC-USA", True),
    ],
)
def test_only_an_exclusion_that_spares_nothing_is_refused_and_a_word_may_spare_a_title(text, refused):
    with pytest.raises(FilterError) if refused else contextlib.nullcontext():
        Filter.parse(text).check_spared(["BTC-USD"], ["btc-usa"])


def test_an_unknown_account_lists_the_known_ones():
    with pytest.raises(FilterError, match="Choose from htx, snx"):
        Filter.parse("account:zzzzz").check_names(["snx", "htx"], [])


def test_added_terms_narrow_and_ages_count_from_now_by_default():
    scope = Filter.parse("age>1d").plus(Term("side", ("sell",)))
    assert [name for name, order in ORDERS.items() if scope.predicate()(order)] == ["stop"]


def test_a_value_that_looks_like_a_name_reads_back():
    scope = Filter((Term("word", ("@a",)),))
    assert Filter.parse(str(scope)) == scope


def test_no_match_suggests_the_nearest_market():
    assert Filter.parse("market:ETH").explain_no_match(["BTC-USD", "ETH-PERP"]).endswith("is ETH-PERP.")
    assert Filter.parse("eht-perp").explain_no_match(["ETH-PERP"]).endswith("is ETH-PERP.")
    assert Filter.parse("zzz").explain_no_match(["ETH-PERP"]) == "No open order matches 'zzz'."


def test_a_glob_of_many_stars_does_not_hang():
    assert not Term("market", ("*a" * 40 + "b",)).admits("a" * 200)


@given(st.lists(st.text("ab-@,:<\"' *", min_size=1).filter(str.strip), min_size=1, max_size=3), st.booleans())
def test_a_filter_reads_back_from_its_own_text(values, negated):
    scope = Filter((Term("market", tuple(values), negated), Term("word", tuple(values), negated)))
    assert Filter.parse(str(scope)) == scope
