"""Works out for `doctor` what share of each rate limit a config takes, from what its checks have just cost."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ordertui import wording
from ordertui.cli.checkup import Finding, Grade
from ordertui.core.accounts import sync
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.budget import Budget, Usage
from ordertui.core.accounts.budgets import Budgets
from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.position_cache import READ_EVERY
from ordertui.core.accounts.price_cache import PRICES_EVERY
from ordertui.core.accounts.rate_limits import OPENING, POSITIONS, PRICES, RIGHTS, listing_of
from ordertui.core.accounts.shares import BACKGROUND_SHARE, OPTIONAL_SHARE
from ordertui.core.accounts.turns import Demand, Importance, intervals_within
from ordertui.core.planning.plan import Action, Request, plan_account
from ordertui.core.text import count, duration, some

# Seconds for the replies when prices are read to learn their cost.
_PRICES_SECONDS = 15.0
# A little more than the seconds for which a command takes a price from the cache.
_CACHED_PRICE_SECONDS = 1.1
# A kill lists the orders to find them, and again to check that they have gone.
_LISTINGS_PER_KILL = 2
# Orders that no stream vouches for are worth a warning if they are listed less often than every so many seconds.
_SLOW_ORDERS_SECONDS = 30.0
# A longer interval is given in minutes.
_MOST_SECONDS_SHOWN = 120

_ORDERS = "orders"
_STREAM_CHECKS = "stream_checks"


class _RoutineRead(NamedTuple):
    """A read that an idle dashboard repeats for one account."""

    topic: str
    cost: Counter[Budget]
    seconds: float
    """Its usual interval."""
    importance: Importance


@dataclass
class RateShare:
    """What a config's accounts take of one budget. All amounts are in the budget's weight."""

    budget: Budget
    venue: str
    usage: Usage
    accounts: list[str] = field(default_factory=list)
    unmeasured: list[str] = field(default_factory=list)
    """Those of the accounts that could not be listed, which the figures leave out."""
    one_list: int = 0
    one_kill: int = 0
    demands: list[tuple[str, Demand]] = field(default_factory=list)
    """An idle dashboard's reads, each with its topic."""

    @property
    def dashboard_wants(self) -> float:
        """The part of the limit that an idle dashboard would take if nothing held it back."""
        return sum(self.budget.seconds_for(demand.weight) / demand.seconds for _, demand in self.demands)

    @property
    def is_used(self) -> bool:
        return bool(self.demands or self.one_list or self.one_kill or self.usage.ours or self.budget.banned_for)

    def stretched_intervals(self) -> dict[str, float]:
        """By topic, the longest interval in seconds among the reads that the dashboard's share slows."""
        demands = [demand for _, demand in self.demands]
        intervals = intervals_within(demands, BACKGROUND_SHARE * self.budget.limit / self.budget.window)
        stretched: dict[str, float] = {}
        for (topic, demand), seconds in zip(self.demands, intervals, strict=True):
            if round(seconds) > demand.seconds:
                stretched[topic] = max(seconds, stretched.get(topic, 0.0))
        return stretched


async def measure_prices(account: Account) -> None:
    """Learn what reading the account's prices costs. No check needs them, so a failure is ignored."""
    adapter = account.adapter
    # A price that the check of positions has just read would come from the cache, and seem to cost nothing.
    was_just_read = account.market_data.has_asked_for_price
    markets = sorted(account.order_cache.live_markets(), key=lambda market: (was_just_read(market), market))
    if adapter is None or account.error or not markets:
        return
    # Where each market is a request of its own, one stands for them all.
    sample = markets[: adapter.markets_per_price_read]
    if any(map(was_just_read, sample)):
        await asyncio.sleep(_CACHED_PRICE_SECONDS)
    with contextlib.suppress(Exception):
        if any(family.outcomes_by_id for family in account.families):
            await asyncio.wait_for(adapter.describe(sample[0]), _PRICES_SECONDS)
        with account.rate_limits.metering(PRICES):
            async with account.rate_limits.time_limit(_PRICES_SECONDS):
                await adapter.prices(set(sample))
        cost = account.rate_limits.costs[PRICES]
        for budget, weight in cost.items():
            cost[budget] = round(weight * len(markets) / len(sample))


def rate_shares(accounts: Sequence[Account], streamed: Iterable[Account]) -> list[RateShare]:
    """The share of each budget of these accounts, once they have been checked.

    Args:
        accounts: The accounts that were checked.
        streamed: Those of them whose streams work.
    """
    streamed = set(streamed)
    shares: dict[Budget, RateShare] = {}
    for account in accounts:
        one_list, one_kill = _cost_of_commands(account)
        reads = _routine_reads(account, is_streamed=account in streamed)
        for budget in dict.fromkeys([*account.rate_limits.budgets, *one_kill]):
            if not _is_a_venues_limit(budget):
                continue
            share = shares.setdefault(budget, RateShare(budget, account.venue, budget.usage()))
            share.accounts.append(account.name)
            if not account.complete:
                share.unmeasured.append(account.name)
                continue
            share.one_list += one_list[budget]
            share.one_kill += one_kill[budget]
            for read in reads:
                if read.cost[budget]:
                    share.demands.append((read.topic, Demand(read.cost[budget], read.seconds, read.importance)))
    return list(shares.values())


def _is_a_venues_limit(budget: Budget) -> bool:
    """A budget without a window only carries pauses."""
    return budget.window > 0 and not budget.only_paces


def _measured(account: Account, name: str) -> Counter[Budget]:
    return account.rate_limits.costs.get(name, Counter())


def _cost_of_commands(account: Account) -> tuple[Counter[Budget], Counter[Budget]]:
    """What one `list` and one kill take, with the orders that are open now."""
    listing: Counter[Budget] = Counter()
    for family in account.families:
        listing += _measured(account, listing_of(family.name))
    one_list = _measured(account, OPENING) + listing

    one_kill = _measured(account, OPENING) + _measured(account, POSITIONS)
    for _ in range(_LISTINGS_PER_KILL):
        one_kill += listing
    if account.adapter:
        for call in plan_account(Request(Action.KILL), account, account.order_cache.live()).calls:
            for budget, weight in account.adapter.cost(call):
                one_kill[budget] += weight
    return one_list, one_kill


def _routine_reads(account: Account, *, is_streamed: bool) -> list[_RoutineRead]:
    reads = [_routine_listing(account, family, is_streamed=is_streamed) for family in account.families]
    reads.append(_RoutineRead(POSITIONS, _measured(account, POSITIONS), READ_EVERY, Importance.POSITIONS))
    reads.append(_RoutineRead(PRICES, _measured(account, PRICES), PRICES_EVERY, Importance.EXTRA))
    if account.adapter and account.adapter.checks_rights_in_background and not account.read_only:
        reads.append(_RoutineRead(RIGHTS, _measured(account, RIGHTS), sync.RIGHTS_EVERY, Importance.EXTRA))
    return reads


def _routine_listing(account: Account, family: Family, *, is_streamed: bool) -> _RoutineRead:
    cost = _measured(account, listing_of(family.name))
    if not is_streamed:
        return _RoutineRead(_ORDERS, cost, sync.RELIST_POLLING, Importance.ORDERS)
    if not family.streamed:
        return _RoutineRead(_ORDERS, cost, sync.RELIST_UNSTREAMED, Importance.ORDERS)
    return _RoutineRead(_STREAM_CHECKS, cost, sync.RELIST_STREAMED, Importance.STREAM_CHECK)


# For people.


def share_findings(shares: Sequence[RateShare]) -> list[Finding]:
    """For each venue, a finding for each kind of budget that is busy, and one for all the rest."""
    shares_by_venue: dict[str, list[RateShare]] = {}
    for share in shares:
        if share.is_used:
            shares_by_venue.setdefault(share.venue, []).append(share)
    return [finding for of_venue in shares_by_venue.values() for finding in _venue_findings(of_venue)]


def _venue_findings(shares: Sequence[RateShare]) -> list[Finding]:
    """The venue's busiest budget is always shown in full. Of several that are alike, the busiest stands for all."""
    alike: dict[tuple[str, int, float], list[RateShare]] = {}
    for share in sorted(shares, key=_busyness, reverse=True):
        budget = share.budget
        alike.setdefault((budget.name, budget.limit, budget.window), []).append(share)

    findings: list[Finding] = []
    quiet: list[RateShare] = []
    for group in alike.values():
        if not findings or any(map(_is_busy, group)):
            findings.append(_finding(group))
        else:
            quiet += group
    if quiet:
        findings.append(_finding_for_the_quiet(quiet))
    return findings


def _busyness(share: RateShare) -> tuple[float, float, float]:
    return share.budget.banned_for, share.dashboard_wants, share.one_kill / share.budget.limit


def _is_busy(share: RateShare) -> bool:
    """Whether the budget is slowing something, or would slow a dashboard, a `list` or a kill."""
    budget = share.budget
    if budget.banned_for or share.dashboard_wants > BACKGROUND_SHARE or share.one_kill > budget.limit:
        return True
    in_use = share.usage.ours + (share.usage.other_programs or 0)
    return max(share.one_list, in_use) > OPTIONAL_SHARE * budget.limit


def _finding_for_the_quiet(shares: Sequence[RateShare]) -> Finding:
    dashboard = max(share.dashboard_wants for share in shares)
    one_list = max(share.one_list / share.budget.limit for share in shares)
    one_kill = max(share.one_kill / share.budget.limit for share in shares)
    figures = f"idle dashboard {_percent(dashboard)}, one list {_percent(one_list)}, one kill {_percent(one_kill)}"
    return Finding(Grade.OK, "limit", f"{shares[0].venue}, {len(shares)} more, at most: {figures}")


def _finding(alike: Sequence[RateShare]) -> Finding:
    share = alike[0]
    budget = share.budget
    whose = some(share.accounts, most=2)
    if len(alike) > 1:
        whose += f" (the busiest of {count(len(alike), 'such limit')})"
    text = f"{share.venue} {budget.name}, {budget.limit:,} in {budget.window:g}s: {whose}"

    details = []
    if len(share.unmeasured) < len(share.accounts):
        details += [*_about_a_dashboard(share), _about_commands(share)]
    if share.unmeasured:
        details.append(f"not counting {some(share.unmeasured)}, which could not be listed")
    if budget.banned_for:
        details.append(f"BANNED until {wording.rate_limits.end_of(budget.banned_for)}")
        return Finding(Grade.WARNING, "limit", text, details=details)
    if share.stretched_intervals().get(_ORDERS, 0.0) > _SLOW_ORDERS_SECONDS:
        fix = "give each dashboard a config with fewer of these accounts, and run fewer on this host"
        return Finding(Grade.WARNING, "limit", text, fix, details)
    return Finding(Grade.OK, "limit", text, details=details)


def _about_a_dashboard(share: RateShare) -> list[str]:
    if not share.demands:
        return []
    wants = f"an idle dashboard wants {_percent(share.dashboard_wants)}"
    if share.dashboard_wants <= BACKGROUND_SHARE:
        return [f"{wants}, of the {_percent(BACKGROUND_SHARE)} that it may take"]
    lines = [f"{wants}, and is held to {_percent(BACKGROUND_SHARE)}"]
    intervals = []
    for topic, seconds in share.stretched_intervals().items():
        intervals.append(f"{topic.replace('_', ' ')} every {_interval(seconds)}")
    if intervals:
        lines.append(f"so it slows: {', '.join(intervals)}")
    return lines


def _about_commands(share: RateShare) -> str:
    limit = share.budget.limit
    in_use = f"in use now {_percent(share.usage.ours / limit)}"
    if share.usage.other_programs is not None:
        in_use += f", and {_percent(share.usage.other_programs / limit)} by other programs"
    return f"one list {_percent(share.one_list / limit)}, one kill {_percent(share.one_kill / limit)}; {in_use}"


def _percent(part: float) -> str:
    if 0 < part < 0.01:
        return "<1%"
    return f"{part:,.0%}"


def _interval(seconds: float) -> str:
    if seconds <= _MOST_SECONDS_SHOWN:
        return f"{seconds:.0f}s"
    return duration(seconds)


async def check_sharing(budgets: Budgets) -> list[Finding]:
    """Whether this process can tell the user's others what it has spent. No cancel needs that, so it never fails."""
    await budgets.catch_up()
    if budgets.sharing_error is None:
        return []
    text = f"rate limits are not shared with other ordertui processes: {budgets.sharing_error}"
    fix = f"make {budgets.path} writable, or delete it. Until then, each process takes a share of its own"
    return [Finding(Grade.WARNING, "sharing", text, fix)]


# For scripts.


def share_json(share: RateShare) -> dict[str, Any]:
    budget = share.budget
    intervals = {topic: round(seconds) for topic, seconds in share.stretched_intervals().items()}
    return {
        "venue": share.venue,
        "name": budget.name,
        "limit": budget.limit,
        "window_seconds": budget.window,
        "accounts": share.accounts,
        "unmeasured_accounts": share.unmeasured,
        "dashboard_wants": round(share.dashboard_wants * budget.limit, 1),
        "dashboard_may_take": BACKGROUND_SHARE * budget.limit,
        "slowed_to_seconds": intervals,
        "list": share.one_list,
        "kill": share.one_kill,
        "in_use": share.usage.ours,
        "in_use_by_other_programs": share.usage.other_programs,
        "banned_for_seconds": round(budget.banned_for),
    }
