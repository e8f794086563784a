"""Finds venues through their entry points, and turns a config's accounts into working ones."""

import asyncio
import functools
import hashlib
import math
import pkgutil
import sys
import time
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any, cast

from ordertui.core.accounts.account import Account, Keys
from ordertui.core.accounts.contract import Adapter, Context, Field, Venue
from ordertui.core.errors import SecretError, UsageError, VenueError, explain
from ordertui.core.tasks import detached
from ordertui.core.text import register_secret
from ordertui.settings.config import AccountConfig, Config
from ordertui.settings.secrets import KEYRING, read_secret
from ordertui.settings.tables import ConfigError
from ordertui.venues.transport.ahead import start_opening

if TYPE_CHECKING:
    from ordertui.venues.transport.link import LinkedAdapter

GROUP = "ordertui.venues"
IMPORT_SECONDS = 10.0
_READ_AGAIN_EVERY = 30.0


@functools.cache
def installed() -> dict[str, EntryPoint]:
    # Built-in venues come last, so that no plug-in can take over their names and their keys.
    return {point.name.lower(): point for point in sorted(entry_points(group=GROUP), key=_is_built_in)}


def _is_built_in(point: EntryPoint) -> bool:
    return point.value.startswith(f"{GROUP}.")


async def load_venue(name: str) -> Venue:
    point = installed()[name]
    try:
        async with asyncio.timeout(IMPORT_SECONDS):
            venue = point.load() if _is_built_in(point) else await detached(point.load)
    except TimeoutError:
        raise UsageError(f"the {name} plug-in did not finish importing in {IMPORT_SECONDS:g}s") from None
    except Exception as error:
        raise UsageError(f"the {name} plug-in ({point.value}) failed to import: {explain(error)}") from None
    if not isinstance(venue, Venue):
        raise UsageError(f"the {name} plug-in ({point.value}) is not an ordertui.plugin.Venue")
    return venue


def check_secret(field: Field, secret: str) -> str:
    try:
        cleaned = str(field.parse(secret)) if field.parse else secret
    except ValueError as error:
        raise SecretError(f"{field.name} {error}. Check the secret.") from None
    register_secret(cleaned)
    return cleaned


def make_accounts(config: Config, warn: Callable[[str], None]) -> list[Account]:
    """Nothing is read or connected yet. A plug-in's settings are checked once it has been imported."""
    pools: dict[str, dict[object, Any]] = {}
    accounts = []
    for each in config.accounts:
        builder = _Builder(each, pools.setdefault(each.venue, {}), warn)
        reason = each.require_reason or config.require_reason
        accounts.append(
            Account(each.name, each.venue, builder.build, read_only=each.read_only, require_reason=reason, keys=builder)
        )
    return accounts


def mistake_in(account: AccountConfig) -> UsageError | None:
    try:
        if account.mistake is None and _is_built_in(point := installed()[account.venue]):
            account.settings(point.load().fields)
    except UsageError as error:
        return error
    return account.mistake


class _Builder(Keys):
    """Builds an account's adapter, and knows which secrets the one in use was given."""

    def __init__(self, account: AccountConfig, pool: dict[object, Any], warn: Callable[[str], None]) -> None:
        self._account, self._pool, self._warn = account, pool, warn
        self._settings: dict[str, Any] = {}
        self._fields: dict[str, Field] = {}
        self._in_use: dict[str, str] = {}
        self._latest: dict[str, str] = {}
        self._unused: dict[str, str] = {}
        """Read a moment ago, so that a command is not run twice for them."""
        self._read_again_at = -math.inf
        self._has_connected = False

    async def build(self) -> Adapter:
        account = self._account
        if account.mistake:
            raise account.mistake
        venue = await load_venue(account.venue)
        # In place, because shared budgets tell accounts apart by this object.
        self._settings.update(account.settings(venue.fields))
        self._fields = {field.name: field for field in venue.fields if field.secret}
        ready, self._unused, self._latest = self._unused, {}, (latest := {})

        def secret(name: str) -> str:
            latest[name] = _digest(found := ready.pop(name, None) or self._read(name, self._warn))
            return found

        def construct() -> Adapter:
            make = pkgutil.resolve_name(venue.adapter) if isinstance(venue.adapter, str) else venue.adapter
            adapter = make(Context(self._settings, secret, self._pool))
            if not isinstance(adapter, Adapter):
                raise VenueError(f"the {account.venue} plug-in did not build an Adapter")
            return adapter

        adapter = await self._connecting_meanwhile(construct)
        if not venue.isolated:
            return adapter
        from ordertui.venues.transport.isolation import Isolated

        return Isolated(adapter)

    async def _connecting_meanwhile(self, construct: Callable[[], Adapter]) -> Adapter:
        """A native venue's handshakes go on while its adapter is imported and its secrets are read."""
        point = installed()[self._account.venue]
        services = getattr(sys.modules[point.module], "services", None) if _is_built_in(point) else None
        if services is None or self._has_connected:
            return await detached(construct)
        self._has_connected, openings = True, start_opening(services(self._settings))
        try:
            # Importing would hold up the first packets.
            await asyncio.sleep(0.001)
            adapter = await detached(construct)
            cast("LinkedAdapter", adapter).adopt(openings)
            return adapter
        finally:
            for opening in openings:
                opening.abandon()

    def adopt(self) -> None:
        self._in_use = self._latest
        apart = (*self._fields, "read_only", "require_reason")
        settings = {name: value for name, value in self._settings.items() if value and name not in apart}
        self.fingerprint = settings | self._in_use

    async def have_changed(self, *, urgent: bool) -> bool:
        # A keyring or a command may be slow, or ask for a touch.
        is_cheap = all(str(self._settings[name]).startswith(("file:", "env:")) for name in self._in_use)
        if not is_cheap and time.monotonic() < self._read_again_at + (1.0 if urgent else _READ_AGAIN_EVERY):
            return False
        self._read_again_at = time.monotonic()
        found = await detached(lambda: {name: self._read(name, lambda text: None) for name in list(self._in_use)})
        changed = {name: _digest(secret) for name, secret in found.items()} != self._in_use
        self._unused = found if changed else {}
        return changed

    def _read(self, name: str, warn: Callable[[str], None]) -> str:
        account = self._account
        if name not in self._fields:
            raise ConfigError(account.path, f"accounts.{account.name}", f"needs {name}, which its venue lacks")
        try:
            found = read_secret(account.name, name, self._settings[name] or KEYRING, account.path.parent, warn)
        except SecretError as error:
            if self._settings[name]:
                raise
            raise SecretError(f'{name} is needed: add {name} = "keyring" to the account. {error}') from None
        return check_secret(self._fields[name], found)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
