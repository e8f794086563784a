"""Works out from Hyperliquid's public records whether a key may cancel an account's orders.

A key acts for one master account: its own, or the one that approved it as an agent. Subaccounts and vaults have no
keys. Their master signs for them, and names them in each action as `vaultAddress`.
"""

import time
from typing import NamedTuple

from ordertui.core.errors import NotAuthorized, RateLimited, Refused, VenueError
from ordertui.venues.hyperliquid import findings
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The roles that `userRole` gives.
_USER = "user"
_AGENT = "agent"
_SUBACCOUNT = "subAccount"
_VAULT = "vault"
_MISSING = "missing"
# A master's subaccounts ask the same questions at the same moment. They share an answer that is this young.
_SHARED_SECONDS = 1.0
# An agent can lapse at any time. This is as long as a dashboard goes between its checks.
_AGENT_KEPT_SECONDS = 600.0


class _Role(NamedTuple):
    """What an address is to the venue."""

    name: str
    master: str | None = None
    """The master account of an agent or a subaccount."""


async def check_key(link: Client, signer: str, *, may_recall: bool) -> str:
    """Say what the key is. Raises `NotAuthorized` only where the venue's answers show that it cannot cancel.

    If it `may_recall`, it does not ask `userRole` about a key that a recent command found to be the account's agent.
    """
    master = await _master_of_key(link, signer, may_recall)
    if link.vault:
        await _check_vault(link, link.vault, signer, master)
    elif master != link.owner:
        raise NotAuthorized(await _why_not_for_the_account(link, signer, master))

    if master == signer:
        return f"{signer} is the account's own key, which can also withdraw; an agent's is safer"
    return f"{signer} is an agent of {master}"


async def subaccounts_of(link: Client, master: str) -> dict[str, str]:
    """The name of each of a master's subaccounts, by address."""
    reply = await link.common_info("subAccounts", max_age=_SHARED_SECONDS, user=master)
    if reply is None:
        return {}
    rows = wire.rows(reply, "subaccounts")
    return {_address(row.get("subAccountUser")): wire.text(row.get("name")) or "" for row in rows}


async def _master_of_key(link: Client, signer: str, may_recall: bool) -> str | None:
    """The master account for which the key acts, or None if the venue does not know the key."""
    if signer == link.owner:
        return signer

    approval = await _approval_of(link, signer, link.owner)
    if approval is not None:
        _check_expiry(link, signer, approval)
        return link.owner

    finding = f"{signer} is an agent of {link.owner}"
    if may_recall and await findings.is_known(link, finding, _AGENT_KEPT_SECONDS):
        return link.owner
    role = await _role_of(link, signer)
    if role == _Role(_AGENT, link.owner):
        await findings.keep(link, finding)
    if role.name == _USER:
        return signer
    if role.name != _AGENT:
        return None
    if role.master is not None and role.master != link.owner:
        # Its approval is among its master's, which the first read did not cover.
        approval = await _approval_of(link, signer, role.master)
        if approval is not None:
            _check_expiry(link, signer, approval)
    return role.master


async def _approval_of(link: Client, signer: str, account: str) -> Json | None:
    """The key's row among an account's named agents.

    This list weighs a third of what `userRole` does. It may lack an unnamed agent, and only the venue's SDK documents
    it, so neither a missing row nor a failure shows anything.
    """
    try:
        agents = wire.rows(await link.common_info("extraAgents", max_age=_SHARED_SECONDS, user=account), "agents")
    except RateLimited:
        raise
    except VenueError:
        return None
    for agent in agents:
        if str(agent.get("address")).lower() == signer:
            return agent
    return None


def _check_expiry(link: Client, signer: str, approval: Json) -> None:
    expires = wire.moment(approval.get("validUntil"))
    if expires is not None and expires < link.clock.now():
        when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(expires))
        raise NotAuthorized(f"agent {signer} expired at {when}. Approve a new agent, and store its key")


async def _why_not_for_the_account(link: Client, signer: str, master: str | None) -> str:
    """Tell a mistake in `account_address` from a mistake in the key."""
    address = link.owner
    role = await _role_of(link, address)
    if role.name == _SUBACCOUNT:
        return (
            "account_address is a subaccount, for which only its master can sign. "
            f'Set account_address = "{role.master}" and vault_address = "{address}"'
        )
    if role.name == _VAULT:
        leader = await _leader_of(link, address)
        return (
            "account_address is a vault, for which only its leader can sign. "
            f'Set account_address = "{leader}" and vault_address = "{address}"'
        )
    if role.name == _AGENT:
        return f'account_address is an agent, which holds no orders. Set account_address = "{role.master}"'
    return _describe_wrong_key(signer, master, address)


async def _check_vault(link: Client, vault: str, signer: str, master: str | None) -> None:
    """With a `vault_address`, a cancel does not mention `account_address`, so only the vault's master counts."""
    if master is None:
        raise NotAuthorized(_describe_wrong_key(signer, master, link.owner))
    # This list weighs a third of what `userRole` does.
    if vault in await subaccounts_of(link, master):
        return
    if vault == master:
        raise Refused("vault_address names the master account, which the venue may not accept. Leave it out")

    role = await _role_of(link, vault)
    if role.name == _SUBACCOUNT:
        master_of_vault = role.master
    elif role.name == _VAULT:
        master_of_vault = await _leader_of(link, vault)
    else:
        raise NotAuthorized(f"{vault} is no subaccount or vault. Check vault_address")
    if master_of_vault != master:
        raise NotAuthorized(f"vault_address belongs to {master_of_vault}, but the key signs for {master}")


def _describe_wrong_key(signer: str, master: str | None, wanted: str) -> str:
    if master is None:
        return f"{signer} is no agent of {wanted}: it has lapsed, or was never approved"
    return f"the key signs for {master}, but account_address is {wanted}"


async def _role_of(link: Client, address: str) -> _Role:
    reply = wire.mapping(await link.common_info("userRole", max_age=_SHARED_SECONDS, user=address))
    name = reply.get("role")
    details = wire.mapping(reply.get("data"))
    if name == _AGENT:
        return _Role(name, _address(details.get("user")))
    if name == _SUBACCOUNT:
        return _Role(name, _address(details.get("master")))
    if name in (_USER, _VAULT, _MISSING):
        return _Role(name)
    raise wire.not_understood(f"the reply did not say what {address} is")


async def _leader_of(link: Client, vault: str) -> str:
    details = wire.mapping(await link.info("vaultDetails", vaultAddress=vault))
    return _address(details.get("leader"))


def _address(value: object) -> str:
    if not isinstance(value, str) or not value.startswith("0x"):
        raise wire.not_understood("the reply lacked an address")
    return value.lower()
