"""Where a venue's sources disagree or are silent, the adapter has to work under each reading."""

from decimal import Decimal

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until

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


@pytest.mark.parametrize(
    ("venue", "name", "value"),
    [(venue, name, value) for venue, names in READINGS.items() for name, values in names.items() for value in values],
)
async def test_the_whole_job_works(rig, trader, name, value):
    rig.vary(name, value)
    ids = rig.place_many(12) + rig.place_many(4 * len(rig.kinds), rig.kinds)
    await trader.follow()
    await until(lambda: trader.account.state is AccountState.LIVE)
    assert {o.id: o.kind for o in trader.orders().values()} == {o["id"]: o["kind"] for o in rig.orders()}

    streamed = rig.place(rig.markets[0], "sell")
    await until(lambda: streamed in trader.live_ids(), 8)
    rig.fill(streamed, "10")
    await until(lambda: trader.orders()[streamed].filled == Decimal(10), 8)

    rig.inject("drop_events", times=None)
    rig.inject("fill_first", ids=[ids[0], ids[6]], times=2)
    assert states(await trader.cancel(ids[:1])) == {ids[0]: "filled"}
    assert states(await trader.cancel(ids[1:2])) == {ids[1]: "cancelled"}
    batch = states(await trader.cancel(ids[2:9]))
    assert batch.pop(ids[6]) == "filled"
    assert set(batch.values()) <= {"cancelled", "closed"}

    sells = {order["id"] for order in rig.orders() if order["state"] == "open" and order["side"] == "sell"}
    assert (await trader.sweep("side:buy")).exit is Exit.DONE
    assert rig.open_ids() == sells
    assert (await trader.sweep("")).exit is Exit.DONE
    assert not rig.open_ids()
