"""Hyperliquid's three cancels: by oid, by cloid, and of a TWAP."""

from typing import NamedTuple

from ordertui.sim.book import BOOK, Market, Order
from ordertui.sim.calls import Call, Handler, Json
from ordertui.sim.cancelling import Verdict
from ordertui.sim.hyperliquid.auth import Auth, refused
from ordertui.sim.hyperliquid.markets import asset, is_spot
from ordertui.sim.hyperliquid.wire import TWAP
from ordertui.sim.venue import Venue

_LARGEST_BATCH = 200
_SUCCESS = "success"


class _Target(NamedTuple):
    """One entry of a cancel: the asset that it names, and the order if there is one."""

    asset: int
    order: Order | None


def _ok(kind: str, data: Json) -> Json:
    return {"status": "ok", "response": {"type": kind, "data": data}}


class Actions:
    """The handlers of /exchange."""

    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue = venue
        self._auth = auth
        self.table: dict[str, tuple[str, Handler]] = {
            "cancel": ("cancel", self._cancel),
            "cancelByCloid": ("cancel", self._cancel),
            "twapCancel": ("cancel", self._cancel_twap),
        }

    def _market(self, number: int) -> Market | None:
        return next((market for market in self._venue.addressable_markets() if asset(market) == number), None)

    def _acts_for_holder(self, call: Call) -> bool:
        """Check the signature. An action for any other account is valid, but finds none of the orders."""
        return self._auth.acts_for(call) == self._auth.holder

    def _target(self, call: Call, entry: Json, acts_for_holder: bool) -> _Target:
        by_oid = call.action == "cancel"
        if by_oid:
            number = call.take("a", int, source=entry)
            name = str(call.take("o", int, source=entry))
        else:
            number = call.take("asset", int, source=entry)
            name = call.take("cloid", str, source=entry)

        market = self._market(number) if acts_for_holder else None
        if market is None:
            return _Target(number, None)
        if by_oid:
            return _Target(number, self._venue.find(BOOK, name, market))
        return _Target(number, self._venue.by_client_id(BOOK, market).get(name))

    def _cancel(self, call: Call) -> Json:
        acts_for_holder = self._acts_for_holder(call)
        entries = call.take("cancels", list[Json])
        if len(entries) > _LARGEST_BATCH:
            raise refused("batch", f"Signed action over weight limit of {_LARGEST_BATCH}.")
        targets = [self._target(call, entry, acts_for_holder) for entry in entries]
        self._check_batch(call, [target.order for target in targets if target.order])

        # Statuses carry no ids, so each entry is named by its place in the batch.
        canceller = self._venue.canceller
        verdicts = canceller.judge(call, [(str(place), target.order) for place, target in enumerate(targets)])
        statuses = self._statuses(targets, {int(verdict.name): verdict for verdict in verdicts})
        errors = [status for status in statuses if status != _SUCCESS]
        if errors and self._venue.faults.variant("batch_error") == "single":
            return _ok("cancel", {"statuses": errors[:1]})
        canceller.apply(call, verdicts)
        return _ok("cancel", {"statuses": statuses})

    def _check_batch(self, call: Call, orders: list[Order]) -> None:
        market_types = {(is_spot(order.market), bool(order.market.outcomes)) for order in orders}
        if len(market_types) > 1 and self._venue.faults.variant("unmixed_batches"):
            raise refused("batch", "A batch cannot mix perpetuals, spot and outcomes.")
        if call.take("f", bool, False) and any(order.trigger_price for order in orders):
            raise refused("fast", "A fast cancel cannot name a trigger order.")

    def _statuses(self, targets: list[_Target], verdicts_by_place: dict[int, Verdict]) -> list[str | Json]:
        cancelled: set[Order] = set()
        statuses = []
        for place, (number, order) in enumerate(targets):
            verdict = verdicts_by_place.get(place)
            # An entry has taken its children by the time that the batch comes to them.
            if order and order.parent in cancelled:
                verdict = None
            statuses.append(self._status(verdict, "Order", f" asset={number}"))
            if order and verdict and verdict.accepted:
                cancelled.add(order)
        return statuses

    def _cancel_twap(self, call: Call) -> Json:
        acts_for_holder = self._acts_for_holder(call)
        name = str(call.take("t", int))
        market = self._market(call.take("a", int))
        twap = self._venue.find(TWAP, name, market) if acts_for_holder and market else None
        verdict = next(iter(self._venue.canceller.cancel(call, [(name, twap)])), None)
        return _ok("twapCancel", {"status": self._status(verdict, "TWAP", "")})

    def _status(self, verdict: Verdict | None, noun: str, suffix: str) -> str | Json:
        if verdict and verdict.accepted:
            return _SUCCESS
        if verdict and verdict.result == "refused":
            return {"error": self._venue.say(str(verdict.reason or "The order cannot be canceled now."))}
        return {"error": f"{noun} was never placed, already canceled, or filled.{suffix}"}
