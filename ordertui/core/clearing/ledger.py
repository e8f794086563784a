"""The orders that one account's clearing answers for, each with its evidence and the outcome so far."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property

from msgspec.structs import replace

from ordertui.core.accounts.account import Listing
from ordertui.core.accounts.book import Key
from ordertui.core.accounts.contract import Answer, Call, Family, Reply, Verdict
from ordertui.core.clearing.outcome import LAG, NEVER, REMOVED, Evidence, Outcome, Replied, Seen, Traded, judge
from ordertui.core.clearing.plan import Action, Part, Request
from ordertui.core.errors import RateLimited, Refused, explain, is_final
from ordertui.core.orders.order import EXACT, Fill, Order, State, Update
from ordertui.core.text import count, one_line


class Case:
    """One order. `evidence` decides its outcome; the other fields only pace the work on it."""

    __slots__ = ("asked_about", "changed", "chosen", "evidence", "first", "hopeless", "outcome", "tries")

    def __init__(self, order: Order, chosen: bool) -> None:
        self.first = order
        self.chosen = chosen
        """It was confirmed, or a listing showed it in scope. No other order is ever sent by id."""
        self.evidence: list[Evidence] = []
        self.outcome = Outcome(order)
        self.tries: list[Replied] = []
        """The replies about the order itself. The failure of a whole route is not among them."""
        self.hopeless = False
        self.changed = self.asked_about = NEVER

    @property
    def order(self) -> Order:
        return self.outcome.order

    @property
    def resists(self) -> bool:
        """It has been tried, and is known to be there still."""
        tried = self.tries[0].came if self.tries and self.order.live and not self.hopeless else None
        return tried is not None and (tried < self.outcome.seen_open or self.order.state is State.OPEN)


class Ledger:
    def __init__(self, part: Part, request: Request, began: float, wake: Callable[[], None], *, shown: bool) -> None:
        """`shown`: the book's rows follow it. They do not where nothing will be sent."""
        self.account, self.request, self.began = part.account, request, began
        self.frozen = request.action is Action.CANCEL
        self.answered = began
        """When the last cancel that may have had an effect was answered, or timed out."""
        self.listed = {
            family.name for family in self.account.families if not part.deferred and part.account.knows(family)
        }
        """The families whose orders are all known."""
        self.listings: dict[str, Listing] = {}
        self.tried_listing: set[str] = set()
        self.waves = 0
        """The listings, after each family's first, that showed new orders."""
        self.sweeps: list[tuple[Call, Replied]] = []
        self.blind = False
        """A bulk call left before its orders were known, so only the venue's fills can show what beat it."""
        self.unnamed: set[str] = set()
        """Families in which a bulk call may have removed orders that nothing has named."""
        self.warnings: list[str] = []
        self.unsettled: dict[Case, None] = {}
        self.unjournalled: list[Case] = []
        self._part, self._wake, self._shown = part, wake, shown
        self._matches = request.scope.without("state").predicate(request.made)
        self._changed: dict[Case, None] = {}
        self._first_listed: dict[str, float] = {}
        self._surplus = False

    @cached_property
    def cases(self) -> dict[Key, Case]:
        """Built on first use, so that the first cancel does not wait for it."""
        cases, now = {}, time.time()
        for order, row in zip(self._part.orders, self._part.rows or [None] * len(self._part.orders), strict=True):
            case = cases[order.family, order.id] = Case(order, chosen=True)
            only_streamed = row and self.account.streaming_since and now - row.timeline[0][0] < LAG
            self._add(case, Seen(order, NEVER if only_streamed else self.began, self.began))
            if row:
                row.confirmed = row.confirmed or (order if self._shown else None)
                self._add_news_since(case, row.order)
        return cases

    @property
    def families(self) -> Sequence[Family]:
        return self.request.families(self.account) if self._part.deferred or not self.frozen else self.account.families

    @property
    def tally(self) -> tuple[int, int]:
        """How many orders have ended or been answered for, and how many there are."""
        return len(self.cases) - sum(not case.tries or case.resists for case in self.live()), len(self.cases)

    def live(self) -> list[Case]:
        """The orders in scope that are not known to be gone."""
        return [case for case in self.unsettled if case.order.live and self.inside(case)]

    def holds(self, key: Key) -> bool:
        return self._shown and (case := self.cases.get(key)) is not None and self.inside(case)

    def see(self, news: Order | Update, read_at: float | None) -> None:
        if case := self.cases.get((news.family, news.id)):
            self._add(case, Seen(news, NEVER if read_at is None else read_at, time.monotonic()))

    def take_listing(self, family: Family, listing: Listing, *, adopt: bool) -> list[Case]:
        """Returns the orders in scope that it shows, having taken on those that are new."""
        known_before = len(self.cases) if family.name in self.listed else None
        self.tried_listing.add(family.name)
        if listing.error is None:
            self.listings[family.name] = listing
            self.listed.add(family.name)
            self._first_listed.setdefault(family.name, time.monotonic())
            for each in self.unsettled:
                self._add_absence(each, listing)
        else:
            self.listed.discard(family.name)
        book, matches, shown = self.account.book, self.request.matches, []
        # The stream may know of orders that a lagging list does not.
        candidates = {row.order.id: row.order for row in book.live(family.name)} if adopt else {}
        for order in ({**listing.orders, **candidates} if adopt else {}).values():
            row, listed = book.rows.get((family.name, order.id)), order.id in listing.orders
            overtaken = row and row.ended and row.ended > listing.began
            case = self.cases.get((family.name, order.id))
            if not (case and case.chosen) and not overtaken and matches(book.labelled(order)):
                case = self._adopt(order, chosen=True, since=listing.began)
                self._add(case, Seen(order, listing.began if listed else NEVER, listing.ended))
            shown += [case] if case and listed and self.inside(case) else []
        self.waves += known_before is not None and len(self.cases) > known_before
        return shown

    def take_reply(self, call: Call, result: Reply | Exception, asked: float, came: float) -> None:
        if isinstance(result, Reply):
            answers, rest = result.answers, Answer("", result.unlisted, result.reason)
            rest = Answer("", Verdict.MISSING, "the sweep missed it") if call.scope else rest
        else:
            answers, rest = (
                (),
                Answer("", Verdict.REFUSED if isinstance(result, Refused) else Verdict.UNKNOWN, explain(result)),
            )
        covered = {case.order.id: case for case in self._covered_by(call)}
        if not isinstance(result, Refused):
            self.answered = came
            if call.scope:
                self._take_sweep(call, result, Replied(rest, asked, came), len(covered))
        for answer in answers:
            case = covered.pop(answer.id, None) or self._adopt_named(call, answer)
            if case:
                reason = answer.reason and one_line(answer.reason)
                self._add_reply(
                    case, Replied(Answer(answer.id, answer.verdict, reason, order=answer.order), asked, came)
                )
        route_failed = isinstance(result, RateLimited) or (call.scope and isinstance(result, Exception))
        for case in covered.values():
            self._add_reply(case, Replied(rest, asked, came), is_try=not route_failed)
            case.hopeless |= not route_failed and isinstance(result, Exception) and is_final(result)
        self._wake()

    def take_recent(self, fills: Iterable[Fill], cancelled: Iterable[Order], asked: float) -> None:
        """What the venue has on record since the work began. It may concern orders that nothing has named."""
        traded: dict[Key, Decimal] = defaultdict(Decimal)
        for fill in fills:
            traded[fill.family, fill.order_id] = EXACT.add(traded[fill.family, fill.order_id], fill.size)
            self._adopt_swept(
                Order(id=fill.order_id, family=fill.family, market=fill.market, side=fill.side, kind="other")
            )
        for key in traded.keys() & self.cases.keys():
            self._add(self.cases[key], Traded(traded[key]))
        for order in cancelled:
            self._adopt_swept(order)
            self.see(order, asked)

    def judge(self) -> None:
        """Bring the outcomes up to date with the evidence, and show them in the book."""
        if not self.cases:
            return
        book = self.account.book
        changed, self._changed = self._changed, {}
        for case in changed:
            was_live, outcome = case.order.live, judge(case.first, case.evidence)
            case.outcome = outcome._replace(order=book.labelled(outcome.order))
            case.changed = time.monotonic() if was_live != case.order.live else case.changed
            # An amended order can leave the scope.
            case.hopeless |= case.chosen and not self.frozen and not self._matches(case.order)
            self.unsettled.pop(case, None) if outcome.fills_checked else self.unsettled.setdefault(case)
            if self._shown and self.inside(case):
                book.mark(case.first, _in_progress(case))

    def outcomes(self) -> list[Outcome]:
        """Every target, and whatever else the venue removed."""
        found = []
        for case in self.cases.values():
            if self.inside(case):
                found.append(case.outcome)
            elif any(r.answer.verdict in REMOVED for r in case.tries) or (
                self._surplus and case.order.state is State.CANCELLED
            ):
                order = replace(case.order, detail="OUTSIDE what was confirmed: the venue removed it unasked")
                found.append(case.outcome._replace(order=order, outside=True))
        return found

    def show_last(self, outcomes: Iterable[Outcome]) -> None:
        """Leave the orders that are still live as they were judged, unless another clearing has them in hand."""
        for outcome in outcomes if self._shown else ():
            if outcome.order.live and not outcome.outside:
                self.account.book.mark(outcome.order, outcome.order, last=True)

    def inside(self, case: Case) -> bool:
        return case.chosen or bool(self._sweeps_over(case.order))

    def _sweeps_over(self, order: Order) -> list[Replied]:
        return [reply for call, reply in self.sweeps if call.covers(order)]

    def _covered_by(self, call: Call) -> list[Case]:
        if call.scope is None:
            return [self.cases[order.family, order.id] for order in call.orders]
        return [case for case in self.cases.values() if case.order.live and call.covers(case.order)]

    def _take_sweep(self, call: Call, result: Reply | Exception, rest: Replied, expected: int) -> None:
        family = call.family.name
        self.sweeps.append((call, rest))
        watched = self.account.streaming_since is not None and not self._part.deferred and family in self.listed
        blind = not watched and self._first_listed.get(family, rest.came) > rest.asked
        self.blind |= blind
        if isinstance(result, Reply) and result.count is not None:
            if result.count > expected:
                self.unnamed.add(family)
                self.warnings.append(
                    f"the venue also cancelled {count(result.count - expected, 'order')} that it did not name"
                )
                self._watch_bystanders(family)
        elif blind and (isinstance(result, Exception) or not (result.answers or result.unlisted is Verdict.MISSING)):
            self.unnamed.add(family)

    def _watch_bystanders(self, family: str) -> None:
        """When a venue counts more orders than the scope held, those outside it may have gone too."""
        self._surplus = True
        for key, row in list(self.account.book.rows.items()):
            if key[0] == family and key not in self.cases and (row.ended or self.began) >= self.began:
                case = self._adopt(row.order, chosen=False, since=time.monotonic())
                self._add(case, Seen(row.order, self.began, self.began))

    def _adopt(self, order: Order, *, chosen: bool, since: float) -> Case:
        """It also gets the replies to bulk calls that came after `since`, since those may have taken it."""
        case = self.cases.get((order.family, order.id))
        if case is None:
            case = self.cases[order.family, order.id] = Case(order, chosen)
            self.unjournalled += [case] if chosen else []
            for reply in self._sweeps_over(order):
                if reply.came > since:
                    self._add_reply(case, reply, is_try=reply.answer.verdict is not Verdict.UNKNOWN)
        case.chosen |= chosen
        self._changed[case] = None
        return case

    def _adopt_named(self, call: Call, answer: Answer) -> Case | None:
        """An order that a reply names although the call was not known to reach it."""
        key = (call.family.name, answer.id)
        if key in self.cases or (call.scope is None and answer.verdict not in REMOVED):
            return self.cases.get(key) if call.scope or answer.verdict in REMOVED else None
        markets = (call.scope and call.scope.markets) or ()
        market = answer.market or (markets[0] if len(markets) == 1 else "")
        row = self.account.book.rows.get(key)
        order = row.order if row else answer.order or Order(id=answer.id, family=key[0], market=market, kind="other")
        case = self._adopt(order, chosen=False, since=time.monotonic())
        self.unjournalled += [case] if self.inside(case) else []
        if row:
            self._add_news_since(case, row.order)
        return case

    def _adopt_swept(self, order: Order) -> None:
        row = self.account.book.rows.get(key := (order.family, order.id))
        ended_before = row and row.ended and row.ended < self.began
        if key not in self.cases and self._sweeps_over(order) and not ended_before:
            case = self._adopt(order, chosen=False, since=NEVER)
            if listing := self.listings.get(order.family):
                self._add_absence(case, listing)

    def _add_news_since(self, case: Case, now: Order) -> None:
        """What the book had heard before the case was opened. Its filled size may not be the final one."""
        if now is not case.first or not now.live:
            heard = time.monotonic()
            self._add(case, Seen(Update(id=now.id, family=now.family, filled=now.filled), NEVER, heard))
            end = Update(id=now.id, family=now.family, state=now.state, detail=now.detail, fired=now.fired)
            self._add(case, Seen(end, NEVER, heard))

    def _add_absence(self, case: Case, listing: Listing) -> None:
        order = case.first
        if case.order.live and listing.lacks(case.order):
            self._add(
                case, Seen(Update(id=order.id, family=order.family, state=State.CLOSED), listing.began, listing.ended)
            )

    def _add_reply(self, case: Case, reply: Replied, *, is_try: bool = True) -> None:
        self._add(case, reply)
        case.tries += [reply] if is_try else []
        case.changed = reply.came

    def _add(self, case: Case, evidence: Evidence) -> None:
        case.evidence.append(evidence)
        self._changed[case] = None
        self._wake()


def _in_progress(case: Case) -> Order:
    """While the work goes on, a live order shows as `cancelling` unless a cancel got no answer."""
    order = case.order
    unanswered = any(isinstance(each, Replied) and each.answer.verdict is Verdict.UNKNOWN for each in case.evidence)
    if not order.live or (order.state is State.UNKNOWN and unanswered):
        return order
    noteworthy = case.resists and (len(case.tries) > 1 or order.state is State.OPEN)
    return replace(order, state=State.CANCELLING, detail=order.detail if noteworthy else None)
