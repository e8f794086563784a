"""Finds venues through their entry points, and turns a config's accounts into working ones."""

import asyncio
import functools
import hashlib
import math
import pkgutil
import time
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from ordertui.core.accounts.account import Account, Keys
from ordertui.core.accounts.contract import Adapter, Context, Field, Venue
from ordertui.core.accounts.host_state import HostState
from ordertui.core.errors import SecretError, UsageError, VenueError, explain
from ordertui.core.tasks import detached
from ordertui.core.text import register_secret
from ordertui.settings.config import AccountConfig, Config
from ordertui.settings.secrets import KEYRING, read_secret
from ordertui.settings.tables import ConfigError
from ordertui.venues.transport import open_files
from ordertui.venues.transport.ahead import NativeVenue, Opening, start_opening
from ordertui.venues.transport.allowance import ALLOWANCE_KEY, Allowance, Allowances

if TYPE_CHECKING:
    from ordertui.venues.transport.pool import Pools

GROUP = "ordertui.venues"
# Ample for a heavy library, and short enough that a plug-in which hangs is reported well inside a job's deadline.
IMPORT_SECONDS = 10.0
# A keyring or a command may be slow, or ask for a touch, so a refused key is read again only after this pause.
_REREAD_PAUSE_SECONDS = 30.0
# The same when a trader is waiting. It only keeps a burst of refusals down to one read.
_URGENT_REREAD_PAUSE_SECONDS = 1.0
# The loop gets this long to send the first packets, because a thread that is importing would delay them.
_FIRST_PACKETS_SECONDS = 0.001


@functools.cache
def installed() -> dict[str, EntryPoint]:
    """The entry point of every installed venue, by its name. None of them is imported yet."""
    # Built-in venues come last, so that no plug-in can take over their names and their keys.
    points = sorted(entry_points(group=GROUP), key=_is_built_in)
    return {point.name.lower(): point for point in points}


def _is_built_in(point: EntryPoint) -> bool:
    return point.value.startswith(f"{GROUP}.")


async def load_venue(name: str) -> Venue:
    """Import an installed venue's description. Raises UsageError if a plug-in fails, hangs or names something else."""
    point = installed()[name]
    try:
        async with asyncio.timeout(IMPORT_SECONDS):
            if _is_built_in(point):
                venue = point.load()
            else:
                venue = await detached(point.load)
    except TimeoutError:
        raise UsageError(f"the {name} plug-in did not finish importing in {IMPORT_SECONDS:g}s") from None
    except Exception as error:
        raise UsageError(f"the {name} plug-in ({point.value}) failed to import: {explain(error)}") from None
    if not isinstance(venue, Venue):
        raise UsageError(f"the {name} plug-in ({point.value}) is not an ordertui.plugin.Venue")
    return venue


def check_secret(field: Field, secret: str) -> str:
    """Clean a secret as its field asks, and have it hidden from all output. Raises SecretError if it is malformed."""
    try:
        cleaned = str(field.parse(secret)) if field.parse else secret
    except ValueError as error:
        raise SecretError(f"{field.name} {error}. Check the secret.") from None
    register_secret(cleaned)
    return cleaned


def make_accounts(
    config: Config, warn: Callable[[str], None], host: HostState | None = None, *, may_cancel: bool = True
) -> list[Account]:
    """Make an `Account` for each in the config. Nothing is imported, read or connected until one is opened.

    Connections are opened before they are needed only if the command `may_cancel`.
    """
    host = host or HostState()
    connections = _Connections(may_cancel)
    pools_by_venue: dict[str, dict[object, Any]] = {}
    accounts = []
    for configured in config.accounts:
        pool = pools_by_venue.setdefault(configured.venue, {})
        builder = _Builder(configured, pool, host, connections, warn)
        account = Account(
            configured.name,
            configured.venue,
            builder.build,
            read_only=configured.read_only,
            require_reason=configured.require_reason or config.require_reason,
            keys=builder,
            all_budgets=host.budgets,
        )
        accounts.append(account)
    return accounts


def mistake_in(account: AccountConfig) -> UsageError | None:
    """Find what is wrong in an account's table. A plug-in's own settings are checked when its account is opened."""
    if account.mistake is not None:
        return account.mistake
    point = installed()[account.venue]
    if not _is_built_in(point):
        return None
    try:
        account.settings(point.load().fields)
    except UsageError as error:
        return error
    return None


class _Connections:
    """What the accounts of one process have in common for their connections."""

    def __init__(self, may_cancel: bool) -> None:
        self.may_cancel = may_cancel
        self.allowances = Allowances()

    @functools.cached_property
    def pools(self) -> "Pools":
        # An adapter has imported the HTTP library by now. Importing it sooner would delay the handshakes.
        from ordertui.venues.transport.pool import Pools

        return Pools()


class _Builder(Keys):
    """The builder of one account's adapters. It knows which secrets the adapter in use was given."""

    def __init__(
        self,
        account: AccountConfig,
        pool: dict[object, Any],
        host: HostState,
        connections: _Connections,
        warn: Callable[[str], None],
    ) -> None:
        self._account = account
        self._pool = pool
        self._host = host
        self._connections = connections
        self._warn = warn
        self._settings: dict[str, Any] = {}
        self._secret_fields: dict[str, Field] = {}
        self._digests_in_use: dict[str, str] = {}
        """The digest of each secret that the adapter in use was given, by its field's name."""
        self._digests_last_built: dict[str, str] = {}
        """The same for the adapter that was built last, which may yet fail to open."""
        self._secrets_just_read: dict[str, str] = {}
        """What `have_changed` has found, kept for the next adapter so that no secret's command is run twice."""
        self._reread_at = -math.inf
        self._allowance: Allowance | None = None

    async def build(self) -> Adapter:
        """Make a new adapter, which is not open yet. Raises UsageError for a mistake in the account or its secrets."""
        try:
            return await self._build()
        except OSError as error:
            if open_files.ran_out(error):
                raise open_files.OutOfFiles(open_files.advice()) from None
            raise

    async def _build(self) -> Adapter:
        if self._account.mistake:
            raise self._account.mistake
        venue = await load_venue(self._account.venue)
        self._settings = self._account.settings(venue.fields)
        self._secret_fields = {field.name: field for field in venue.fields if field.secret}
        context = Context(
            self._settings,
            self._new_secret_reader(),
            self._pool,
            account=self._account.name,
            venue=self._account.venue,
            budgets=self._host.budgets,
            market_cache=self._host.market_cache,
        )

        is_first_build = self._allowance is None
        self._allowance = self._allowance or self._new_allowance(venue)
        if isinstance(venue, NativeVenue):
            opens_ahead = is_first_build and self._may_cancel()
            return await self._construct_native(venue, context, self._allowance, opens_ahead)

        self._pool[ALLOWANCE_KEY, self._account.name] = self._allowance
        adapter = await self._construct(venue, context)
        if not venue.isolated:
            return adapter
        # A kill on built-in venues alone does not wait for this import.
        from ordertui.venues.transport.isolation import Isolated

        return Isolated(adapter)

    def _new_allowance(self, venue: Venue) -> Allowance:
        allowances = self._connections.allowances
        if isinstance(venue, NativeVenue):
            return allowances.add([urlsplit(service.url).netloc for service in venue.services(self._settings)])
        # Only the adapter knows its hosts, so its venue's name, and ccxt's name for the exchange, stand in for them.
        stand_in = f"{self._account.venue} {self._settings.get('exchange', '')}"
        return allowances.add([stand_in], has_own_thread=venue.isolated)

    def _may_cancel(self) -> bool:
        """Whether this command could send a cancel for the account. One that has no key is only watched."""
        has_key = any(self._settings[name] for name in self._secret_fields)
        return self._connections.may_cancel and has_key and not self._account.read_only

    def _new_secret_reader(self) -> Callable[[str], str]:
        """Make `Context.secret` for one adapter. It records a digest of each secret that the adapter asks for."""
        just_read = self._secrets_just_read
        self._secrets_just_read = {}
        digests: dict[str, str] = {}
        self._digests_last_built = digests

        def read(name: str) -> str:
            secret = just_read.pop(name, None)
            if not secret:
                secret = self._read_secret(name, self._warn)
            digests[name] = _digest(secret)
            return secret

        return read

    async def _construct(self, venue: Venue, context: Context) -> Adapter:
        """Import the adapter and call its constructor. Either may block, so they get a thread."""

        def construct() -> object:
            if isinstance(venue.adapter, str):
                return pkgutil.resolve_name(venue.adapter)(context)
            return venue.adapter(context)

        adapter = await detached(construct)
        if not isinstance(adapter, Adapter):
            raise VenueError(f"the {self._account.venue} plug-in did not build an Adapter")
        return adapter

    async def _construct_native(
        self, venue: NativeVenue, context: Context, allowance: Allowance, opens_ahead: bool
    ) -> Adapter:
        """Construct a built-in adapter. With `opens_ahead`, shake hands with its hosts meanwhile."""
        openings: list[Opening] = []
        try:
            if opens_ahead:
                # The other accounts of the command get this turn to take their allowances, which shrinks this one.
                await asyncio.sleep(0)
                openings = start_opening(venue.services(context.settings), allowance.most_ahead)
                await asyncio.sleep(_FIRST_PACKETS_SECONDS)
            adapter = await self._construct(venue, context)
            # The adapter has imported this by now. Importing it sooner would delay the handshakes.
            from ordertui.venues.transport.link import LinkedAdapter

            if isinstance(adapter, LinkedAdapter):
                adapter.share_connections(self._connections.pools, allowance, openings)
            return adapter
        finally:
            for opening in openings:
                opening.abandon()

    def adopt(self) -> None:
        self._digests_in_use = self._digests_last_built
        left_out = (*self._secret_fields, "read_only", "require_reason")
        settings = {name: value for name, value in self._settings.items() if value and name not in left_out}
        self.fingerprint = settings | self._digests_in_use

    async def have_changed(self, *, urgent: bool) -> bool:
        if not self._may_reread(urgent):
            return False
        self._reread_at = time.monotonic()
        secrets = await detached(self._reread_secrets)
        digests = {name: _digest(secret) for name, secret in secrets.items()}
        has_changed = digests != self._digests_in_use
        self._secrets_just_read = secrets if has_changed else {}
        return has_changed

    def _may_reread(self, urgent: bool) -> bool:
        references = [str(self._settings[name]) for name in self._digests_in_use]
        if all(reference.startswith(("file:", "env:")) for reference in references):
            return True
        pause = _URGENT_REREAD_PAUSE_SECONDS if urgent else _REREAD_PAUSE_SECONDS
        return time.monotonic() >= self._reread_at + pause

    def _reread_secrets(self) -> dict[str, str]:
        # Any warning was given when the secret was first read.
        return {name: self._read_secret(name, warn=lambda text: None) for name in list(self._digests_in_use)}

    def _read_secret(self, name: str, warn: Callable[[str], None]) -> str:
        account = self._account
        if name not in self._secret_fields:
            raise ConfigError(account.path, f"accounts.{account.name}", f"needs {name}, which its venue lacks")
        reference = self._settings[name]
        try:
            secret = read_secret(account.name, name, reference or KEYRING, account.path.parent, warn)
        except SecretError as error:
            if reference:
                raise
            raise SecretError(f'{name} is needed: add {name} = "keyring" to the account. {error}') from None
        return check_secret(self._secret_fields[name], secret)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
