"""Nado's and Vertex's rate limits.

The venue also has a limit for each minute. That is six times the one for ten seconds, so keeping to the short window
keeps to both. No reply reports usage.
"""

from collections.abc import Sequence

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Context
from ordertui.venues.transport.ahead import Service

WINDOW_SECONDS = 10.0
_QUERY_WEIGHT_PER_WINDOW = 400
_EXECUTE_WEIGHT_PER_WINDOW = 100


class Limits:
    """The budgets that one subaccount spends from. The venue counts queries by IP address, and executes by wallet."""

    def __init__(self, context: Context, services: Sequence[Service], *, is_nado: bool) -> None:
        gateway, trigger_service, archive = (service.url for service in services)
        wallet = context.settings["address"].lower()
        self._is_nado = is_nado

        self.queries = context.budget(
            "queries", _QUERY_WEIGHT_PER_WINDOW, WINDOW_SECONDS, host=gateway, name="gateway queries by IP"
        )
        self.archive_queries = context.budget(
            "archive", _QUERY_WEIGHT_PER_WINDOW, WINDOW_SECONDS, host=archive, name="archive queries by IP"
        )
        self._executes = context.budget(
            ("executes", wallet), _EXECUTE_WEIGHT_PER_WINDOW, WINDOW_SECONDS, host=gateway, name="cancels by wallet"
        )
        # The trigger service documents no limits of its own, so it is given the gateway's.
        self.trigger_queries = context.budget(
            "trigger queries",
            _QUERY_WEIGHT_PER_WINDOW,
            WINDOW_SECONDS,
            host=trigger_service,
            name="trigger queries by IP",
        )
        self._trigger_executes = context.budget(
            ("trigger executes", wallet),
            _EXECUTE_WEIGHT_PER_WINDOW,
            WINDOW_SECONDS,
            host=trigger_service,
            name="trigger cancels by wallet",
        )

        self.queries.carries_cancels = not is_nado
        self.archive_queries.carries_cancels = False
        self.trigger_queries.carries_cancels = False

    def execute_cost(self, weight: int, *, to_trigger_service: bool) -> Cost:
        """Return what a cancel takes from the limits. Only Vertex counts it against the IP address too."""
        if to_trigger_service:
            return ((self._trigger_executes, weight),)
        if self._is_nado:
            return ((self._executes, weight),)
        return ((self._executes, weight), (self.queries, weight))
