"""Who is who on Hyperliquid, and the checks of a signed action."""

from collections import defaultdict
from typing import Annotated

import msgspec
from eth_utils.crypto import keccak

from ordertui.sim.calls import Call, Handler, Json, Refusal
from ordertui.sim.hyperliquid.quota import AddressQuota, unused_rate_limit
from ordertui.sim.venue import Venue
from ordertui.sim.wallets import Wallet, recover

_DOMAIN = {"name": "Exchange", "version": "1", "chainId": 1337, "verifyingContract": "0x" + "0" * 40}
_AGENT = "Agent(string source,bytes32 connectionId)"
# The venue keeps this many of a key's highest nonces.
_KEPT_NONCES = 100
_DAY_MS = 86_400_000
# The longest that an agent can be approved for.
_APPROVAL_DAYS = 180
# An action that arrives after its expiry counts this many times against its address.
_STALE_FACTOR = 5
# The venue hashes what it has parsed, in this order, and not the JSON that came.
_KEY_ORDER = ("type", "cancels", "a", "asset", "o", "cloid", "t", "f")

Address = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{40}$")]
_Word = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{1,64}$")]
_Millis = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class _Signature(msgspec.Struct):
    r: _Word
    s: _Word
    v: Annotated[int, msgspec.Meta(ge=27, le=28)]


def refused(code: str, message: str) -> Refusal:
    """A refused action. The venue has no codes, so `code` goes only in the log of requests."""
    return Refusal(200, code, message)


def no_such_wallet(address: str | None) -> Refusal:
    return refused("unknown_signer", f"User or API Wallet {address} does not exist.")


def user_of(call: Call) -> str:
    return str(call.take("user", Address)).lower()


def _in_order(value: object) -> object:
    """The action with its keys in the venue's order. A flag that is false is not hashed."""
    if isinstance(value, dict):
        return {key: _in_order(value[key]) for key in _KEY_ORDER if key in value and value[key] is not False}
    if isinstance(value, list):
        return [_in_order(item) for item in value]
    return value


def signer_of(body: Json, source: str) -> str | None:
    """The address that the signature recovers. One that was made for anything else recovers a stranger."""
    vault = body.get("vaultAddress")
    expiry = body.get("expiresAfter")
    signed = msgspec.msgpack.encode(_in_order(body["action"])) + body["nonce"].to_bytes(8)
    signed += b"\1" + bytes.fromhex(vault[2:]) if vault else b"\0"
    if expiry is not None:
        signed += b"\0" + expiry.to_bytes(8)
    signature = body["signature"]
    proof = int(signature["r"], 16).to_bytes(32) + int(signature["s"], 16).to_bytes(32) + bytes([signature["v"]])
    return recover(_DOMAIN, _AGENT, {"source": source, "connectionId": keccak(signed)}, proof)


class Auth:
    """The simulated owner, its agent, and one of its subaccounts or vaults.

    The account `hyperliquid` is the owner's own, and has a spare subaccount for the `vault` variant. An account with
    a suffix is a subaccount. The one agent signs for them all.
    """

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.owner = Wallet(venue.key_source)
        self.agent = Wallet(venue.key_source)
        self.vault: str = Wallet(venue.key_source).address
        if venue.suffix:
            self.vault = Wallet(venue.own_key_source).address
        self.quota = AddressQuota(venue)
        self._nonces: defaultdict[str, set[int]] = venue.site.shared("nonces", lambda: defaultdict(set))
        self._family: list[Auth] = venue.site.shared("subaccounts", list)
        self._family.append(self)
        self.reads: dict[str, Handler] = {
            "userRole": self._role,
            "extraAgents": self._named_agents,
            "subAccounts": self._subaccounts,
            "userRateLimit": self._rate_limit,
            "vaultDetails": self._vault_details,
        }

    @property
    def holder(self) -> str:
        """The address that has the orders and positions."""
        if self._venue.suffix or self._venue.faults.variant("vault"):
            return self.vault
        return self.owner.address

    def names_holder(self, call: Call) -> bool:
        """Whether a read is about the holder. Any other address simply has no orders."""
        return user_of(call) == self.holder

    @property
    def _has_subaccount(self) -> bool:
        """Whether the owner's second account is a subaccount. If not, it is a vault that the owner leads."""
        return bool(self._venue.faults.variant("vault_role") == "subaccount")

    @property
    def _agent_has_expired(self) -> bool:
        return bool(self._venue.faults.variant("agent") == "expired")

    def _role(self, call: Call) -> Json:
        roles: dict[str, Json] = {
            self.owner.address: {"role": "user"},
            self.vault: {"role": "vault"},
            self.agent.address: {"role": "agent", "data": {"user": self.owner.address}},
        }
        if self._has_subaccount:
            roles[self.vault] = {"role": "subAccount", "data": {"master": self.owner.address}}
        return roles.get(user_of(call), {"role": "missing"})

    def _named_agents(self, call: Call) -> list[Json]:
        """An agent that has expired is still listed, as it may be until the venue prunes it."""
        if user_of(call) != self.owner.address or self._venue.faults.variant("agent") == "unnamed":
            return []
        days_left = -1 if self._agent_has_expired else _APPROVAL_DAYS
        valid_until = self._venue.millis() + days_left * _DAY_MS
        return [{"name": "ordertui", "address": self.agent.address, "validUntil": valid_until}]

    def _subaccounts(self, call: Call) -> list[Json] | None:
        """An account that has none gets null."""
        if user_of(call) != self.owner.address:
            return None
        rows = [auth._subaccount_row() for auth in self._family if auth._has_subaccount]
        return rows or None

    def _subaccount_row(self) -> Json:
        return {
            "name": self._name,
            "subAccountUser": self.vault,
            "master": self.owner.address,
            "clearinghouseState": {"assetPositions": [], "time": self._venue.millis()},
            "spotState": {"balances": []},
        }

    @property
    def _name(self) -> str:
        """What the owner calls the subaccount or vault."""
        return self._venue.say(self._venue.suffix or "Grid")

    def _rate_limit(self, call: Call) -> Json:
        if self.names_holder(call):
            return self.quota.user_rate_limit()
        return unused_rate_limit()

    def _vault_details(self, call: Call) -> Json | None:
        if call.take("vaultAddress", Address).lower() != self.vault or self._has_subaccount:
            return None
        return {"name": self._name, "vaultAddress": self.vault, "leader": self.owner.address}

    def acts_for(self, call: Call) -> str:
        """Check a signed action and spend its nonce. Returns the address on which it acts."""
        body = call.body()
        call.take("signature", _Signature, source=body)
        nonce = call.take("nonce", _Millis, source=body)
        expiry = call.take("expiresAfter", _Millis, None, body)
        vault = call.take("vaultAddress", Address, "", body).lower()
        signer = signer_of(body, "b" if self._venue.faults.variant("testnet") else "a")
        if signer is None or signer not in (self.owner.address, self.agent.address):
            raise no_such_wallet(signer)
        if signer == self.agent.address and self._agent_has_expired:
            raise no_such_wallet(signer)
        if vault not in ("", self.vault):
            raise refused("vault", f"Vault not registered: {vault}")
        address = vault or self.owner.address
        is_stale = expiry is not None and expiry < self._venue.millis()
        if address == self.holder:
            entries = len(call.args["ids"])
            self.quota.charge(entries * _STALE_FACTOR if is_stale else entries)
        if is_stale:
            raise refused("expired", "Action already expired")
        self._spend_nonce(call, self._nonces[signer], nonce)
        return address

    def _spend_nonce(self, call: Call, used: set[int], nonce: int) -> None:
        if self._venue.faults.take("take_nonce", call):
            used.add(nonce)
        if nonce in used:
            raise refused("nonce", f"Invalid nonce: duplicate nonce {nonce}")
        now = self._venue.millis()
        is_near_the_time = now - 2 * _DAY_MS < nonce < now + _DAY_MS
        is_below_those_kept = len(used) >= _KEPT_NONCES and nonce < min(used)
        if is_below_those_kept or not is_near_the_time:
            raise refused("nonce", f"Invalid nonce: {nonce} is out of range")
        used.add(nonce)
        while len(used) > _KEPT_NONCES:
            used.remove(min(used))
