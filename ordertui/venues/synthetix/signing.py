"""Synthetix's signed types, and nonces that rise without leaping."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from ordertui.venues.transport import wire
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.eip712 import DOMAIN, Signer, Struct
from ordertui.venues.transport.wire import Json

_DOMAIN = {"name": "Synthetix", "version": "1", "chainId": 1, "verifyingContract": "0x" + "0" * 40}
SEPARATOR = DOMAIN.hash(list(_DOMAIN.values()))

AUTH = Struct("AuthMessage(uint256 subAccountId,uint256 timestamp,string action)")
READ = Struct("SubAccountAction(uint256 subAccountId,string action,uint256 expiresAfter)")
# By the parameter that each kind of cancel sends.
WRITES = {
    "orderIds": Struct("CancelOrders(uint256 subAccountId,uint256[] orderIds,uint256 nonce,uint256 expiresAfter)"),
    "clientOrderIds": Struct(
        "CancelOrdersByCloid(uint256 subAccountId,string[] clientOrderIds,uint256 nonce,uint256 expiresAfter)"
    ),
    "symbols": Struct("CancelAllOrders(uint256 subAccountId,string[] symbols,uint256 nonce,uint256 expiresAfter)"),
}

_LONGEST_TURN = 1.0
_LONGEST_CATCH_UP_MS = 50


def split(signature: str) -> Json:
    return {"v": int(signature[130:], 16), "r": signature[:66], "s": "0x" + signature[66:130]}


def login(signer: Signer, subaccount: str, timestamp_ms: int) -> Json:
    document = {
        "types": {DOMAIN.name: DOMAIN.fields, AUTH.name: AUTH.fields},
        "primaryType": AUTH.name,
        "domain": _DOMAIN,
        "message": {"subAccountId": hex(int(subaccount)), "timestamp": hex(timestamp_ms), "action": "websocket_auth"},
    }
    signature = signer.sign(SEPARATOR, AUTH, subaccount, timestamp_ms, "websocket_auth")
    return {"message": wire.encode(document).decode(), "signature": signature}


class Nonces:
    """One counter per key. A nonce is never ahead of the clock, so a bot that shares the key can follow it."""

    def __init__(self) -> None:
        self._last = 0
        self._lock = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def turn(self, clock: Clock) -> AsyncIterator[tuple[int, Callable[[], None]]]:
        """A nonce, and a function to call once nothing sent later can overtake it."""
        await self._lock.acquire()
        held = True

        def release() -> None:
            nonlocal held
            if held:
                held = False
                self._lock.release()

        timer = asyncio.get_running_loop().call_later(_LONGEST_TURN, release)
        try:
            while 0 <= self._last - clock.now_ms() < _LONGEST_CATCH_UP_MS:
                await asyncio.sleep(0.001)
            self._last = max(clock.now_ms(), self._last + 1)
            yield self._last, release
        finally:
            timer.cancel()
            release()
