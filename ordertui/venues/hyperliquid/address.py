"""Makes sure that an address which lists nothing is an account. An agent's, or a mistyped one, gives no error."""

import time

from ordertui.core.errors import RateLimited, UsageError, VenueError
from ordertui.core.tasks import Tasks
from ordertui.venues.hyperliquid import findings, rights
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.shared_reads import SharedReads
from ordertui.venues.transport import wire

# An address that is no account is asked about again after this long, since a deposit makes it one.
_ASK_AGAIN_SECONDS = 60.0


class AddressCheck:
    """Asks the venue at most once for the host, since `userRole` weighs as much as 60 cancels."""

    def __init__(self, link: Client, tasks: Tasks) -> None:
        self._link = link
        self._tasks = tasks
        self._reads = SharedReads(tasks)
        self._finding = f"{link.user} is an account"
        self._is_an_account = False

    def note_order(self) -> None:
        """Only an account has orders."""
        if not self._is_an_account:
            self._is_an_account = True
            self._tasks.spawn(findings.keep(self._link, self._finding))

    async def check(self) -> None:
        """Raise if the address is an agent's or has no account."""
        if self._is_an_account:
            return
        mistake = await self._reads.read("role", self._find_mistake, since=time.monotonic() - _ASK_AGAIN_SECONDS)
        if mistake and not self._is_an_account:
            raise UsageError(mistake)

    async def _find_mistake(self) -> str | None:
        link = self._link
        if await findings.is_known(link, self._finding):
            self._is_an_account = True
            return None
        await link.common.cancels_first.wait_for_lull()
        if self._is_an_account:
            return None

        if not await self._is_a_subaccount():
            reply = wire.mapping(await link.info("userRole", user=link.user))
            if mistake := self._mistake_in(reply):
                return mistake
            if "role" not in reply:
                return None
        self._is_an_account = True
        await findings.keep(link, self._finding)
        return None

    async def _is_a_subaccount(self) -> bool:
        """One read of the master's subaccounts answers for them all. If it fails, `userRole` can still answer."""
        if not self._link.vault:
            return False
        try:
            return self._link.vault in await rights.subaccounts_of(self._link, self._link.owner)
        except RateLimited:
            raise
        except VenueError:
            return False

    def _mistake_in(self, role: wire.Json) -> str | None:
        link = self._link
        setting = "vault_address" if link.vault else "account_address"
        if role.get("role") == "agent":
            master = wire.mapping(role.get("data")).get("user")
            return f'{link.user} is an agent, which holds no orders. Set {setting} = "{master}"'
        if role.get("role") == "missing":
            return f"{link.user} has no account on {link.network}. Check {setting} and testnet"
        return None
