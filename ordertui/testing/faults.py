"""What every adapter must do on a venue that misbehaves."""

import time
from decimal import Decimal

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.contract import connect, either_way, half_of
from ordertui.testing.rig import Rig
from ordertui.testing.trader import Trader, WithTrader, states, until


def record_states(trader: Trader) -> list[tuple[str, str]]:
    """Returns a list that gains an order's id and state whenever the order changes."""
    seen: list[tuple[str, str]] = []
    trader.account.order_cache.listeners.append(lambda row, before: seen.append((row.order.id, row.order.state.value)))
    return seen


@pytest.mark.asyncio
class FaultContract(WithTrader):
    """The tests that need `Rig.inject`. A subclass provides a fixture named `rig`."""

    @either_way
    async def test_an_accepted_cancel_that_does_nothing_is_never_shown_as_cancelled(
        self, rig: Rig, trader: Trader, live: bool
    ) -> None:
        ids = rig.place_many(2)
        stuck, other = ids
        await connect(trader, live)
        seen = record_states(trader)
        rig.inject("accept_but_keep", ids=[stuck], times=None)
        result = await trader.cancel(ids)
        assert states(result) == {stuck: "cancelling", other: "cancelled"}
        assert "still open" in (trader.orders()[stuck].detail or "")
        assert (stuck, "cancelled") not in seen
        assert result.exit is Exit.INCOMPLETE

    async def test_refused_and_unmentioned_ids_each_get_a_result(self, rig: Rig, trader: Trader) -> None:
        ids = rig.place_many(14)
        refused = ids[0]
        silent = ids[2]
        await connect(trader, live=False)
        rig.inject("refuse_ids", ids=[refused], times=None)
        rig.inject("omit_ids", ids=[silent], times=None)
        result = await trader.cancel(ids)
        assert rig.open_ids() == {refused, silent}
        for outcome in result.outcomes:
            order = outcome.order
            if order.id in (refused, silent):
                assert order.live
                assert order.detail
            else:
                assert not order.live
        assert states(result).keys() == set(ids)
        assert result.exit is Exit.INCOMPLETE

    @either_way
    @pytest.mark.parametrize("whole", [True, False], ids=["whole", "part"])
    async def test_a_fill_in_flight_is_shown_with_its_size(
        self, rig: Rig, trader: Trader, live: bool, whole: bool
    ) -> None:
        beaten, _, other = rig.place_many(3)
        await connect(trader, live)
        if whole:
            rig.inject("fill_first", ids=[beaten])
        else:
            rig.inject("fill_first", ids=[beaten], size=half_of(rig, beaten))
        result = await trader.cancel([beaten, other])
        assert states(result) == {beaten: "filled" if whole else "cancelled", other: "cancelled"}
        size = next(outcome.filled_first for outcome in result.outcomes if outcome.order.id == beaten)
        assert size == Decimal(half_of(rig, beaten)) * (2 if whole else 1)
        assert result.exit is Exit.FILLED_FIRST

    @pytest.mark.parametrize("fault", ["drop_request", "drop_reply", "reset", "server_error"])
    async def test_a_cancel_without_a_reply_is_unknown_until_a_read_settles_it(
        self, rig: Rig, trader: Trader, fault: str
    ) -> None:
        target, spared = rig.place_many(2)
        await connect(trader, live=False)
        seen = record_states(trader)
        if fault in ("drop_request", "drop_reply"):
            # A cancel that meets silence may be repeated at once, so the repeat is lost as well.
            rig.inject(fault, on="cancel", times=2)
        else:
            rig.inject(fault, on="cancel")
        result = await trader.cancel([target])
        assert (target, "unknown") in seen
        assert states(result)[target] in ("cancelled", "closed")
        assert rig.open_ids() == {spared}

    async def test_an_outcome_that_cannot_be_read_stays_unknown(self, rig: Rig, trader: Trader) -> None:
        (target,) = rig.place_many(1)
        await connect(trader, live=False)
        rig.inject("server_error", on="any", times=None)
        result = await trader.cancel([target])
        assert states(result) == {target: "unknown"}
        assert result.exit == Exit.INCOMPLETE

    async def test_rows_of_an_unreachable_venue_stay_and_show_their_age(self, rig: Rig, trader: Trader) -> None:
        ids = rig.place_many(4)
        await trader.follow()
        rig.inject("unreachable")
        await until(lambda: (trader.account.stale_for() or 0) > 20 and trader.account.state is AccountState.STALE)
        assert trader.live_ids() == set(ids)
        assert trader.account.error
        rig.clear_faults()
        await until(lambda: trader.account.complete)

    async def test_a_failed_listing_is_not_an_empty_account(self, rig: Rig, trader: Trader) -> None:
        rig.place_many(4)
        rig.inject("server_error", on="list", times=None)
        assert await trader.read()
        assert not trader.account.complete

    async def test_a_listing_that_loses_a_page_is_incomplete(self, rig: Rig, trader: Trader) -> None:
        ids = rig.place_many(140)
        rig.inject("page_size", size=50)
        rig.inject("server_error", on="list", skip=1, times=None)
        incomplete_reason = await trader.read()
        # An adapter may get every order without a second page.
        if not incomplete_reason:
            assert trader.live_ids() == set(ids)

    async def test_orders_closing_between_pages_hide_no_others(self, rig: Rig, trader: Trader) -> None:
        rig.place_many(240)
        rig.inject("page_size", size=50)
        rig.inject("close_between_pages", count=15, times=2)
        assert await trader.read() is None
        assert trader.live_ids() >= rig.open_ids()

    @pytest.mark.parametrize("field", ["market", "status", "type", "price"])
    async def test_an_odd_order_stays_visible_and_cancellable(self, rig: Rig, trader: Trader, field: str) -> None:
        ids = rig.place_many(4)
        odd, *others = ids
        rig.inject("odd_order", id=odd, field=field)
        await connect(trader, live=False)
        assert trader.live_ids() == set(ids)
        result = await trader.cancel([odd])
        assert result.exit is Exit.DONE
        assert rig.open_ids() == set(others)

    async def test_what_happened_while_the_socket_was_down_shows_afterwards(self, rig: Rig, trader: Trader) -> None:
        filled, pulled = rig.place_many(2)
        await trader.follow()
        await rig.disconnect()
        rig.fill(filled)
        rig.cancel(pulled)
        placed = rig.place_many(1)
        await until(lambda: trader.live_ids() == set(placed) and trader.state(filled) == "filled")
        assert trader.state(pulled) in ("cancelled", "closed")

    async def test_a_slow_listing_revives_nothing_and_hides_nothing(self, rig: Rig, trader: Trader) -> None:
        closed, kept = rig.place_many(2)
        await trader.follow()
        await until(lambda: trader.account.state is AccountState.LIVE)
        rig.inject("delay_reply", on="list", seconds=3, times=None)
        began = time.monotonic()
        trader.desk.relist()
        await until(lambda: time.monotonic() > began + 1.5)
        rig.cancel(closed)
        (placed,) = rig.place_many(1)
        await until(lambda: closed not in trader.live_ids())
        seen = record_states(trader)
        await until(lambda: time.monotonic() > began + 15)
        assert trader.live_ids() == {kept, placed}
        assert (closed, "open") not in seen

    @pytest.mark.parametrize("fault", ["silent_socket", "drop_events"])
    async def test_a_socket_that_delivers_nothing_is_caught(self, rig: Rig, trader: Trader, fault: str) -> None:
        (filled,) = rig.place_many(1)
        await trader.follow()
        rig.inject(fault, times=None)
        rig.fill(filled)
        placed = rig.place_many(1)
        await until(lambda: trader.live_ids() == set(placed))
        assert trader.state(filled) == "filled"

    async def test_doubled_events_and_late_replies_give_the_same_rows(self, rig: Rig, trader: Trader) -> None:
        part, target = rig.place_many(2)
        await trader.follow()
        rig.inject("duplicate_events", times=None)
        rig.inject("delay_reply", on="cancel", seconds=1)
        rig.fill(part, half_of(rig, part))
        assert states(await trader.cancel([target])) == {target: "cancelled"}
        await until(lambda: trader.orders()[part].filled)
        assert trader.orders()[part].filled == Decimal(half_of(rig, part))
        assert trader.live_ids() == {part}

    async def test_a_rate_limit_is_waited_out(self, rig: Rig, trader: Trader) -> None:
        ids = rig.place_many(24)
        await connect(trader, live=False)
        rig.inject("rate_limit", on="write", seconds=2)
        work = trader.start_cancel(ids)
        await until(lambda: work.progress.paused)
        assert states(await work.finished) == dict.fromkeys(ids, "cancelled")

    @pytest.mark.parametrize(("status", "state"), [(403, "open"), (502, "unknown"), (200, "unknown")])
    async def test_a_cdn_page_is_one_short_line(self, rig: Rig, trader: Trader, status: int, state: str) -> None:
        (target,) = rig.place_many(1)
        await connect(trader, live=False)
        rig.inject("silent_socket")
        rig.inject("html", on="any", status=status, times=None)
        assert states(await trader.cancel([target])) == {target: state}
        detail = trader.orders()[target].detail or ""
        assert 0 < len(detail) < 200
        assert "<" not in detail

    async def test_slow_reads_do_not_delay_a_cancel(self, rig: Rig, trader: Trader) -> None:
        target, _ = rig.place_many(2)
        await connect(trader, live=False)
        rig.inject("drop_request", on="read", times=None)
        reads = [trader.account.tasks.spawn(trader.read()) for _ in range(60)]
        began = time.monotonic()
        await until(lambda: time.monotonic() > began + 1)
        trader.start_cancel([target])
        await until(lambda: target not in rig.open_ids())
        assert not any(read.done() for read in reads)

    @pytest.mark.parametrize("fault", ["huge_reply", "deep_reply", "gzip_bomb"])
    async def test_an_oversized_reply_is_refused_and_the_account_recovers(
        self, rig: Rig, trader: Trader, fault: str
    ) -> None:
        ids = rig.place_many(4)
        await connect(trader, live=False)
        if fault == "deep_reply":
            rig.inject(fault, on="list")
        else:
            rig.inject(fault, on="list", megabytes=33)
        incomplete_reason = await trader.read()
        assert incomplete_reason is not None
        assert "limit" in incomplete_reason
        assert await trader.read() is None
        assert trader.live_ids() == set(ids)
