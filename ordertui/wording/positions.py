"""Positions in words: what a plan would expose, and what is still held after it."""

from collections.abc import Mapping, Sequence
from decimal import Context, Decimal

from ordertui.core.orders.order import ISOLATED
from ordertui.core.orders.position import Position, Protection
from ordertui.core.planning.plan import Plan
from ordertui.core.planning.protection import Loss, ProtectionAtStake, RemainingPositions
from ordertui.core.text import count, plain, some
from ordertui.wording.orders import brief_dollars, exact

_SIX_DIGITS = Context(prec=6)
# A distance to liquidation is capped to fit its column, and has a decimal only when it is close.
_LARGEST_PERCENT = 999
_CLOSE_PERCENT = 10
# More names would leave a small screen no room for the cause.
_MOST_ACCOUNTS_NAMED = 6


def position(held: Position) -> str:
    """A position in a phrase, such as "LONG 2.5 BTC-PERP on nado ($241k)"."""
    words = [held.side.upper(), exact(held.size), _what_is_counted(held), held.place]
    phrase = f"{' '.join(word for word in words if word)} on {held.account}"
    details = []
    if held.notional:
        details.append(brief_dollars(held.notional))
    # Cross margin is the usual mode, so naming the other is enough to tell a market's two positions apart.
    if held.margin_mode == ISOLATED:
        details.append(ISOLATED)
    if details:
        phrase += f" ({', '.join(details)})"
    return plain(phrase)


def _what_is_counted(held: Position) -> str:
    """Empty where the size is in the market's own coin."""
    if held.outcome_label:
        return held.outcome_label
    if held.outcome is not None:
        return f"#{held.outcome}"
    return "contracts" if held.unit == "contracts" else ""


def signed_size(size: Decimal | None) -> str:
    if size is None:
        return "not known"
    if not size:
        return "flat"
    side = "LONG" if size > 0 else "SHORT"
    return f"{side} {exact(abs(size))}"


def entry(held: Position) -> str:
    """The entry price. It is an average, so six digits say enough."""
    if not held.entry_price:
        return exact(held.entry_price)
    return exact(_SIX_DIGITS.plus(held.entry_price))


def to_liquidation(held: Position) -> str:
    percent = held.percent_to_liquidation
    if percent is None:
        return ""
    if percent < _CLOSE_PERCENT:
        return f"{percent:.1f}%"
    return f"{min(percent, _LARGEST_PERCENT):.0f}%"


def worth(positions: Sequence[Position]) -> str:
    """What the positions are worth together, such as "worth $241k". A value that is not known is not counted as 0."""
    values = [held.notional for held in positions if held.notional is not None]
    if not values:
        return "value not known"
    total = brief_dollars(sum(values))
    if len(values) < len(positions):
        return f"worth at least {total} (the value of {len(positions) - len(values):,} is not known)"
    return f"worth {total}"


def loss(lost: Loss) -> str:
    """What a plan does to one position's stops. It completes a sentence that `stops_note` begins."""
    still_protected = lost.afterwards.at_least
    stops = f"with stops for only {exact(still_protected)}" if still_protected else "with no stop"
    verb = "may leave" if lost.doubt else "leaves"
    phrase = f"{verb} {position(lost.position)} {stops}"
    if lost.takes_closing_order:
        phrase += ", and cancels the order that a stop has placed to close it"
    if lost.doubt:
        phrase += f" ({lost.doubt})"
    return plain(phrase)


def stops_note(plan: Plan, at_stake: ProtectionAtStake, *, is_checking: bool = False) -> str | None:
    """What a plan does to stops. A line for each `loss` follows it."""
    if plan.request.keep_stops and not at_stake.takes_stops:
        return "Stop and take-profit orders are kept."
    sentences = []
    if plan.stops:
        sentences.append(f"Includes {count(plan.stops, 'stop or take-profit order')}.")
    if is_checking:
        sentences.append("Not known yet which positions lose a stop: checking.")
    elif at_stake.doubts:
        sentences.append(f"{doubt_about_losses(at_stake)}.")

    is_in_doubt = is_checking or bool(at_stake.doubts)
    if at_stake.losses:
        sentences.append("As last read, this:" if is_in_doubt else "This:")
    elif at_stake.takes_stops and not is_in_doubt:
        sentences.append("No position loses its stop.")
    return " ".join(sentences) or None


def doubt_about_losses(at_stake: ProtectionAtStake) -> str:
    return f"Not known which positions lose a stop: {by_account(at_stake.doubts)}"


def by_account(doubts: Mapping[str, str]) -> str:
    """Each doubt once. The accounts are named before any cause, since a narrow screen cuts the causes short."""
    accounts_by_doubt: dict[str, list[str]] = {}
    for name, doubt in doubts.items():
        accounts_by_doubt.setdefault(doubt, []).append(name)
    everywhere = f"on {some(doubts, _MOST_ACCOUNTS_NAMED)}"
    if len(accounts_by_doubt) == 1:
        (shared_doubt,) = accounts_by_doubt
        return plain(f"{everywhere}, {shared_doubt}")
    causes = "; ".join(f"{some(names, _MOST_ACCOUNTS_NAMED)}: {doubt}" for doubt, names in accounts_by_doubt.items())
    return plain(f"{everywhere} ({causes})")


def held_lines(remaining: RemainingPositions) -> list[str]:
    """A phrase for each position, with its stops."""
    lines = []
    for held, protection in remaining.positions:
        if _needs_no_stop(held, protection):
            lines.append(position(held))
            continue
        line = f"{position(held)} {_stops(held, protection)}"
        # A doubt about the whole account gets a sentence of its own.
        if protection.doubt == remaining.doubts.get(held.account):
            remark = stop_remark(protection._replace(doubt=None))
        else:
            remark = stop_remark(protection)
        lines.append(f"{line} ({remark})" if remark else line)
    return lines


def _needs_no_stop(held: Position, protection: Protection) -> bool:
    """Outcome shares have no stops to miss."""
    return held.outcome is not None and protection.size == 0


def _stops(held: Position, protection: Protection) -> str:
    if protection.doubt and protection.at_least:
        return f"with stops for {exact(protection.at_least)} and the rest not known"
    if protection.doubt:
        return "with its stops not known"
    if protection.covers(held):
        return "with stops for all of it"
    if protection.at_least:
        return f"with stops for only {exact(protection.at_least)}"
    return "with no stop"


def stop_remark(protection: Protection) -> str:
    """Why the protected size is not known, and whether a stop has fired. Empty if there is nothing to add."""
    remarks = []
    if protection.doubt:
        remarks.append(protection.doubt)
    if protection.closing_size:
        remarks.append(f"a stop has fired, and its order to close {exact(protection.closing_size)} is still open")
    return plain("; ".join(remarks))


def still_held(remaining: RemainingPositions, most: int = 2) -> str:
    """What is held in the markets that some work touched. Empty if it touched none."""
    sentences = []
    if remaining.positions:
        named = ", ".join(held_lines(remaining)[:most])
        sentences.append(f"Still held: {named}{_about_the_rest(remaining.positions[most:])}.")
    if remaining.doubts:
        subject = "Whether that is all, and up to date," if remaining.positions else "What is held"
        sentences.append(f"{subject} is not known: {by_account(remaining.doubts)}.")
    if not sentences and remaining.asked:
        return "Nothing is held in those markets."
    return " ".join(sentences)


def _about_the_rest(rest: Sequence[tuple[Position, Protection]]) -> str:
    """The positions that are not named, so that the named ones' stops are not taken to speak for theirs."""
    if not rest:
        return ""
    unknown = 0
    short_of_stops = 0
    for held, protection in rest:
        if protection.size is None:
            unknown += 1
        elif not protection.covers(held) and not _needs_no_stop(held, protection):
            short_of_stops += 1
    counts = []
    if short_of_stops:
        counts.append(f"{short_of_stops:,} not fully protected")
    if unknown:
        counts.append(f"{unknown:,} with stops not known")
    words = f", and {count(len(rest), 'more position')}"
    if counts:
        words += f" ({', '.join(counts)})"
    return words
