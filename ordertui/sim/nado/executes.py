"""Cancels. The gateway and the trigger service take the same signed bodies, each for its own orders."""

from ordertui.sim.book import BOOK
from ordertui.sim.calls import Call, Handler, Json, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.limits import charge
from ordertui.sim.nado.auth import CANCELLATION, PRODUCT_CANCELLATION, Bytes32, ProductId, failure
from ordertui.sim.nado.services import EXECUTES_PER_MINUTE, Context

WEIGHT_PER_PRODUCT, WEIGHT_OF_ALL_PRODUCTS = 5, 50
MARKET_BLOCKED = 2069


class Executes:
    def __init__(self, context: Context, family: str) -> None:
        self._venue, self._auth, self._wire = context.venue, context.auth, context.wire
        self._family = family
        counts_as_query = context.deployment.is_vertex and family == BOOK
        self._budget = context.budget(f"{family} executes", EXECUTES_PER_MINUTE) + (
            context.query_budget if counts_as_query else ()
        )
        self._venue.shared_limits["write"] += self._budget[:2] if family == BOOK else ()
        self.actions: dict[str, tuple[str, Handler]] = {
            "cancel_orders": ("cancel", self._cancel),
            "cancel_product_orders": ("sweep", self._cancel_products),
        }

    def _is_ours(self, call: Call, signed_type: str, values: Json, weight: int) -> bool:
        """Checks the request, and tells whether its sender is the subaccount that holds the orders."""
        charge(weight, *self._budget)
        sender = self._auth.check_cancel(call, signed_type, values, on_trigger_service=self._family != BOOK)
        if not sender.startswith(self._auth.owner.address):
            raise failure(2024, "The provided address has no previous deposits.")
        return sender == self._auth.sender

    def _cancel(self, call: Call) -> Json | None:
        tx = call.take("tx", Json)
        ids, digests = (
            call.take("productIds", list[ProductId], source=tx),
            call.take("digests", list[Bytes32], source=tx),
        )
        if len(ids) != len(digests):
            raise failure(2039, "The 'digests' and 'productIds' arrays must have the same length.")
        ours = self._is_ours(call, CANCELLATION, {"productIds": ids, "digests": digests}, max(1, len(digests)))
        targets = [
            (digest, self._venue.find(self._family, digest.lower(), market))
            for digest, market in zip(digests, self._wire.products(ids, 2015), strict=True)
        ]
        if not ours and any(order for _, order in targets):
            raise failure(2014, "The order belongs to another subaccount.")
        return self._settle(call, self._venue.canceller.judge(call, targets))

    def _settle(self, call: Call, verdicts: list[Verdict]) -> Json | None:
        """A reply has no place for one order's failure, so it fails as a whole or comes up short."""
        canceller, reading = self._venue.canceller, self._venue.faults.variant("missing_digest")
        first_failure = next((index for index, verdict in enumerate(verdicts) if not verdict.accepted), None)
        if first_failure is None or (reading == "short_list" and len(verdicts) > 1):
            return self._data(canceller.apply(call, verdicts))
        if reading == "some_cancelled":
            canceller.apply(call, verdicts[:first_failure])
        raise self._failure(verdicts[first_failure])

    def _failure(self, verdict: Verdict) -> Refusal:
        if verdict.result == "refused":
            code = int(str(verdict.reason)) if str(verdict.reason).isdecimal() else MARKET_BLOCKED
            return failure(code, f"Order with the provided digest ({verdict.name}) could not be cancelled.")
        code = 2020 if self._family == BOOK else 2058
        return failure(code, f"Order with the provided digest ({verdict.name}) could not be found.")

    def _cancel_products(self, call: Call) -> Json | None:
        venue = self._venue
        ids = call.take("productIds", list[ProductId], source=call.take("tx", Json))
        weight = WEIGHT_PER_PRODUCT * len(ids) or WEIGHT_OF_ALL_PRODUCTS
        ours = self._is_ours(call, PRODUCT_CANCELLATION, {"productIds": ids}, weight)
        orders = venue.book.resting(self._family) if ours else []
        if ids:
            orders = [order for market in self._wire.products(ids, 2015) for order in venue.within(orders, market)]
        return self._data(venue.canceller.sweep(call, self._family, orders))

    def _data(self, verdicts: list[Verdict]) -> Json | None:
        if self._family != BOOK:
            return None
        gone = (verdict.order for verdict in verdicts if verdict.order and verdict.accepted)
        return {"cancelled_orders": [self._wire.book_order(order) for order in gone]}
