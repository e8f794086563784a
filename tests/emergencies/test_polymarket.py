"""What only Polymarket has: hashes for names, derived credentials, a cancel bucket, and forbidden calls."""

import itertools

import pytest

from tests.emergencies.test_false_results import KILL, by_id, cancel

TRIPLE = dict.fromkeys(("api_key", "api_secret", "api_passphrase", "signer_address"))


@pytest.fixture
def venue():
    return "polymarket"


@pytest.fixture(autouse=True)
def nothing_that_would_hurt_a_bot(rig):
    yield
    assert not [each for each in rig.requests() if "heartbeat" in each["path"] or each["path"] == "/auth/api-key"]
    assert all(any(each["params"].values()) for each in rig.writes() if each["action"] == "cancel-market-orders")


def place_grid(rig):
    for market, side, outcome in itertools.product(rig.markets[:2], ("buy", "sell"), (0, 1)):
        rig.place(market, side, outcome=outcome)


def use_the_key(rig, **more):
    rig.configure(**TRIPLE, private_key=f"file:{rig.config.with_name('polymarket.private_key')}", **more)


async def test_orders_have_titles_and_labels_and_never_show_the_key(ordertui, rig):
    order = rig.place(rig.markets[1], outcome=1)
    as_json, as_text = await ordertui("list", "--json"), await ordertui("list")
    found = by_id(as_json)[order]
    assert (found["title"], found["outcome"], found["outcome_label"]) == ("Bitcoin up or down today?", 1, "Down")
    assert "Bitcoin up or down today?" in as_text.out
    assert rig.config.with_name("polymarket.api_key").read_text().strip() not in as_json.out + as_text.out


@pytest.mark.parametrize(
    ("terms", "scope", "calls"),
    [
        ("market:{0}", {"market": 0}, [("cancel-market-orders", ["market"])]),
        ("market:{0} outcome:1", {"market": 0, "outcome": 1}, [("cancel-market-orders", ["asset_id"])]),
        ("market:{0} side:buy", {"market": 0, "side": "buy"}, [("cancel-orders", ["ids"])]),
        ("outcome:down", {"market": 1, "outcome": 1}, None),
        ("outcome:0", {"outcome": 0}, None),
        ("snow", {"market": 0}, None),
        ("side:sell", {"side": "sell"}, [("cancel-orders", ["ids"])]),
        ("venue:polymarket", {}, [("cancel-all", [])]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_sweep_takes_its_scope_and_no_more(ordertui, rig, terms, scope, calls):
    place_grid(rig)
    scope = {key: rig.markets[value] if key == "market" else value for key, value in scope.items()}
    done = await ordertui("sweep", *terms.format(*rig.markets).split(), "--yes")
    spared = {order["id"] for order in rig.orders() if any(order[key] != value for key, value in scope.items())}
    assert (done.code, rig.open_ids()) == (0, spared)
    assert calls in (None, [(each["action"], list(each["params"])) for each in rig.writes()])


@pytest.mark.parametrize("terms", ["market:0x" + "12" * 32, "market:nowhere", "market:{0} outcome:7", "nosuchword"])
async def test_a_scope_that_holds_nothing_sends_nothing(ordertui, rig, terms):
    place_grid(rig)
    await ordertui("sweep", *terms.format(*rig.markets).split(), "--yes", "--timeout", 5)
    assert (len(rig.open_ids()), rig.writes()) == (8, [])


async def test_an_outcome_is_not_guessed_while_its_market_cannot_be_read(ordertui, rig):
    place_grid(rig)
    rig.inject("server_error", on="market", times=None)
    done = await ordertui("sweep", "-outcome:0", "--yes", "--timeout", 4)
    assert (done.code, len(rig.open_ids())) == (3, 8)
    assert ((await ordertui(*KILL)).code, rig.open_ids()) == (0, set())


async def test_credentials_are_derived_from_a_key_and_never_created(ordertui, rig):
    rig.place_many(2)
    rig.vary("key_nonce", 7)
    use_the_key(rig)
    done = await ordertui(*KILL)
    assert (done.code, "no API credentials at nonce 0" in done.err, len(rig.open_ids())) == (3, True, 2)
    use_the_key(rig, key_nonce=7)
    assert ((await ordertui(*KILL)).code, rig.open_ids()) == (0, set())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signer_address": None}, "and signer_address; or else private_key alone"),
        ({"api_passphrase": None}, "api_passphrase"),
        ({"signer_address": "0x" + "12" * 20}, "is their signer"),
    ],
    ids=["no-signer", "no-passphrase", "wrong-signer"],
)
async def test_credentials_that_do_not_fit_are_named(ordertui, rig, change, message):
    rig.configure(**change)
    done = await ordertui("list")
    assert (done.code, message in done.err) == (3, True)


async def test_the_debt_of_a_wide_cancel_is_waited_out_and_not_met_with_a_429(ordertui, rig):
    for _ in range(400):
        rig.place(rig.markets[0])
    rig.inject("requote", on="sweep", count=3)
    assert ((await ordertui(*KILL)).code, rig.open_ids()) == (0, set())
    assert (rig.writes()[0]["action"], [each for each in rig.writes() if each["limited"]]) == ("cancel-all", [])


async def test_batches_shrink_to_what_a_bot_leaves_of_the_bucket(ordertui, rig):
    ids = rig.place_many(150)
    rig.inject("busy_bot", share=0.6)
    assert ((await ordertui(*cancel(*ids))).code, rig.open_ids()) == (0, set())


async def test_an_order_in_a_matching_delay_is_tried_again(ordertui, rig):
    order = rig.place()
    rig.inject("refuse_ids", times=3)
    assert ((await ordertui(*cancel(order))).code, rig.open_ids(), len(rig.writes())) == (0, set(), 4)


@pytest.mark.parametrize(("size", "state"), [(None, "filled"), ("10", "cancelled")])
async def test_a_fill_is_found_among_strangers_trades_when_closed_orders_come_back_empty(ordertui, rig, size, state):
    order = rig.place()
    rig.vary("closed_orders", "empty")
    rig.inject("fill_first", size=size)
    done = await ordertui(*cancel(order))
    assert (done.code, by_id(done)[order]["state"], by_id(done)[order]["filled_first"]) == (4, state, size or "40")


async def test_a_fill_that_follows_the_cancel_is_reported(ordertui, rig):
    order = rig.place()
    rig.inject("fill_after", size="10", seconds=0.01)
    done = await ordertui(*cancel(order))
    assert (done.code, by_id(done)[order]["filled_first"]) == (4, "10")
