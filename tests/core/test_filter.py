"""The filter language: what it selects, what it refuses, and how it reads back."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ordertui.core.orders.filter import Filter, NamedFilters
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import KEEP_STOPS, FilterError, Term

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
        reduce_only=False,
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
    "unlabelled": Order(
        id="b", family="f", account="ps", venue="predictstreet", market="RATE", side="buy", outcome=1, title_unread=True
    ),
}


class Venue:
    def __init__(self, skew=0):
        self.skew = skew

    def clock_skew(self, order):
        return self.skew if order.account == "htx" else 0

    def market_price(self, order):
        return None if order.is_prediction else Decimal(96800)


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
        ('"side"', "yes"),
        ("asset:btc", "bid stop"),
        ("asset:cup", ""),
        ("-asset:eth", "bid stop"),
        ("has:client", "bid"),
        ("-has:client", "stop yes unlabelled"),
        ("has:trigger", "stop"),
        ("has:client,trigger", "bid stop"),
        ("reduce:yes", "stop"),
        ("reduce:no", "bid"),
        ("-reduce:yes", "bid"),
        ("side:bid", "bid unlabelled"),
        ("side:ASK", "stop yes"),
        ("notional>$10k", "bid"),
        ("price > 0.37", "bid"),
        ("price>= 0.37 -price >1", "yes"),
        ("away>2%", "stop"),
        ("away<=0.5%", "bid"),
        ("-away>2%", "bid"),
        ("-warmest", "bid stop yes"),
        ("rate", "unlabelled"),
    ],
)
def test_what_a_filter_selects(text, expected):
    matches = Filter.parse(text, {"bids": "side:buy"}).predicate(NOW, Venue())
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
        ("price", "quote the term: 'price>0.9'"),
        ("-AWAY", "quote the term: 'away>2%'"),
        ("age", "'age>5m'. To search for the word"),
        ("market BTC-USD", "Write market:VALUE"),
        ("away>2", "away>2%"),
        ("size>$5", "not a valid size"),
        ("notional>0k", "what a shell leaves"),
        ("has:price", "Use client, trigger"),
        ("market:A,side:buy", "space missing before 'side:buy'"),
        ("market:A,B-kind:stop", "space missing before 'kind:stop'"),
        ("market:A,-doge", "space missing before '-doge'"),
        ("-client:grid*side:buy", "space missing before 'side:buy'"),
        ("-asset,btc", "Write asset:VALUE"),
        ("market:BTC,*", "odd value"),
        ("market:A,B- asset:btc", "odd value"),
    ],
)
def test_a_mistake_is_an_error_that_helps(text, message):
    with pytest.raises(FilterError, match=message):
        Filter.parse(text, {"bids": "side:buy"})


@pytest.mark.parametrize("text", ["account:htz", "-account:htz", "account:snx,htz", "venue:htz"])
def test_an_account_that_is_not_configured_is_an_error(text):
    with pytest.raises(FilterError, match="Did you mean 'htx'"):
        Filter.parse(text).check_names(["snx", "htx"], ["htx"])


def test_an_unknown_account_lists_the_known_ones():
    with pytest.raises(FilterError, match="Choose from htx, snx"):
        Filter.parse("account:zzzzz").check_names(["snx", "htx"], [])


def selected(scope):
    matches = scope.predicate()
    return [name for name, order in ORDERS.items() if matches(order)]


def test_an_added_term_narrows_the_filter():
    assert selected(Filter.parse("asset:btc").plus(Term("side", ("sell",)))) == ["stop"]


def test_ages_count_from_the_present_by_default():
    assert selected(Filter.parse("age>1d")) == ["bid", "stop"]


def test_a_value_that_looks_like_a_name_reads_back():
    scope = Filter((Term("word", ("@a",)),))
    assert Filter.parse(str(scope)) == scope


def test_a_glob_of_many_stars_does_not_hang():
    assert not Term("market", ("*a" * 40 + "b",)).admits("a" * 200)


@given(st.lists(st.text("ab-@,:<\"' *", min_size=1).filter(str.strip), min_size=1, max_size=3), st.booleans())
def test_a_filter_reads_back_from_its_own_text(values, negated):
    scope = Filter((Term("market", tuple(values), negated), Term("word", tuple(values), negated)))
    assert Filter.parse(str(scope)) == scope


@pytest.mark.parametrize(
    ("text", "verdicts"),
    [
        ("client:mm*", [False, False, False, False]),
        ("-client:mm*", [True, None, None, None]),
        ("price>1", [True, None, False, None]),
        ("-warmest", [True, True, True, None]),
        ("-rate", [True, True, True, False]),
        ("outcome:yes", [False, False, True, None]),
        ("-asset:btc", [False, False, None, None]),
        ("away>2%", [False, True, None, None]),
        ("reduce:no", [True, False, None, None]),
    ],
)
def test_a_term_is_true_false_or_unknown(text, verdicts):
    (term,) = Filter.parse(text).terms
    assert list(map(term.test(NOW, Venue()), ORDERS.values())) == verdicts


@pytest.mark.parametrize(("skew", "is_old"), [(0, False), (120, True)])
def test_ages_are_on_the_venues_clock(skew, is_old):
    matches = Filter.parse("age>1m").predicate(NOW, Venue(skew))
    assert matches(ORDERS["stop"]) is is_old


@pytest.mark.parametrize(
    ("asset", "markets", "others"),
    [
        ("btc", "BTC-USDT BTC-PERP BTC/USD:BTC BTC BTCUSDT BTC_USDT XBT/USD KBTC btc-usd", "BTCDOM-USDT ETH/BTC"),
        ("eth", "ETH-USD WETH ETH/USDT:USDT-270326", "ETHFI-PERP ETHW/USDT STETH/ETH"),
        ("pepe", "kPEPE-PERP 1000PEPE/USDT:USDT", "KPEPE-USD"),
        ("1inch", "1INCH-USDT", ""),
        ("gold", "xyz:GOLD", "GOLDX"),
        ("tusd", "TUSD TUSD/USDT", "T/USD"),
    ],
)
def test_an_asset_is_found_whatever_the_market_is_called(asset, markets, others):
    assert list(filter(Term("asset", (asset,)).admits_market, f"{markets} {others}".split())) == markets.split()


@pytest.mark.parametrize(
    ("given", "other", "same"), [("aB3x", "Ab3X", False), ("0xAB12", "0xab12", True), ("7B1E-00fa", "7b1e-00FA", True)]
)
def test_an_exact_id_keeps_its_case_unless_it_is_hex(given, other, same):
    term = Term("client", (given,), exact=True)
    assert term.admits(given)
    assert term.admits(other) is same


def test_a_key_is_a_search_word_where_it_was_stored_as_one():
    stored = Filter.parse("away -price", stored=True)
    assert str(stored) == '"away" -"price"'
    assert Filter.parse(str(stored)) == stored


@pytest.mark.parametrize(
    "text",
    [
        "client:grid:1",
        "client:a,grid:1",
        "client:a,arbitrage:1",
        "client:outside:buy",
        "'price'",
        'market:A,"side:buy"',
    ],
)
def test_a_colon_in_a_value_is_no_lost_space(text):
    assert len(Filter.parse(text).terms) == 1


@pytest.mark.parametrize("text", ["account:snx htx", "account:snx account:htx"])
def test_two_accounts_at_once_are_refused(text):
    with pytest.raises(FilterError, match=r"write account:(snx,htx|htx,snx)"):
        Filter.parse(text).check_names(["snx", "htx"], [])


def test_an_account_may_be_named_twice():
    scope = Filter.parse("account:htx htx")
    scope.check_names(["snx", "htx"], [])
    assert scope.admits("account", "htx")


def test_a_market_is_not_its_asset():
    assert not Term("market", ("BTC",)).admits_market("BTC-USD")


@pytest.mark.parametrize(
    ("kind", "trigger_price", "has_trigger"),
    [("trailing", None, True), ("other", Decimal(1), True), ("other", None, False)],
)
def test_a_trigger_is_known_by_its_price_or_by_its_kind(kind, trigger_price, has_trigger):
    order = Order(id="1", family="f", market="A", kind=kind, trigger_price=trigger_price)
    assert Filter.parse("has:trigger").predicate()(order) is has_trigger


@pytest.fixture
def one_broken_filter():
    named = NamedFilters(bids="side:buy")
    named.broken["asks"] = "filters.asks is empty"
    return named


def test_a_broken_named_filter_raises_its_own_mistake(one_broken_filter):
    with pytest.raises(FilterError, match="is empty"):
        Filter.parse("@asks", one_broken_filter)


def test_a_broken_named_filter_leaves_the_others_usable(one_broken_filter):
    assert str(Filter.parse("@bids", one_broken_filter)) == "side:buy"


def test_a_name_is_an_error_where_there_are_no_named_filters():
    with pytest.raises(FilterError, match="No filter is named"):
        Filter.parse("@asks")


@pytest.mark.parametrize(
    ("fields", "goes"),
    [({}, True), ({"kind": "stop"}, False), ({"kind": "other"}, False), ({"attached": ("2",)}, False)],
)
def test_keeping_stops_spares_all_that_may_protect(fields, goes):
    assert KEEP_STOPS.test(NOW, None)(Order(id="1", family="f", market="BTC", **fields)) is goes


@pytest.mark.parametrize(
    ("text", "verdict"), [("kind:other", None), ("-kind:stop", None), ("-has:trigger", None), ("-has:client", True)]
)
def test_a_term_that_needs_an_unread_kind_is_unknown(text, verdict):
    (term,) = Filter.parse(text).terms
    assert term.test(NOW, None)(Order(id="1", family="f", market="BTC", kind="other", kind_unread=True)) is verdict
