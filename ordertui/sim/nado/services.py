"""What the gateway, the trigger service and the archive have in common."""

from ordertui.sim.limits import Window
from ordertui.sim.nado.auth import Auth, Deployment
from ordertui.sim.nado.wire import Wire
from ordertui.sim.venue import Venue

TRIGGER = "trigger"
QUERIES_PER_MINUTE, EXECUTES_PER_MINUTE = 2400, 600


class Context:
    def __init__(self, venue: Venue, deployment: Deployment) -> None:
        self.venue, self.deployment = venue, deployment
        self.auth: Auth = Auth(venue, deployment)
        self.wire = Wire(venue, deployment, self.auth.sender)
        self.query_budget = self.budget("queries", QUERIES_PER_MINUTE)
        venue.shared_limits["read"] += self.query_budget

    def budget(self, name: str, per_minute: int) -> tuple[Window, Window]:
        """Every budget is counted twice: by the minute, and a sixth of it by ten seconds. Subaccounts share it."""
        found: tuple[Window, Window] = self.venue.shared.setdefault(
            name, (Window(per_minute, 60), Window(per_minute // 6, 10))
        )
        return found
