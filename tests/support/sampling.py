"""Chooses the venues on which `make test` runs a test that is written for many, so that CI stays short."""

import zlib
from collections import defaultdict

# A test that names fewer venues than this has chosen them with care, and runs on all of them.
FEWEST_VENUES_SAMPLED = 4


def _venue_of(item):
    callspec = getattr(item, "callspec", None)
    venue = callspec.params.get("venue") if callspec else None
    return venue if isinstance(venue, str) else None


def _test_of(item):
    return item.nodeid.partition("[")[0]


def left_out(items):
    """The cases on every second venue of each such test. The test's name decides which half that is."""
    venues_by_test = defaultdict(set)
    for item in items:
        if venue := _venue_of(item):
            venues_by_test[_test_of(item)].add(venue)

    cases = []
    for item in items:
        test = _test_of(item)
        venue = _venue_of(item)
        venues = sorted(venues_by_test[test])
        if venue is None or len(venues) < FEWEST_VENUES_SAMPLED:
            continue
        position = venues.index(venue) + zlib.crc32(test.encode())
        if position % 2:
            cases.append(item)
    return cases
