"""Every timing of the cancel engine, each with its unit in its name and the reason for its value."""

import math
from dataclasses import dataclass

NEVER = -math.inf
"""The time of something that has not happened. It is earlier than every real time."""


@dataclass(frozen=True)
class Timing:
    """The engine's waits, pauses and limits. The policy is given one of these, and holds no numbers of its own."""

    # What is assumed of a venue.

    read_lag_seconds: float = 5.0
    """How far a list, a look-up or a history may trail the matching engine. No venue promises a figure."""
    cancel_effect_seconds: float = 1.0
    """How long a cancel that may have worked is given to show it, before it is sent again."""
    event_grace_seconds: float = 0.2
    """How long after a cancel's reply its event may still come. This costs time, and saves the rate limit a look-up."""
    early_fill_slack_seconds: float = 0.1
    """The venue's clock is known only so well, so a fill dated this long before the job began still counts."""
    late_fill_slack_seconds: float = 0.25
    """The same, for a fill dated just after the last cancel was answered."""

    recent_firing_seconds: float = 60.0
    """A closing order from this long before ordertui began, with no word of what placed it, may be a stop's."""

    # The deadline.

    deadline_seconds: float = 30.0
    """How long a job keeps trying without `--timeout`. It outlasts a short outage and HTX's settlement."""
    queue_allowance: float = 1.5
    """The deadline grows by this many times the queue of cancels, which leaves time for retries and the final check."""
    most_short_waits_seconds: float = 35.0
    """The most that short 429 waits add to the deadline. With the 30 s, that outlasts a rate window of one minute."""
    listings_that_stretch_the_deadline: int = 3
    """The deadline grows by what so many listings wait for a rate limit: the first, the final check and one more."""
    most_listing_queue_seconds: float = 900.0
    """The most that this adds. Beside a bot that leaves a tenth, listing ten Nado subaccounts once takes 500 s."""
    last_read_seconds: float = 1.0
    """The end of the deadline is kept for reading, so that a result does not end on a cancel in flight."""
    last_read_share: float = 0.2
    """Of a short `--timeout`, no more than this share is kept for that."""
    after_stop_seconds: float = 3.0
    """After Ctrl-C, replies and one last read get this long."""

    # Sending.

    retry_pauses_seconds: tuple[float, ...] = (0.05, 0.25, 0.5, 1.0, 2.0)
    """The pause after an order's first try, its second, and so on. Most faults pass at once, and the rest take long."""
    look_up_before_retry_seconds: float = 3.0
    """A refused order is looked up before it is sent again, but a look-up that hangs holds it up for only this long."""
    tries_for_a_dormant_stop: int = 3
    """HTX refuses to cancel a stop while its entry is open. After so many tries, a refusal is taken as final."""
    tries_before_going_alone: int = 3
    """Some venues fail a whole batch for one missing id. After so many tries, such an order gets a call of its own."""
    first_route_pause_seconds: float = 0.5
    """A bulk route that failed is closed for this long, plus the time for which it has been failing."""
    longest_route_pause_seconds: float = 2.0
    """The most that a route is closed for, beyond a wait that the venue asked for."""
    rate_limit_blame_seconds: float = 2.5
    """A 429 is at first blamed on the whole budget. A route that still gets them after this long is blamed itself."""
    slow_by_id_seconds: float = 3.0
    """If cancels by id would wait this long, a job that spares orders sweeps the markets that hold none to spare."""
    safe_market_listing_seconds: float = 3.0
    """The greatest age of the listings on which it does so. An order that is placed after them is not spared."""
    whole_listing_lead_seconds: float = 1.5
    """How long its cancels by id wait for the rest of a listing. They would spend the budget that bulk calls need."""
    listing_lead_seconds: float = 0.3
    """How long a sweep waits for its listing. Only a listing from before a bulk call can show that it took too much."""
    listing_lead_without_fills_seconds: float = 1.5
    """The same, where fills cannot be read afterwards, so that only this listing can tell what beat the cancel."""
    listing_lead_after_429_seconds: float = 0.6
    """How long any job's bulk calls wait for the first listing after a 429.

    What a bot has left of the budget is too little to spend on markets that may be empty. Once it is spent, the orders
    wait for the next window, which on Nado is 10 s away.
    """
    rationing_round_trips: int = 3
    """A short budget is rationed for `listing_lead_seconds` and so many round trips, which is what a listing takes."""

    # Reading.

    read_pauses_seconds: tuple[float, ...] = (0.0, 0.0, 0.05, 0.15, 0.3, 0.5, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0)
    """The least time between the starts of a read's tries. It grows, to leave the bots their reads."""
    failed_family_share: float = 0.15
    """The share of a rate limit that goes to the families that keep failing, while the others can be listed."""
    failed_family_pause_growth: float = 10.0
    """At first the pause is this many times the age of the failure, which allows two or three quick tries."""
    failed_family_pause_seconds: float = 7.0
    """However dear those are, they are tried this often, so that a job notices the end of an outage."""
    healthy_family_share: float = 0.1
    """The share that meanwhile goes to listing every family, which finds new orders. The two make a quarter."""
    last_whole_listing_seconds: float = 5.0
    """However dear that is, it is done this long before the last cancel may leave, which allows for a slow listing."""
    slow_read_seconds: float = 3.0
    """The pace of reads while cancels are queued or resisted, and how long one that hangs may hold up another."""
    bulk_reply_wait_seconds: float = 0.5
    """How long the first listing waits for the replies to bulk calls that reach everything.

    A listing from before those replies could not be the final check, and it would take reads from other accounts on
    the same limit. Nado's allows two listings in 10 s. Of three subaccounts, one is swept unseen and two need a listing
    to find their orders, so without this wait the orders of one stay for 10 s.
    """
    final_check_priority_seconds: float = 1.0
    """After the last reply, look-ups wait this long for the final check, so that it gets the rate limit first.

    On HTX, CLEAR would otherwise wait for another window of 3 s.
    """
    slow_listing_seconds: float = 0.2
    """If a listing takes longer, the venue is asked whether the filter's markets exist, so that they can be swept."""
    stale_check_seconds: float = 1.0
    """A final check that is older than this when the job would end is made once more."""
    quiet_seconds: float = 2.0
    """After an order has arrived late, the book has to stay clear for this long. A bot rarely pauses for longer."""
    late_arrivals_that_mean_quoting: int = 2
    """One late order may have been on its way already. So many checks that each find one mean that a bot is running."""
    waves_that_mean_quoting: int = 3
    """A job that ends unverified blames a bot if so many of its listings, after the first, showed new orders."""

    # Ids that `cancel --id` names and no listing shows.

    id_search_pause_seconds: float = 1.0
    """The pause between listings while such an id may just be too new to be listed."""
    id_look_up_seconds: float = 10.0
    """The most that one round of asking about them may take."""
    id_fills_seconds: float = 3600.0
    """How far back their fills are searched. A longer search would take many pages on a busy account."""

    # Holds.

    second_thoughts_seconds: float = 1.0
    """Ctrl-C this soon, and before the first sweep is done, stops a hold outright. Later it lets go, with a sweep."""
    not_held_seconds: float = 3.0
    """A hold says NOT HELD once an order has stayed this long. That allows for a slow link and a retry or two."""
    not_held_shown_seconds: float = 5.0
    """It goes on saying so for this long, so that a lapse which ends at once is still seen."""
    subscription_wait_seconds: float = 1.0
    """After a bulk sweep, the first listing waits this long for the stream, or a second listing would be needed.

    On Nado, the two would use up a window of 10 s, in which no new order could be read.
    """
    stream_check_seconds: float = 2.0
    """The least time between listings that check a trusted stream. A socket can answer pings and deliver nothing."""
    stream_check_share: float = 0.25
    """The share of a rate limit that those listings may take."""
    poll_seconds: float = 1.0
    """The least time between listings where there is no stream to trust."""
    poll_share: float = 0.5
    """The share of a rate limit that listings may take when they are the only way to learn of an order."""
    follow_up_seconds: float = 0.2
    """The least time between reads for an order that an event named and a lagging list does not show yet."""
    missed_event_seconds: float = 1.0
    """A stream has missed an order if its event has not come this long after a listing showed the order."""
    hold_look_up_seconds: float = 0.5
    """The least time between a hold's look-ups, so that one read serves many orders."""
    hold_look_up_share: float = 0.25
    """The share of a rate limit that they may take."""
    hold_fills_seconds: float = 5.0
    """The least time between a hold's reads of the account's fills."""
    hold_fills_share: float = 0.1
    """The share of a rate limit that they may take. No cancel depends on them, and the last read catches up."""
    hold_survey_share: float = 0.1
    """The share that may go to following stops outside the scope. They change seldom, and no cancel waits for this."""
    hold_retry_seconds: float = 5.0
    """A hold tries again after a refusal that looks final, since the key may have been replaced."""
    hold_cancel_share: float = 0.5
    """Under load, orders wait to share a call, so that cancels take about this share of the rate limit."""
    longest_batch_seconds: float = 1.0
    """The most that an order waits for that."""
    long_queue_seconds: float = 0.5
    """A queue of cancels that is longer than this is put down to the rate limit."""
    hold_end_slack_seconds: float = 0.5
    """An order dated this soon after a hold's end may have been placed before it, by a clock that is slightly off."""
    retire_every_seconds: float = 1.0
    """How often a hold writes out its settled orders, and forgets them."""
    longest_settling_seconds: float = 30.0
    """An order that has ended is written out after this long at the latest, with its fills unchecked if need be."""
    hold_review_seconds: float = 0.5
    """How often a hold looks at the clock, and at orders that may have aged or drifted into its scope."""
    typo_check_seconds: float = 2.0
    """How often a hold checks its filter against the orders that have arrived."""
    hold_record_seconds: float = 2.0
    """The least time between a hold's records in the journal, which a supervisor's dashboard follows."""
    hold_heartbeat_seconds: float = 20.0
    """The most time between them. A reader takes a long silence for a crash."""

    # The runner.

    idle_round_seconds: float = 0.25
    """With no event and nothing due, the policy is still asked this often, since rate budgets refill unannounced."""
    long_round_seconds: float = 0.1
    """A round over a huge book that takes longer is followed by a rest, which leaves time for replies and keys."""


TIMING = Timing()


def pause_after(tries: int, pauses: tuple[float, ...]) -> float:
    """The pause at this place in a schedule. The last one repeats."""
    return pauses[min(tries, len(pauses) - 1)]
