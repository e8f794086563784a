"""What the gateway, the trigger service and the archive have in common."""

from ordertui.sim.limits import Window
from ordertui.sim.nado.auth import Auth, Deployment
from ordertui.sim.nado.wire import Wire
from ordertui.sim.venue import Venue

TRIGGER = "trigger"
"""The family of orders that the trigger service keeps."""
QUERIES_PER_MINUTE = 2400
EXECUTES_PER_MINUTE = 600


class Context:
    """The parts of one account that all of the services use."""

    def __init__(self, venue: Venue, deployment: Deployment) -> None:
        self.venue = venue
        self.deployment = deployment
        self.auth: Auth = Auth(venue, deployment)
        self.wire = Wire(venue, deployment, self.auth.sender)
        self.query_budget = self.budget("queries", QUERIES_PER_MINUTE)
        venue.shared_limits["read"] += self.query_budget

    def budget(self, name: str, per_minute: int) -> list[Window]:
        """Return a budget's two limits: one by the minute, and a sixth of it by ten seconds. Subaccounts share it."""
        if name not in self.venue.shared:
            self.venue.shared[name] = [Window(per_minute, seconds=60), Window(per_minute // 6, seconds=10)]
        return list(self.venue.shared[name])
