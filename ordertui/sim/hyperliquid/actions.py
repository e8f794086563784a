"""Hyperliquid's three cancels."""

from ordertui.sim.book import BOOK, Market, Order
from ordertui.sim.calls import Call, Handler, Json
from ordertui.sim.cancelling import Verdict
from ordertui.sim.hyperliquid.auth import Auth, refused
from ordertui.sim.hyperliquid.markets import asset, is_spot
from ordertui.sim.hyperliquid.wire import TWAP
from ordertui.sim.venue import Venue

_LARGEST_BATCH = 200


def _ok(kind: str, data: Json) -> Json:
    return {"status": "ok", "response": {"type": kind, "data": data}}


class Actions:
    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue, self._auth = venue, auth
        self.table: dict[str, tuple[str, Handler]] = {
            "cancel": ("cancel", self._cancel),
            "cancelByCloid": ("cancel", self._cancel),
            "twapCancel": ("cancel", self._cancel_twap),
        }

    def _market(self, number: int) -> Market | None:
        return next((market for market in self._venue.addressable_markets() if asset(market) == number), None)

    def _target(self, call: Call, entry: Json, holds: bool) -> tuple[int, Order | None]:
        by_oid, venue = call.action == "cancel", self._venue
        number = call.take("a" if by_oid else "asset", int, source=entry)
        name = str(call.take("o", int, source=entry) if by_oid else call.take("cloid", str, source=entry))
        if not holds or not (market := self._market(number)):
            return number, None
        return number, venue.find(BOOK, name, market) if by_oid else venue.by_client_id(BOOK, market).get(name)

    def _cancel(self, call: Call) -> Json:
        holds, venue = self._auth.acts_for(call) == self._auth.holder, self._venue
        entries = call.take("cancels", list[Json])
        if len(entries) > _LARGEST_BATCH:
            raise refused("batch", f"Signed action over weight limit of {_LARGEST_BATCH}.")
        targets = [self._target(call, entry, holds) for entry in entries]
        orders = [order for _, order in targets if order]
        sorts = {(is_spot(order.market), bool(order.market.outcomes)) for order in orders}
        if len(sorts) > 1 and venue.faults.variant("unmixed_batches"):
            raise refused("batch", "A batch cannot mix perpetuals, spot and outcomes.")
        if call.take("f", bool, False) and any(order.trigger_price for order in orders):
            raise refused("fast", "A fast cancel cannot name a trigger order.")
        verdicts = venue.canceller.judge(call, [(str(at), order) for at, (_, order) in enumerate(targets)])
        by_place = {int(verdict.name): verdict for verdict in verdicts}
        gone: set[Order] = set()
        statuses = []
        for at, (number, order) in enumerate(targets):
            # An entry has taken its children by the time that the batch comes to them.
            verdict = None if order and order.parent in gone else by_place.get(at)
            statuses.append(self._status(verdict, "Order", f" asset={number}"))
            if order and verdict and verdict.accepted:
                gone.add(order)
        errors = [status for status in statuses if status != "success"]
        if errors and venue.faults.variant("batch_error") == "single":
            return _ok("cancel", {"statuses": errors[:1]})
        venue.canceller.apply(call, verdicts)
        return _ok("cancel", {"statuses": statuses})

    def _cancel_twap(self, call: Call) -> Json:
        holds, name = self._auth.acts_for(call) == self._auth.holder, str(call.take("t", int))
        market = self._market(call.take("a", int))
        twap = self._venue.find(TWAP, name, market) if holds and market else None
        verdict = next(iter(self._venue.canceller.cancel(call, [(name, twap)])), None)
        return _ok("twapCancel", {"status": self._status(verdict, "TWAP", "")})

    def _status(self, verdict: Verdict | None, noun: str, suffix: str) -> str | Json:
        if verdict and verdict.accepted:
            return "success"
        if verdict and verdict.result == "refused":
            return {"error": self._venue.say(str(verdict.reason or "The order cannot be canceled now."))}
        return {"error": f"{noun} was never placed, already canceled, or filled.{suffix}"}
