"""What the gateway, the trigger service and the archive have in common."""

from ordertui.sim.limits import BY_IP, Scope, Window
from ordertui.sim.nado.auth import Auth, Deployment
from ordertui.sim.nado.wire import Wire
from ordertui.sim.venue import Venue

TRIGGER = "trigger"
"""The family of orders that the trigger service keeps."""
QUERIES_PER_MINUTE = 2400
EXECUTES_PER_MINUTE = 600
EDGE_QUERIES_PER_MINUTE = 12_000
BY_WALLET = Scope("wallet")
"""All of the simulated subaccounts belong to one wallet."""


class Context:
    """The parts of one account that all of the services use."""

    def __init__(self, venue: Venue, deployment: Deployment) -> None:
        self.venue = venue
        self.deployment = deployment
        self.auth: Auth = Auth(venue, deployment)
        self.wire = Wire(venue, deployment, self.auth.sender)
        self.subaccounts: list[Context] = venue.site.shared("contexts", list)
        """The contexts of all of the wallet's subaccounts, this one included."""
        self.subaccounts.append(self)
        self.query_budget = self.budget("queries", BY_IP, QUERIES_PER_MINUTE)
        venue.shared_limits["read"] += self.query_budget

    def budget(self, name: str, scope: Scope, per_minute: int) -> list[Window]:
        """Return a budget's two limits: one by the minute, and a sixth of it by ten seconds. Subaccounts share it."""
        by_minute = Window(f"{name} a minute", scope, per_minute, seconds=60)
        by_ten_seconds = Window(f"{name} in 10 s", scope, per_minute // 6, seconds=10)
        return [self.venue.site.limit(by_minute), self.venue.site.limit(by_ten_seconds)]
