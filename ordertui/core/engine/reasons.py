"""Why a job sends, reads, waits or stops. A line of the trace ends with one of these names, in brackets.

Each value is the text that the trace and the progress line show. Names such as `read_lag_seconds` are in
`core/timing.py`. A job can wait for several things at once, and the latest "waits for" line names them all. Its last
lines add up the time by the first reason of each such line.

| Word | Meaning |
|---|---|
| family | Orders that a venue lists and cancels together, such as its stops. The trace gives its name in quotes |
| listing, poll | A read of the open orders. A hold calls its routine ones polls |
| look-up | A read about single orders |
| route | A way to cancel: by id, or by a bulk call for some markets or for the whole account |
| unseen | Before a listing has shown what a bulk call will take |
| final check | The listing that proves an account clear |
"""

from enum import Enum


class WaitReason(Enum):
    """Why a job has not ended yet. Each value completes "waiting for"."""

    CONNECTION = "a connection"
    """The account is not open: its secrets are being read, or the venue has not answered. Nothing can be sent yet."""

    VENUE_PAUSE = "a rate limit to pass"
    """The venue answered a cancel with a 429. The calls in the queue obey its wait, and the deadline grows by it."""

    READ_PAUSE = "a rate limit on reads to pass"
    """The venue answered a read with a 429. Reads obey its wait, and the deadline grows by it. Cancels still leave."""

    RATE_LIMIT = "the rate limit"
    """The venue has refused nothing, but ordertui's own count of its rate limit has no room for the queued calls."""

    READ_RATE_LIMIT = "the rate limit on reads"
    """The same, for reads. With many markets one listing can take several windows, and the final check is another."""

    REPLIES = "replies"
    """Cancels are on their way. The final check has to begin after the last reply, or it would prove nothing."""

    BULK_REPLIES = "replies to the bulk calls"
    """Bulk calls that reach everything have left, and the first listing waits up to `bulk_reply_wait_seconds` for
    their replies. It can then be the final check as well, and other accounts get the rate limit for reads first."""

    RESISTING_ORDERS = "{orders} to go"
    """These orders were still open after a cancel, by a refusal or by a read that may lag. They are sent again
    until the deadline."""

    NEXT_TRY = "the next try"
    """An order's last cancel failed, or has not shown its effect. It is sent again after `retry_pauses_seconds`."""

    LOOK_UP_BEFORE_RETRY = "a look-up, before a refused cancel is sent again"
    """A refusal does not show that the order is still open: it may have filled."""

    CLOSED_ROUTE = "a route that failed to be tried again"
    """A bulk route failed a moment ago. Other routes are used meanwhile, for the orders that are known."""

    LISTING_BEFORE_SWEEP = "a listing, before the bulk calls"
    """A sweep's bulk call could take too much, and only a listing from before it could show that. The wait is at most
    `listing_lead_seconds`, or `listing_lead_without_fills_seconds`. A kill never waits for this."""

    LISTING_AFTER_429 = "a listing, to save what is left of the rate limit"
    """A bulk call got a 429. For `listing_lead_after_429_seconds`, nothing is spent on markets that may be empty."""

    RATIONED_BUDGET = "a listing, to find the markets that hold orders"
    """Sweeping every market unseen would not fit the rate limit. For a moment only the likeliest markets are swept."""

    LISTING = "a listing"
    """The open orders are being fetched, to find the targets or as the final check. If the read has failed, the error
    is shown, and it is tried again after `read_pauses_seconds`."""

    LINKED_ORDERS = "a listing of stops and linked orders"
    """A cancel could take an order that the filter excludes, a kept stop, or the order that such a stop has placed. It
    is not sent until a listing rules that out. Any other job waits briefly at its end, to name what went along."""

    ORDER_ENDS = "word of how orders ended"
    """Cancels were sent, and no event or read has shown yet that those orders have gone."""

    FINAL_SIZES = "the final sizes of orders that have gone"
    """The venue has not said how much of them filled. They are looked up for as long as `read_lag_seconds`."""

    LATE_FILLS = "late fills"
    """An order that no listing showed may have filled just before it could be cancelled. Only the account's fills can
    show that, and they may trail by `read_lag_seconds`, so they are read once more after that time."""

    LATE_ORDERS = "one more listing, for orders that arrived late"
    """The final check has grown old during the other waits, or an order has arrived since an earlier one."""

    UNDECIDED_ORDERS = "word of orders that may be in scope"
    """An event or a fill named an order, but gave too little to test the filter on."""

    SUBSCRIPTION = "the stream"
    """A hold subscribes before it lists, so that no order falls between the two."""

    BATCH = "more orders to share a call"
    """Half of the rate limit is used, so a hold's orders wait for company, for `longest_batch_seconds` at most."""

    HOLDING = "the end of the hold"
    """The hold's time is not up, and the trader has not let go."""


class SendReason(Enum):
    """Why cancels are queued. Each takes the quickest route that is open and stays in scope: see `calls.py`."""

    PLANNED = "they were in the confirmation"
    NAMED = "a cancel names its targets by id"
    RETRY = "the venue answered for them, and they are not known to be gone"
    RETRY_ALONE = "their batches keep failing, so each goes alone"
    LISTED = "a listing showed them in scope"
    EVERY_MARKET = "the open orders are known, and the scope gets a first or a fresh try"
    """A list can lag, so a bulk route also gets the markets that look empty, if that costs no wait. This happens once
    after the first listing, and once after each bulk call that failed and each 429."""
    UNSEEN = "no complete listing is in, so it takes the known orders, and all that an open bulk route reaches"
    RATIONED = "the rate limit is short, so only known orders and the likeliest markets are swept"
    ARRIVED = "they have entered the hold's scope"


class FetchReason(Enum):
    """Why something is read."""

    NOT_OPEN = "the account is not open"
    FIND_TARGETS = "the open orders are not known yet"
    FINAL_CHECK = "only a listing from after the last reply can show that none is left"
    AFTER_FAILURE = "the last try failed"
    FAILED_FAMILIES = "some families could not be listed, and only those are tried again"
    OVERDUE = "cancels are taking long, and new orders may have come"
    LATE_ORDERS = "orders may have arrived since the final check"
    UNLISTED_MARKETS = "the listing is slow, and a market can be swept once the venue says that it exists"
    UNSETTLED_ORDERS = "their ends or their final sizes are not known"
    UNSEEN_FILLS = "a fill may have beaten a cancel unseen"
    CHECK_THE_STREAM = "a stream can fail without a word"
    NO_STREAM = "the venue streams no such orders, or its stream is down or has missed one"
    NEW_SUBSCRIPTION = "orders from before the subscription bring no event"
    THIN_EVENT = "an event said too little"
    BEFORE_CANCEL = "a cancel might take an order that has to stay"
    OUTSIDE_THE_SCOPE = "they may go with the targets, or are stops that may fire"


class StopCause(Enum):
    """Why a job sends nothing more. Each value is shown beside the orders that it left unsent."""

    ASKED = "stopped"
    OUT_OF_TIME = "out of time"
    READ_ONLY = "the account is read-only"
    NOT_CONFIRMED = "it was not in the confirmation"
    CRASHED = "it was cut short"


class FinishReason(Enum):
    SETTLED = "there is nothing more to send or to read"
    DEADLINE = "the deadline has come"


class NotHeldCause(Enum):
    """Why an order has stayed on the book during a hold. Each value completes "NOT HELD on NAME:"."""

    UNREADABLE = "its open orders cannot be read"
    UNDECIDED = "an order cannot be tested against the filter"
    UNCHECKED = "the stops and linked orders that a cancel must spare are not read yet"
    VENUE_PAUSE = "the venue has asked for a wait"
    RATE_LIMIT = "orders are placed faster than the rate limit allows cancels"
    CANCELS_FAIL = "cancels are not working"
    NO_REPLY = "the venue is slow to answer cancels"
    JOB_FAILED = "an error has ended the work there"
    FOUND_LATE = "an order was found late, since no event told of it in time"
