"""Sends cancels, by id or in bulk, and reads their replies."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Call, Reply, Scope, Verdict
from ordertui.core.accounts.purpose import Urgency, current_purpose, set_purpose
from ordertui.core.errors import BatchTooLarge, UsageError
from ordertui.core.orders.order import Order, State
from ordertui.venues.ccxt_bridge.api_table import call_named, cheapest_cancel
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Receipt, Sweep, Target
from ordertui.venues.ccxt_bridge.errors import REFUSALS, complaint, has_code, summary
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.limits import ApiCall
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.memory import Memory
from ordertui.venues.ccxt_bridge.orders import id_in, read_order, read_row
from ordertui.venues.ccxt_bridge.overrides import raw_replies
from ordertui.venues.ccxt_bridge.paging import dig
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.ccxt_bridge.tables import UNIFIED_SWEEP
from ordertui.venues.ccxt_bridge.throttle import Throttle
from ordertui.venues.ccxt_bridge.views import viewing
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort
from ordertui.venues.transport.wire import Json

_FAILED = ("failed", "rejected")
_SCOUTING_SECONDS = 0.7


def sweep_for(sweep: Sweep, scope: Scope) -> Sweep:
    """A source's cancel-all, with the parameters that make it spare stops if the scope asks for that."""
    if not scope.spares_stops:
        return sweep
    if sweep.sparing_stops is None:
        raise UsageError("this cancel-all cannot leave stops")
    return replace(sweep, params={**sweep.params, **sweep.sparing_stops})


def _own_cancel(source: Source, order_count: int) -> Cancel | None:
    """The exchange's own endpoint for this many ids. None leaves them to ccxt's unified calls."""
    if order_count > 1:
        return source.cancel_many
    if source.cancel is None and source.endpoints:
        return source.cancel_many
    return source.cancel


class Canceller:
    """The cancels of one account."""

    def __init__(self, exchange: Any, markets: Markets, profile: ExchangeProfile, memory: Memory) -> None:
        self._exchange, self._markets, self._profile, self._memory = exchange, markets, profile, memory

    def target(self, order: Order) -> Target:
        return Target(order.venue_id, self._markets.id_of(order.market), self._memory.origin(order).row)

    def cost(self, source: Source, call: Call) -> Cost:
        """What a cancel takes from the exchange's pools. It is worked out from the very request that would be sent."""
        throttle: Throttle = self._exchange.throttle
        try:
            request = self._named_request(source, call)
        except Exception:
            # Planning must go on. The same error is reported when the cancel is sent.
            request = None
        if request:
            return throttle.cost(request)
        if throttle.limits.describe_cancel:
            return throttle.cost(throttle.limits.describe_cancel(source.name, len(call.orders)))
        return throttle.cost(self._guessed_request)

    @cached_property
    def _guessed_request(self) -> ApiCall:
        return cheapest_cancel(self._exchange)

    def _named_request(self, source: Source, call: Call) -> ApiCall | None:
        """The request for a cancel, if the profile names its endpoint."""
        if call.scope and source.sweep:
            (market,) = call.scope.markets or (None,)
            return call_named(self._exchange, *self._sweep_request(sweep_for(source.sweep, call.scope), market))
        cancel = _own_cancel(source, len(call.orders))
        if cancel is None or not isinstance(cancel.name, str):
            return None
        return call_named(self._exchange, cancel.name, cancel.params([self.target(order) for order in call.orders]))

    async def by_id(self, source: Source, orders: Sequence[Order]) -> Reply:
        self._memory.touch(source.name, (order.market for order in orders))
        self._memory.scouted.setdefault(source.name, True)
        own = _own_cancel(source, len(orders))
        try:
            return await (self._own(source, own, orders) if own else self._unified(source, orders))
        except ccxt.OrderNotFound as error:
            # ccxt raises for the first such id, and does not say what became of the others.
            return Reply(unlisted=Verdict.MISSING, reason=summary(error))
        except REFUSALS as error:
            if len(orders) > 1 and not isinstance(error, ccxt.RestrictedLocation):
                # It may concern one id, or the batch's size. Smaller batches find out.
                raise BatchTooLarge(summary(error)) from None
            raise

    async def _own(self, source: Source, cancel: Cancel, orders: Sequence[Order]) -> Reply:
        params = cancel.params([self.target(order) for order in orders])
        name = cancel.name
        reply = await (getattr(self._exchange, name)(params) if isinstance(name, str) else name(self._exchange, params))
        if cancel.receipts is None:
            return Reply(unlisted=Verdict.ACCEPTED)
        answers = self._answers(source, cancel.receipts(reply), {order.venue_id: order.market for order in orders})
        return Reply(answers, Verdict.MISSING, complaint(reply) or "the reply did not mention it")

    def _answers(
        self, source: Source, receipts: Iterable[Receipt], markets: dict[str, str], rest: str = ""
    ) -> list[Answer]:
        """`markets` are by the exchange's id for the order, and `rest` is the market of any other."""
        answers = []
        for receipt in receipts:
            if receipt.row is not None:
                order = read_row(receipt.row, source, self._markets)
                verdict = Verdict.CANCELLED if order.state is State.CANCELLED else Verdict.ACCEPTED
                answers.append(Answer(order.id, verdict, market=order.market, order=order))
            elif receipt.id:
                market = markets.get(receipt.id, rest)
                name = id_in(source, market, receipt.id)
                if receipt.failure:
                    answers.append(Answer(name, Verdict.MISSING, receipt.failure, has_filled=receipt.has_filled))
                elif receipt.final and source.conditional:
                    # A stop fills only through the order that it places, so there is no size to look up.
                    stop = Order(id=name, family=source.name, market=market, kind="other", state=State.CANCELLED)
                    answers.append(Answer(name, Verdict.CANCELLED, order=stop))
                else:
                    answers.append(
                        Answer(name, Verdict.CANCELLED if receipt.final else Verdict.ACCEPTED, market=market)
                    )
        return answers

    async def _unified(self, source: Source, orders: Sequence[Order]) -> Reply:
        ids, exchange = {order.venue_id: order.id for order in orders}, self._exchange
        symbol, params = self._markets.symbol(source, orders[0]), dict(source.params)
        view = self._memory.origin(orders[0]).view
        if any(self._memory.origin(order).view.options != view.options for order in orders):
            raise BatchTooLarge("these orders are in different parts of the account")
        with raw_replies() as replies, viewing(exchange, view):
            if len(ids) > 1:
                rows = await exchange.cancel_orders(list(ids), symbol, params)
            else:
                rows = [await exchange.cancel_order(orders[0].venue_id, symbol, params)]
        if failures := self._profile.failures and len(ids) == 1 and dig(replies[-1], self._profile.failures):
            return Reply(unlisted=Verdict.MISSING, reason=complaint(failures) or "not cancelled")
        answers = [self._answer(ids[r["id"]], r, source) for r in map(wire.mapping, rows or ()) if r.get("id") in ids]
        # Many classes return nothing, or rows without ids. Where others are named, one left out is in doubt.
        return Reply(answers, Verdict.MISSING if answers or source.names_removed else Verdict.ACCEPTED)

    def _answer(self, name: str, row: Json, source: Source) -> Answer:
        if row.get("status") in _FAILED:
            return Answer(name, Verdict.MISSING, complaint(row.get("info")) or "not cancelled")
        if source.names_removed:
            return Answer(name, Verdict.CANCELLED, order=read_order(row, source, self._markets))
        # ccxt says "canceled" of a mere receipt, so its status counts for nothing.
        return Answer(name, Verdict.ACCEPTED)

    async def in_bulk(
        self, source: Source, sweep: Sweep, market: str | None, scout: Callable[[list[Order]], Awaitable[None]]
    ) -> Reply:
        """`scout` adds the family's open orders to the list that it is given."""
        seen: list[Order] = []
        complete = False

        async def look() -> None:
            nonlocal complete
            set_purpose(current_purpose()._replace(urgency=Urgency.FOREGROUND))
            await scout(seen)
            complete = True

        # Where nothing would say afterwards what the call took, a listing gets a short start on it.
        nameless = not (sweep.receipts or (source.endpoints and source.endpoints.cancelled))
        listed = market is not None and self._memory.was_just_listed(source.name, market)
        if nameless and not listed:
            await best_effort(look(), seconds=_SCOUTING_SECONDS)
        self._memory.touch(source.name, [market] if market else (order.market for order in seen))
        self._memory.scouted[source.name] = self._memory.scouted.get(source.name, True) if market else complete
        try:
            reply = await self._sweep(sweep, market)
        except ccxt.BaseError as error:
            # Some exchanges call it an error when there was nothing to cancel.
            if isinstance(error, ccxt.OrderNotFound) or has_code(error, self._profile.unopened):
                return Reply(unlisted=Verdict.MISSING)
            if isinstance(error, ccxt.ArgumentsRequired | ccxt.NotSupported):
                raise UsageError(summary(error)) from None
            raise
        if sweep.receipts:
            return Reply(self._answers(source, sweep.receipts(reply), {}, market or ""), Verdict.MISSING)
        if complete or listed:
            reached = (each for each in seen if market in (None, each.market))
            return Reply([Answer(each.id, Verdict.ACCEPTED, order=each) for each in reached], Verdict.MISSING)
        return Reply(unlisted=Verdict.ACCEPTED)

    async def _sweep(self, sweep: Sweep, market: str | None) -> Any:
        if sweep is UNIFIED_SWEEP:
            return await self._exchange.cancel_all_orders()
        name, params = self._sweep_request(sweep, market)
        return await getattr(self._exchange, name)(params)

    def _sweep_request(self, sweep: Sweep, market: str | None) -> tuple[str, Json]:
        """The name of a cancel-all's endpoint, and its parameters."""
        if market is None:
            return sweep.wide_name or sweep.name, {**sweep.params, **sweep.wide_params}
        if sweep.market is None:
            raise UsageError("this cancel-all cannot be confined to a market")
        return sweep.name, {**sweep.params, sweep.market: self._markets.id_of(market)}
