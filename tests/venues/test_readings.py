"""Where a venue's sources disagree or are silent, the adapter has to work under each reading."""

from decimal import Decimal

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until
from tests.venues.helpers import place_every_kind

# For each venue, the simulator's variants and the values that differ from its default.
READINGS = {
    "synthetix": {
        "expiry_unit": ["ms"],
        "push_marker": ["channel", "method"],
        "subscribe_key": ["sdk"],
        "cancel_reply": ["status_ok", "bare_array", "whole_404"],
        "finished_code": ["ORDER_NOT_FOUND"],
        "type_spelling": ["camel", "upper"],
        "history_window": ["updated"],
        "history_offset": ["ignored"],
        "max_limit": [50],
        "batch_cap": [2],
    },
    "nado": {
        "missing_digest": ["none_cancelled", "some_cancelled", "short_list"],
        "signed_stream_sizes": [True],
        "trigger_shape": ["legacy"],
    },
    "htx": {
        "contract_code_required": [True],
        "quoted_numbers": [True],
        "empty_total_page": [0],
        "ws_error_shape": ["hyphen", "no_cid"],
        "unknown_lookup": [1017],
        "both_filters": ["ignore_offset"],
        "finished_code": [1061],
    },
    "predictstreet": {
        "cancel_all_reply": ["count"],
        "single_reply": ["reference", "http_errors"],
        "success_status": [201],
        "event_id_field": ["id", "none"],
        "multi_wallet": [True],
        "symbol_lookup": [404],
        "labels_field": ["outcomes"],
        "refuse_scope": [True],
        "error_envelope": ["flat"],
        "reset_header": ["delay"],
        "legacy_channel": [True],
    },
    "hyperliquid": {
        "twap_rows": ["latest"],
        "slices_in_fills": [True],
        "forgets_orders": [True],
        "batch_error": ["single"],
        "partial_fill_events": [True],
        "pushed_lists": ["at_first", "on_change"],
        "dexes": [9],
    },
    "polymarket": {
        "closed_orders": ["null", "empty", 404],
        "last_cursor": ["null"],
        "status_prefix": [True],
        "events_in_arrays": [True],
        "thin_events": [True],
        "cancellation_size": ["whole"],
    },
}


def every_reading():
    for venue, variants in READINGS.items():
        for name, values in variants.items():
            for value in values:
                yield venue, name, value


pytestmark = pytest.mark.parametrize(("venue", "name", "value"), list(every_reading()))


@pytest.fixture
async def ids(rig, trader, name, value):
    """The ids of twelve limit orders, among orders of every kind, on an account that is followed under one reading."""
    rig.vary(name, value)
    limit_order_ids = rig.place_many(12)
    place_every_kind(rig)
    await trader.follow()
    await until(lambda: trader.account.state is AccountState.LIVE)
    return limit_order_ids


async def test_the_orders_on_show_follow_the_venues(rig, trader, ids):
    kinds_shown = {order.id: order.kind for order in trader.orders().values()}
    assert kinds_shown == {order["id"]: order["kind"] for order in rig.orders()}

    streamed = rig.place(rig.markets[0], "sell")
    await until(lambda: streamed in trader.live_ids(), 8)
    rig.fill(streamed, "10")
    await until(lambda: trader.orders()[streamed].filled == Decimal(10), 8)


async def test_cancels_tell_a_fill_from_a_cancel_without_the_stream(rig, trader, ids):
    fills_alone, cancelled_alone, *batch = ids[:9]
    fills_in_batch = batch[4]
    rig.inject("drop_events", times=None)
    rig.inject("fill_first", ids=[fills_alone, fills_in_batch], times=2)

    assert states(await trader.cancel([fills_alone])) == {fills_alone: "filled"}
    assert states(await trader.cancel([cancelled_alone])) == {cancelled_alone: "cancelled"}
    batch_states = states(await trader.cancel(batch))
    assert batch_states.pop(fills_in_batch) == "filled"
    assert set(batch_states.values()) <= {"cancelled", "closed"}


async def test_sweeps_take_just_their_scope_without_the_stream(rig, trader, ids):
    rig.inject("drop_events", times=None)
    sells = {order["id"] for order in rig.orders() if order["side"] == "sell"}

    assert (await trader.sweep("side:buy")).exit is Exit.DONE
    assert rig.open_ids() == sells
    assert (await trader.sweep("")).exit is Exit.DONE
    assert not rig.open_ids()
