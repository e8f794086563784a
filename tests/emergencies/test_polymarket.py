"""What only Polymarket has: hashes for names, derived credentials, a cancel bucket, and forbidden calls."""

import itertools

import pytest

from tests.emergencies.test_false_results import KILL, by_id, cancel

WITHOUT_API_CREDENTIALS = dict.fromkeys(("api_key", "api_secret", "api_passphrase", "signer_address"))


@pytest.fixture
def venue():
    return "polymarket"


@pytest.fixture(autouse=True)
def nothing_that_would_hurt_a_bot(rig):
    yield
    assert not [
        request for request in rig.requests() if "heartbeat" in request["path"] or request["path"] == "/auth/api-key"
    ]
    assert all(
        any(request["params"].values()) for request in rig.writes() if request["action"] == "cancel-market-orders"
    )


def place_grid(rig):
    for market, side, outcome in itertools.product(rig.markets[:2], ("buy", "sell"), (0, 1)):
        rig.place(market, side, outcome=outcome)


def use_the_key(rig, **more):
    rig.configure(
        **WITHOUT_API_CREDENTIALS, private_key=f"file:{rig.config.with_name('polymarket.private_key')}", **more
    )


def api_key(rig):
    return rig.config.with_name("polymarket.api_key").read_text().strip()


async def test_a_json_listing_has_titles_and_labels_and_never_the_key(ordertui, rig):
    order = rig.place(rig.markets[1], outcome=1)

    done = await ordertui("list", "--json")

    found = by_id(done)[order]
    assert found["title"] == "Bitcoin up or down today?"
    assert found["outcome"] == 1
    assert found["outcome_label"] == "Down"
    assert api_key(rig) not in done.out


async def test_a_text_listing_has_titles_and_never_the_key(ordertui, rig):
    rig.place(rig.markets[1], outcome=1)

    done = await ordertui("list")

    assert "Bitcoin up or down today?" in done.out
    assert api_key(rig) not in done.out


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
    assert done.code == 0
    assert rig.open_ids() == spared
    if calls is not None:
        assert [(request["action"], list(request["params"])) for request in rig.writes()] == calls


@pytest.mark.parametrize("terms", ["market:0x" + "12" * 32, "market:nowhere", "market:{0} outcome:7", "nosuchword"])
async def test_a_scope_that_holds_nothing_sends_nothing(ordertui, rig, terms):
    place_grid(rig)

    await ordertui("sweep", *terms.format(*rig.markets).split(), "--yes", "--timeout", 5)

    assert len(rig.open_ids()) == 8
    assert rig.writes() == []


async def test_an_outcome_is_not_guessed_while_its_market_cannot_be_read(ordertui, rig):
    place_grid(rig)
    rig.inject("server_error", on="market", times=None)

    done = await ordertui("sweep", "-outcome:0", "--yes", "--timeout", 4)

    assert done.code == 3
    assert len(rig.open_ids()) == 8


async def test_a_kill_clears_the_account_while_its_markets_cannot_be_read(ordertui, rig):
    place_grid(rig)
    rig.inject("server_error", on="market", times=None)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()


async def test_a_key_with_no_credentials_at_its_nonce_is_named_and_none_are_created(ordertui, rig):
    rig.place_many(2)
    rig.vary("key_nonce", 7)
    use_the_key(rig)

    done = await ordertui(*KILL)

    assert done.code == 3
    assert "no API credentials at nonce 0" in done.err
    assert len(rig.open_ids()) == 2


async def test_credentials_are_derived_from_a_key_at_the_configured_nonce(ordertui, rig):
    rig.place_many(2)
    rig.vary("key_nonce", 7)
    use_the_key(rig, key_nonce=7)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()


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

    assert done.code == 3
    assert message in done.err


async def test_the_debt_of_a_wide_cancel_is_waited_out_and_not_met_with_a_429(ordertui, rig):
    for _ in range(400):
        rig.place(rig.markets[0])
    rig.inject("requote", on="sweep", count=3)

    done = await ordertui(*KILL)

    assert done.code == 0
    assert rig.open_ids() == set()
    assert rig.writes()[0]["action"] == "cancel-all"
    assert [request for request in rig.writes() if request["limited"]] == []


async def test_batches_shrink_to_what_a_bot_leaves_of_the_bucket(ordertui, rig):
    ids = rig.place_many(150)
    rig.inject("busy_bot", share=0.6)

    done = await ordertui(*cancel(*ids))

    assert done.code == 0
    assert rig.open_ids() == set()


async def test_an_order_in_a_matching_delay_is_tried_again(ordertui, rig):
    order = rig.place()
    rig.inject("refuse_ids", times=3)

    done = await ordertui(*cancel(order))

    assert done.code == 0
    assert rig.open_ids() == set()
    assert len(rig.writes()) == 4


@pytest.mark.parametrize(("size", "state"), [(None, "filled"), ("10", "cancelled")])
async def test_a_fill_is_found_among_strangers_trades_when_closed_orders_come_back_empty(ordertui, rig, size, state):
    order = rig.place()
    rig.vary("closed_orders", "empty")
    rig.inject("fill_first", size=size)

    done = await ordertui(*cancel(order))

    assert done.code == 4
    assert by_id(done)[order]["state"] == state
    assert by_id(done)[order]["filled_first"] == (size or "40")


async def test_a_fill_that_follows_the_cancel_is_reported(ordertui, rig):
    order = rig.place()
    rig.inject("fill_after", size="10", seconds=0.01)

    done = await ordertui(*cancel(order))

    assert done.code == 4
    assert by_id(done)[order]["filled_first"] == "10"
