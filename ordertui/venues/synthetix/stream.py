"""Follows Synthetix's stream of subaccount events."""

from ordertui.core.accounts.contract import Feed
from ordertui.core.orders.order import STOP_KINDS, Order, Update
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.synthetix import parsing
from ordertui.venues.synthetix.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

_POSITION_EVENTS = ("trade", "liquidation")


class Stream:
    """Reports changes to one subaccount's orders, and asks for a listing whenever events may have been missed."""

    def __init__(self, client: Client, feed: Feed) -> None:
        self._client = client
        self._feed = feed
        self._last_sequence: int | None = None

    async def follow(self) -> None:
        """Subscribe, and report events until the connection fails."""
        async with self._client.session(self._on_push) as socket:
            # The venue's docs and its SDK spell the parameter differently.
            try:
                await self._subscribe(socket, "subAccountId")
            except RefusedWithCode:
                await self._subscribe(socket, "sub_account_id")
            self._feed.ready()
            await socket.stay_open(self._client.ping)

    async def _subscribe(self, socket: Socket, subaccount_parameter: str) -> None:
        params = {"type": "subAccountUpdates", subaccount_parameter: self._client.subaccount}
        await self._client.call(socket, "subscribe", params)

    def _on_push(self, message: Json) -> None:
        is_event = message.get("channel") == "subAccountUpdate" or message.get("method") == "subAccountEvent"
        if not is_event:
            return
        event = wire.mapping(message.get("data") or message.get("params"))
        skipped_events = self._advance_sequence(message.get("seq"))
        update = parsing.event(event)
        if skipped_events or message.get("needsResync") or _needs_listing(event) or _may_be_an_exit(update):
            self._feed.relist(parsing.FAMILY)
        if update:
            self._feed.report(update)
        if event.get("eventType") in _POSITION_EVENTS:
            self._feed.position_changed(wire.text(event.get("symbol")))

    def _advance_sequence(self, sequence: object) -> bool:
        """Note an event's sequence number, and return whether any before it were skipped."""
        if not isinstance(sequence, int):
            return False
        previous = self._last_sequence
        self._last_sequence = max(sequence, previous or 0)
        return previous is not None and sequence > previous + 1


def _may_be_an_exit(update: Order | Update | None) -> bool:
    """Return whether an event brought a new stop. Only a listing tells whether it waits for an entry."""
    return isinstance(update, Order) and update.kind in STOP_KINDS


def _needs_listing(event: Json) -> bool:
    """Return whether an event leaves the open orders in doubt."""
    event_type = event.get("eventType")
    if event_type == "delegationRevoked":
        return True
    if event_type == "orderModified":
        # An amendment's event is undocumented, and may leave out a new price or trigger.
        has_trigger = bool(event.get("triggerPrice"))
        return has_trigger or wire.price(event.get("price")) is None
    return False
