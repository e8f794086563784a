"""Hands the events of a wallet's socket to the subaccounts that they belong to.

An `order_update` names no subaccount. Its order is known by an earlier listing or a `fill`, or else by asking the
gateway. Until then its events are held back, since a hold would try to cancel an order that it was wrongly told of.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Iterable
from typing import Protocol

from ordertui.core.timing import TIMING
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The owners of so many orders are remembered, which is more than a wallet's subaccounts are likely to have open.
_MOST_OWNERS = 100_000
# The end of an order that nobody has listed is kept for this long, in case a listing that is under way shows it open.
_ENDS_KEPT_SECONDS = 30.0


class Follower(Protocol):
    """The stream of one account."""

    sender: str

    @property
    def serves_a_hold(self) -> bool:
        """Whether a hold is running on the account."""

    def hear(self, event: Json) -> None:
        """Take an event of this account's subaccount."""

    def hear_of_order(self, row: Json) -> None:
        """Take the gateway's record of a new order of this account's subaccount."""


class UnownedOrder:
    """An order that events have named, and whose subaccount is not known yet."""

    def __init__(self, digest: str, product_id: int | None) -> None:
        self.digest = digest
        self.product_id = product_id
        self.first_heard = time.monotonic()
        self.events: list[Json] = []
        self.may_be_open = True

    @property
    def may_be_too_new_to_read(self) -> bool:
        """Whether the gateway may lack the order only because its reads lag the stream."""
        return time.monotonic() < self.first_heard + TIMING.read_lag_seconds


class Router:
    """Knows which of a wallet's subaccounts each order belongs to. It outlasts the wallet's sockets."""

    def __init__(self) -> None:
        self.followers: list[Follower] = []
        self._owners: OrderedDict[str, str] = OrderedDict()
        """The sender of each order, by its digest."""
        self._unowned: dict[str, UnownedOrder] = {}
        """By digest, the oldest first."""
        self._to_ask_about: asyncio.Queue[UnownedOrder] = asyncio.Queue()

    def route(self, event: Json, senders: set[str]) -> None:
        """Pass on an event from a socket that has subscribed to these senders."""
        sender = str(event.get("subaccount")).lower()
        if len(senders) == 1:
            (sender,) = senders
        digest = wire.text(event.get("digest") or event.get("order_digest"))

        if digest is None:
            # A change to an isolated position may name the position's own subaccount, so that goes to them all.
            for follower in self.followers:
                if follower.sender == sender or sender not in senders:
                    follower.hear(event)
            return

        digest = digest.lower()
        if sender in senders:
            self.note_owner(sender, [digest])
        if digest in self._owners:
            self._deliver(self._owners[digest], event)
        else:
            self._hold_back(digest, event)

    def note_owner(self, sender: str, digests: Iterable[str]) -> None:
        """Note that these orders are this subaccount's, and pass on the events that were waiting for that."""
        for digest in digests:
            self._owners[digest] = sender
            self._owners.move_to_end(digest)
            if unowned := self._unowned.pop(digest, None):
                for event in unowned.events:
                    self._deliver(sender, event)
        while len(self._owners) > _MOST_OWNERS:
            self._owners.popitem(last=False)

    def _deliver(self, sender: str, event: Json) -> None:
        for follower in self.followers:
            if follower.sender == sender:
                follower.hear(event)

    def _hold_back(self, digest: str, event: Json) -> None:
        self._forget_old_ends()
        unowned = self._unowned.get(digest)
        if unowned is None:
            unowned = UnownedOrder(digest, wire.integer(event.get("product_id")))
            self._unowned[digest] = unowned
            self._to_ask_about.put_nowait(unowned)
        unowned.events.append(event)
        if _is_an_end(event):
            unowned.may_be_open = False

    def _forget_old_ends(self) -> None:
        oldest_kept = time.monotonic() - _ENDS_KEPT_SECONDS
        for unowned in list(self._unowned.values()):
            if unowned.first_heard > oldest_kept:
                return
            if not unowned.may_be_open:
                del self._unowned[unowned.digest]

    # Asking the gateway, which the followers do.

    async def next_to_ask_about(self) -> UnownedOrder:
        """Wait for an order that may be open and has no owner. Follow with an answer, or ask again, or give up."""
        while True:
            unowned = await self._to_ask_about.get()
            if unowned.may_be_open and unowned.digest in self._unowned:
                return unowned

    def ask_again(self, unowned: UnownedOrder) -> None:
        self._to_ask_about.put_nowait(unowned)

    def give_up_on(self, unowned: UnownedOrder) -> None:
        """Note that an order is resting in none of the followers' subaccounts."""
        unowned.may_be_open = False

    def take_answer(self, unowned: UnownedOrder, sender: str, row: Json) -> None:
        """Take an order's owner, and the gateway's record of the order."""
        if unowned.digest not in self._unowned:
            return  # Its events have been passed on meanwhile, and may be newer than this record.
        for follower in self.followers:
            if follower.sender == sender:
                follower.hear_of_order(row)
        self.note_owner(sender, [unowned.digest])

    @property
    def serves_a_hold(self) -> bool:
        """Whether any follower has a hold. An order whose owner is not known may be one that it has to cancel."""
        return any(follower.serves_a_hold for follower in self.followers)

    @property
    def seconds_behind(self) -> float:
        """How long the oldest order that may be open has been waiting for its owner to be found."""
        for unowned in self._unowned.values():
            if unowned.may_be_open:
                return time.monotonic() - unowned.first_heard
        return 0.0


def _is_an_end(event: Json) -> bool:
    reason = event.get("reason")
    return reason == "cancelled" or (reason == "filled" and wire.amount(event.get("amount")) == 0)
