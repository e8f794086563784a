"""The simulated Nado and Vertex spell dependencies, fired stops and margin modes as the venues' own apps read them."""

import pytest

ISOLATED_BIT = 1 << 8
PRICE_TRIGGER_BIT = 1 << 12


@pytest.fixture
def client(connect):
    return connect("nado")


async def status(client, digest):
    (row,) = await client.triggers(digests=[digest])
    return row["status"]


async def book_row(client, digest):
    return (await client.query(type="order", product_id=client.PRODUCT, digest=digest))["data"]


@pytest.mark.parametrize(("on_partial_fill", "expected"), [(True, "waiting_price"), (False, "waiting_dependency")])
async def test_a_partial_fill_arms_only_a_trigger_that_asked_for_that(sim, client, on_partial_fill, expected):
    entry = client.place(size="2")
    stop = client.place(kind="stop", parent=entry, on_partial_fill=on_partial_fill)
    sim.fill("nado", entry, "1")
    assert await status(client, stop) == expected


@pytest.mark.parametrize(
    ("reading", "expected"), [("cancelled", {"cancelled": "dependent_order_cancelled"}), ("kept", "waiting_price")]
)
async def test_each_reading_of_an_armed_dependent_is_offered(sim, client, reading, expected):
    sim.inject("nado", "variant", name="armed_dependent", value=reading)
    entry = client.place(size="2")
    stop = client.place(kind="stop", parent=entry)
    sim.fill("nado", entry, "1")
    await client.cancel([entry])
    assert await status(client, stop) == expected


async def test_a_trigger_that_depends_on_a_trigger_waits_for_its_order_to_fill(sim, client):
    entry = client.place(kind="trigger")
    stop = client.place(kind="stop", parent=entry)
    sim.fire("nado", entry)
    assert await status(client, stop) == "waiting_dependency"
    sim.fill("nado", entry)
    assert await status(client, stop) == "waiting_price"


async def test_a_fired_stop_rests_under_its_own_digest_with_its_flags(sim, client):
    stop = client.place(kind="stop", margin_mode="isolated")
    sim.fire("nado", stop)
    appendix = int((await book_row(client, stop))["appendix"])
    assert appendix & PRICE_TRIGGER_BIT
    assert appendix & ISOLATED_BIT


async def test_a_whole_position_stop_has_the_amount_that_the_app_gives_it(client):
    client.place(kind="stop", side="sell", closes_position=True)
    (row,) = await client.triggers()
    assert int(row["order"]["order"]["amount"]) == -(10**27)


async def test_an_isolated_stop_on_vertex_is_signed_for_the_subaccount_of_its_position(connect):
    client = connect("vertex")
    client.place(kind="stop", margin_mode="isolated")
    (row,) = await client.triggers(pending=True)
    assert row["order"]["order"]["sender"].endswith(b"iso".hex())
