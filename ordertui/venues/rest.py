"""What the venues' REST clients share: statuses, query strings, and a safe name for an API key."""

import hashlib
from collections.abc import Mapping
from urllib.parse import urlencode

# Hex digits. They only have to tell one trader's keys apart.
_FINGERPRINT_LENGTH = 8


def is_success(status: int) -> bool:
    """Return whether an HTTP status reports success."""
    return status < 300


def with_query(path: str, query: Mapping[str, object]) -> str:
    """Add a query string to a path, leaving out the parameters that are None."""
    given = {name: value for name, value in query.items() if value is not None}
    if not given:
        return path
    return f"{path}?{urlencode(given)}"


def key_fingerprint(api_key: str) -> str:
    """Return a short name for an API key that is safe to show."""
    return hashlib.sha256(api_key.encode()).hexdigest()[:_FINGERPRINT_LENGTH]
