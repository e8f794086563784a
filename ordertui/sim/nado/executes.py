"""Cancels. The gateway and the trigger service take the same signed bodies, each for its own orders."""

from ordertui.sim.book import BOOK
from ordertui.sim.calls import ActionTable, Call, Json, Refusal
from ordertui.sim.cancelling import Verdict
from ordertui.sim.limits import charge
from ordertui.sim.nado.auth import CANCELLATION, PRODUCT_CANCELLATION, Bytes32, ProductId, failure
from ordertui.sim.nado.services import BY_WALLET, EXECUTES_PER_MINUTE, TRIGGER, Context
from ordertui.sim.nado.wire import UNKNOWN_PRODUCT

WEIGHT_PER_PRODUCT = 5
WEIGHT_OF_ALL_PRODUCTS = 50
ORDER_NOT_FOUND = 2020
TRIGGER_ORDER_NOT_FOUND = 2058
MARKET_BLOCKED = 2069


class Executes:
    """Answers the cancels for one family. Each handler returns the `data` of its reply, if that has any."""

    def __init__(self, context: Context, family: str) -> None:
        self._venue = context.venue
        self._auth = context.auth
        self._wire = context.wire
        self._family = family
        name = "executes" if family == BOOK else "trigger executes"
        self._budget = context.budget(name, BY_WALLET, EXECUTES_PER_MINUTE)
        if family == BOOK:
            self._venue.shared_limits["write"] += self._budget
            if context.deployment.is_vertex:
                # Vertex's gateway counts an execute as a query too.
                self._budget += context.query_budget
        self.actions: ActionTable = {
            "cancel_orders": ("cancel", self._cancel),
            "cancel_product_orders": ("sweep", self._cancel_products),
        }

    def _admit(self, call: Call, signed_type: str, values: Json, weight: int) -> str:
        """Charge for the request and check it. Return its sender, which may be any subaccount of the wallet."""
        charge(weight, *self._budget)
        sender = self._auth.check_cancel(call, signed_type, values, on_trigger_service=self._family != BOOK)
        if not sender.startswith(self._auth.owner.address):
            raise failure(2024, "The provided address has no previous deposits.")
        return sender

    def _cancel(self, call: Call) -> Json | None:
        tx = call.take("tx", Json)
        product_ids = call.take("productIds", list[ProductId], source=tx)
        digests = call.take("digests", list[Bytes32], source=tx)
        if len(product_ids) != len(digests):
            raise failure(2039, "The 'digests' and 'productIds' arrays must have the same length.")
        values = {"productIds": product_ids, "digests": digests}
        sender = self._admit(call, CANCELLATION, values, weight=max(1, len(digests)))

        markets = self._wire.products(product_ids, UNKNOWN_PRODUCT)
        targets = [
            (digest, self._venue.find(self._family, digest.lower(), market))
            for digest, market in zip(digests, markets, strict=True)
        ]
        if sender != self._auth.sender and any(order for _, order in targets):
            raise failure(2014, "The order belongs to another subaccount.")
        self._decide_on_dependents()
        return self._settle(call, self._venue.canceller.judge(call, targets))

    def _decide_on_dependents(self) -> None:
        """The documentation does not say whether a trigger still goes with its entry once a fill has armed it."""
        is_kept = self._venue.faults.variant("armed_dependent") == "kept"
        for order in self._venue.book.resting(TRIGGER):
            order.outlives_parent = is_kept

    def _settle(self, call: Call, verdicts: list[Verdict]) -> Json | None:
        """Act on the verdicts. A reply has no place for one order's failure, so it fails whole or comes up short."""
        canceller = self._venue.canceller
        reading = self._venue.faults.variant("missing_digest")
        failures = [index for index, verdict in enumerate(verdicts) if not verdict.accepted]
        may_come_up_short = reading == "short_list" and len(verdicts) > 1
        if not failures or may_come_up_short:
            return self._data(canceller.apply(call, verdicts))
        first_failure = failures[0]
        if reading == "some_cancelled":
            canceller.apply(call, verdicts[:first_failure])
        raise self._failure(verdicts[first_failure])

    def _failure(self, verdict: Verdict) -> Refusal:
        if verdict.result == "refused":
            code = verdict.error_code(MARKET_BLOCKED)
            return failure(code, f"Order with the provided digest ({verdict.name}) could not be cancelled.")
        code = ORDER_NOT_FOUND if self._family == BOOK else TRIGGER_ORDER_NOT_FOUND
        return failure(code, f"Order with the provided digest ({verdict.name}) could not be found.")

    def _cancel_products(self, call: Call) -> Json | None:
        """Cancel all orders in some products. An empty list of products means all of them."""
        venue = self._venue
        tx = call.take("tx", Json)
        product_ids = call.take("productIds", list[ProductId], source=tx)
        weight = WEIGHT_PER_PRODUCT * len(product_ids) if product_ids else WEIGHT_OF_ALL_PRODUCTS
        sender = self._admit(call, PRODUCT_CANCELLATION, {"productIds": product_ids}, weight)

        orders = venue.book.resting(self._family) if sender == self._auth.sender else []
        if product_ids:
            orders = venue.within_any(orders, self._wire.products(product_ids, UNKNOWN_PRODUCT))
        self._decide_on_dependents()
        return self._data(venue.canceller.sweep(call, self._family, orders))

    def _data(self, verdicts: list[Verdict]) -> Json | None:
        if self._family != BOOK:
            # The trigger service does not say what it cancelled.
            return None
        cancelled = [verdict.order for verdict in verdicts if verdict.order and verdict.accepted]
        return {"cancelled_orders": [self._wire.book_order(order) for order in cancelled]}
