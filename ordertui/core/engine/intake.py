"""Files listings, replies and fills as evidence, and opens cases for the orders that they bring to light."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Answer, Call, Reply, Verdict
from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.case import Case
from ordertui.core.engine.ledger import Ledger
from ordertui.core.engine.outcome import LAG, NEVER, REMOVED, CancelReport, FillReport, StatusReport
from ordertui.core.errors import RateLimited, Refused, explain, is_final
from ordertui.core.orders.order import EXACT, Fill, Order, State, Update
from ordertui.core.text import one_line


def take_absences(ledger: Ledger, listing: OpenOrdersSnapshot, cases: Iterable[Case]) -> None:
    """The rows of a listing reach their cases through the book. What it lacks is filed here."""
    for case in cases:
        if case.order.live and listing.lacks(case.order):
            gone = Update(id=case.first.id, family=listing.family, state=State.CLOSED)
            ledger.add(case, StatusReport(gone, listing.began, listing.ended))


def take_page(ledger: Ledger, listing: OpenOrdersSnapshot, orders: Iterable[Order]) -> None:
    """Make a target of each order in scope."""
    order_cache, now = ledger.account.order_cache, time.monotonic()
    for order in orders:
        row, case = order_cache.rows.get(key := (order.family, order.id)), ledger.cases.get(key)
        if (case and case.chosen) or (row and row.ended and row.ended > listing.began):
            continue
        if ledger.selects(row.order if row and row.ended is None else order_cache.labelled(order)):
            case = case or ledger.adopt(order, listing.began)
            case.chosen = case.inside = True
            ledger.unjournalled.append(case)
            ledger.add(case, StatusReport(order, listing.began if order.id in listing.orders else NEVER, now))


def take_listing(ledger: Ledger, listing: OpenOrdersSnapshot) -> list[Case]:
    """Returns the orders in scope that it shows."""
    family = listing.family
    ledger.listings[family] = [*ledger.listings.get(family, [])[:1], listing]
    (ledger.listed.discard if listing.failure else ledger.listed.add)(family)
    take_absences(ledger, listing, ledger.unsettled)
    # The stream may know of orders that a lagging list does not.
    take_page(
        ledger, listing, [*listing.orders.values(), *(row.order for row in ledger.account.order_cache.live(family))]
    )
    return [case for name in listing.orders if (case := ledger.cases.get((family, name))) and case.inside]


def take_reply(ledger: Ledger, call: Call, result: Reply | Exception, asked: float, came: float) -> None:
    if isinstance(result, Exception):
        rest = Answer("", Verdict.REFUSED if isinstance(result, Refused) else Verdict.UNKNOWN, explain(result))
    elif call.scope:
        rest = Answer("", Verdict.MISSING, "the sweep missed it")
    else:
        rest = Answer("", result.unlisted, result.reason)
    if call.scope:
        reached = [c for c in ledger.cases.values() if (c.order.live or c.changed >= asked) and call.covers(c.order)]
    else:
        reached = [ledger.cases[order.family, order.id] for order in call.orders]
    if not isinstance(result, Refused):
        ledger.answered = came
        if call.scope:
            _take_sweep(ledger, call, result, CancelReport(rest, asked, came), len(reached))

    unanswered = {case.first.id: case for case in reached}
    for each in result.answers if isinstance(result, Reply) else ():
        if case := unanswered.pop(each.id, None) or _case_named(ledger, call, each):
            answer = Answer(each.id, each.verdict, each.reason and one_line(each.reason), order=each.order)
            ledger.add(case, CancelReport(answer, asked, came))
    route_failed = isinstance(result, RateLimited) or (call.scope is not None and isinstance(result, Exception))
    for case in unanswered.values():
        ledger.add(case, CancelReport(rest, asked, came), is_try=not route_failed)
        case.hopeless |= not route_failed and is_final(result)
    ledger.news.set()


def take_recent(ledger: Ledger, fills: Iterable[Fill] | None, cancelled: Iterable[Order], asked: float) -> None:
    """What the venue has on record since the work began."""
    traded: defaultdict[Key, Decimal] = defaultdict(Decimal)
    for fill in fills or ():
        traded[fill.family, fill.order_id] = EXACT.add(traded[fill.family, fill.order_id], fill.size)
        blank = Order(id=fill.order_id, family=fill.family, market=fill.market, side=fill.side, kind="other")
        _adopt_if_swept(ledger, blank)
    for key, case in ledger.cases.items() if fills is not None else ():
        if key in traded or (case in ledger.unsettled and not case.order.live and asked >= case.changed + LAG):
            ledger.add(case, FillReport(traded[key]))
    for order in cancelled:
        _adopt_if_swept(ledger, order)
        ledger.see(order, asked)


def _take_sweep(ledger: Ledger, call: Call, result: Reply | Exception, rest: CancelReport, expected: int) -> None:
    family, order_cache = call.family.name, ledger.account.order_cache
    ledger.sweeps.append((call, rest))
    watched = ledger.account.streaming_since is not None and ledger.planned and family in ledger.listed
    listed_first = any(not each.failure and each.ended <= rest.asked for each in ledger.listings.get(family, ()))
    swept_before = any(earlier.family is call.family and each.came <= rest.asked for earlier, each in ledger.sweeps)
    blind = not (watched or listed_first or (swept_before and family in ledger.listed))
    ledger.blind |= blind
    if isinstance(result, Exception) or result.count is None:
        names_all = isinstance(result, Reply) and (result.answers or result.unlisted is Verdict.MISSING)
        ledger.unnamed |= {family} if blind and not names_all else set()
    elif result.count > expected:
        ledger.unnamed.add(family)
        ledger.surplus += result.count - expected
        # Orders outside the scope may be among them, so each is watched.
        for key, row in list(order_cache.rows.items()):
            if key[0] == family and key not in ledger.cases and (row.ended or math.inf) >= ledger.began:
                ledger.add(
                    ledger.adopt(row.order, time.monotonic()), StatusReport(row.order, ledger.began, ledger.began)
                )


def _case_named(ledger: Ledger, call: Call, answer: Answer) -> Case | None:
    """For an order that a reply names although the call was not known to reach it."""
    key, markets = (call.family.name, answer.id), (call.scope and call.scope.markets) or ()
    if call.scope is None and answer.verdict not in REMOVED:
        return None
    if key in ledger.cases:
        return ledger.cases[key]
    row = ledger.account.order_cache.rows.get(key)
    market = answer.market or (markets[0] if len(markets) == 1 else "")
    blank = Order(id=answer.id, family=call.family.name, market=market, kind="other")
    case = ledger.adopt(row.order if row else answer.order or blank, time.monotonic())
    ledger.unjournalled += [case] if case.inside else []
    if row:
        ledger.add_what_the_book_heard(case, row)
    return case


def _adopt_if_swept(ledger: Ledger, order: Order) -> None:
    row = ledger.account.order_cache.rows.get(key := (order.family, order.id))
    ended_before = row and row.ended and row.ended < ledger.began
    if key not in ledger.cases and ledger.sweeps_over(order) and not ended_before:
        case = ledger.adopt(order, NEVER)
        for listing in ledger.listings.get(order.family, [])[-1:]:
            take_absences(ledger, listing, [case])
