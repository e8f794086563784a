"""Finds venues through their entry points, and turns a config's accounts into working ones."""

import asyncio
import functools
import pkgutil
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Adapter, Context, Field, Venue
from ordertui.core.errors import SecretError, UsageError, VenueError, explain
from ordertui.core.tasks import detached
from ordertui.core.text import register_secret
from ordertui.settings.config import AccountConfig, Config, ConfigError
from ordertui.settings.secrets import KEYRING, read_secret

GROUP = "ordertui.venues"
IMPORT_SECONDS = 10.0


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
        if _is_built_in(point := installed()[each.venue]):
            each.settings(point.load().fields)
        build = functools.partial(build_adapter, each, pools.setdefault(each.venue, {}), warn)
        reason = each.require_reason or config.require_reason
        accounts.append(Account(each.name, each.venue, build, read_only=each.read_only, require_reason=reason))
    return accounts


async def build_adapter(account: AccountConfig, pool: dict[object, Any], warn: Callable[[str], None]) -> Adapter:
    venue = await load_venue(account.venue)
    settings = account.settings(venue.fields)
    secret_fields = {field.name: field for field in venue.fields if field.secret}

    def secret(name: str) -> str:
        if name not in secret_fields:
            raise ConfigError(account.path, f"accounts.{account.name}", f"needs {name}, which its venue lacks")
        try:
            found = read_secret(account.name, name, settings[name] or KEYRING, account.path.parent, warn)
        except SecretError as error:
            if settings[name]:
                raise
            raise SecretError(f'{name} is needed: add {name} = "keyring" to the account. {error}') from None
        return check_secret(secret_fields[name], found)

    def construct() -> Adapter:
        make = pkgutil.resolve_name(venue.adapter) if isinstance(venue.adapter, str) else venue.adapter
        adapter = make(Context(settings, secret, pool))
        if not isinstance(adapter, Adapter):
            raise VenueError(f"the {account.venue} plug-in did not build an Adapter")
        return adapter

    adapter = await detached(construct)
    if not venue.isolated:
        return adapter
    from ordertui.venues.transport.isolation import Isolated

    return Isolated(adapter)
