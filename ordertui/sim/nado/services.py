"""What the gateway, the trigger service and the archive have in common."""

from ordertui.sim.limits import Window
from ordertui.sim.nado.auth import Auth, Deployment
from ordertui.sim.nado.wire import Wire
from ordertui.sim.venue import Venue

TRIGGER = "trigger"
QUERIES_PER_MINUTE, EXECUTES_PER_MINUTE = 2400, 600


def budget(per_minute: int) -> tuple[Window, Window]:
    """Every budget is counted twice: by the minute, and a sixth of it by ten seconds."""
    return Window(per_minute, 60), Window(per_minute // 6, 10)


class Context:
    def __init__(self, venue: Venue, deployment: Deployment) -> None:
        self.venue, self.deployment = venue, deployment
        self.auth: Auth = Auth(venue, deployment)
        self.wire = Wire(venue, deployment, self.auth.sender)
        self.query_budget = budget(QUERIES_PER_MINUTE)
        venue.shared_limits["read"] += self.query_budget
