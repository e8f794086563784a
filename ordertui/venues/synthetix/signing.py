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
# Each kind of cancel, by the name of the parameter that holds its targets.
WRITES = {
    "orderIds": Struct("CancelOrders(uint256 subAccountId,uint256[] orderIds,uint256 nonce,uint256 expiresAfter)"),
    "clientOrderIds": Struct(
        "CancelOrdersByCloid(uint256 subAccountId,string[] clientOrderIds,uint256 nonce,uint256 expiresAfter)"
    ),
    "symbols": Struct("CancelAllOrders(uint256 subAccountId,string[] symbols,uint256 nonce,uint256 expiresAfter)"),
}

# A request that gets no reply delays the next one for only this long.
_LONGEST_TURN_SECONDS = 1.0
# A clock that is further behind the last nonce than this has been set back, and is not waited for.
_LONGEST_CATCH_UP_MS = 50


def split(signature: str) -> Json:
    """Split a signature in hex into the three parts that the venue wants: 32 bytes each for r and s, and then v."""
    digits = signature.removeprefix("0x")
    return {"v": int(digits[128:], 16), "r": "0x" + digits[:64], "s": "0x" + digits[64:128]}


def login(signer: Signer, subaccount: str, timestamp_ms: int) -> Json:
    """Return the parameters of a socket's login, which carry the whole EIP-712 document as text."""
    document = {
        "types": {DOMAIN.name: DOMAIN.fields, AUTH.name: AUTH.fields},
        "primaryType": AUTH.name,
        "domain": _DOMAIN,
        "message": {"subAccountId": hex(int(subaccount)), "timestamp": hex(timestamp_ms), "action": "websocket_auth"},
    }
    signature = signer.sign(SEPARATOR, AUTH, subaccount, timestamp_ms, "websocket_auth")
    return {"message": wire.encode(document).decode(), "signature": signature}


class Nonces:
    """Gives out the nonces of one key, to one request at a time.

    The venue refuses a nonce that is not above the last. A nonce is the time in milliseconds and waits for the clock
    rather than run ahead of it, so that a bot that shares the key can follow it.
    """

    def __init__(self) -> None:
        self._last = 0
        self._lock = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def turn(self, clock: Clock) -> AsyncIterator[tuple[int, Callable[[], None]]]:
        """Wait for a turn. Yield a nonce, and a function that ends the turn early, once nothing can overtake it."""
        await self._lock.acquire()
        has_turn = True

        def end_turn() -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                self._lock.release()

        timer = asyncio.get_running_loop().call_later(_LONGEST_TURN_SECONDS, end_turn)
        try:
            while 0 <= self._last - clock.now_ms() < _LONGEST_CATCH_UP_MS:
                await asyncio.sleep(0.001)
            self._last = max(clock.now_ms(), self._last + 1)
            yield self._last, end_turn
        finally:
            timer.cancel()
            end_turn()
