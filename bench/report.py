"""The results table, printed as Markdown, and the statistics that go into it."""

import math

# Memory counts as flat if the second half of a run adds at most this share.
FLAT_GROWTH = 0.05


def percentile(samples, share):
    """The smallest sample that is at least as large as this share of the samples."""
    rank = math.ceil(share * len(samples))
    return sorted(samples)[rank - 1]


def median(samples):
    return percentile(samples, 0.5)


def p99(samples):
    return percentile(samples, 0.99)


def _milliseconds(seconds):
    if seconds < 0.01:
        decimals = 2
    elif seconds < 0.1:
        decimals = 1
    else:
        decimals = 0
    return f"{seconds * 1000:,.{decimals}f} ms"


def _verdict(met):
    if met is None:
        return ""
    return "yes" if met else "**no**"


def header():
    print("| Work | ordertui | Beside | Ratio | Target | Met |")
    print("|---|---|---|---|---|---|")


def row(work, ours, beside="", ratio="", target="", met=None):
    """Print one row. `met` is None for a figure that has no target."""
    print(f"| {work} | {ours} | {beside} | {ratio} | {target} | {_verdict(met)} |", flush=True)


def at_most(work, seconds, baseline_seconds, baseline_name, target):
    """Print a time that should be at most `target` times the baseline's."""
    ratio = seconds / baseline_seconds
    row(
        work,
        _milliseconds(seconds),
        beside=f"{_milliseconds(baseline_seconds)} {baseline_name}",
        ratio=f"{ratio:.2f}x",
        target=f"at most {target}x",
        met=ratio <= target,
    )


def faster(work, seconds, baseline_seconds, baseline_name, target):
    """Print a time that should be at least `target` times shorter than the baseline's."""
    ratio = baseline_seconds / seconds
    row(
        work,
        _milliseconds(seconds),
        beside=f"{_milliseconds(baseline_seconds)} {baseline_name}",
        ratio=f"{ratio:.0f}x faster",
        target=f"at least {target}x",
        met=ratio >= target,
    )


def flat(work, readings):
    """Print readings of memory, in bytes, that should level off."""
    megabytes = ", ".join(f"{reading / 1e6:.0f}" for reading in readings)
    halfway = readings[len(readings) // 2 - 1]
    row(
        work,
        f"{megabytes} MB",
        target=f"flat ({FLAT_GROWTH:.0%} over the second half)",
        met=readings[-1] <= halfway * (1 + FLAT_GROWTH),
    )
