"""The start of a client id, which is what a bot's orders have in common."""

import re

NO_PREFIX = ""
_PREFIX = re.compile(
    r"0x[0-9a-f]{4}"  # hex, as on Hyperliquid
    r"|[0-9]{4}|(?=[0-9a-f]{8})[0-9a-f]{4}"  # a number, or a UUID
    r"|[^-_:./#|*]{1,12}[-_:./#|]"
    r"|[a-z]{2,12}"
    r"|[^*]{1,4}"
)


def prefix_of(client_id: str | None) -> str:
    """In lower case, as `client:` matches: `grid-` for `grid-1a2b`."""
    if not client_id:
        return NO_PREFIX
    return found[0] if (found := _PREFIX.match(client_id.lower())) else "*"
