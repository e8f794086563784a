"""What the runner's parts share: the account, the state, and the one way to change it."""

from typing import Protocol

from ordertui.core.accounts.account import Account
from ordertui.core.engine.events import Event
from ordertui.core.engine.scope import ScopeTest
from ordertui.core.engine.state import JobState
from ordertui.core.planning.plan import Request
from ordertui.core.timing import Timing


class RunningJob(Protocol):
    """An `AccountJob`, as its helpers see it."""

    account: Account
    request: Request
    scope: ScopeTest
    timing: Timing

    @property
    def state(self) -> JobState: ...

    def apply(self, event: Event) -> None: ...
