"""The start of a client id, which is what a bot's orders have in common."""

import re

NO_PREFIX = ""
_PREFIX = re.compile(
    r"0x[0-9a-f]{4}"  # hex, as on Hyperliquid
    r"|[0-9]{4}|(?=[0-9a-f]{8})[0-9a-f]{4}"  # a number, or a UUID
    r"|[^-_:./#|*]{1,12}[-_:./#|]"  # up to the first separator
    r"|[a-z]{2,12}"  # a word
    r"|[^*]{1,4}"  # anything else but a star, which a filter would take for a wildcard
)


def prefix_of(client_id: str | None) -> str:
    """The prefix in lower case, as `client:` matches: `grid-` for `grid-1a2b`."""
    if not client_id:
        return NO_PREFIX
    found = _PREFIX.match(client_id.lower())
    return found[0] if found else "*"
