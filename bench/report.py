"""Rows of the results table."""

import math


def percentile(samples, share):
    return sorted(samples)[math.ceil(share * len(samples)) - 1]


def median(samples):
    return percentile(samples, 0.5)


def p99(samples):
    return percentile(samples, 0.99)


def _ms(seconds):
    return f"{seconds * 1000:,.{2 if seconds < 0.01 else 1 if seconds < 0.1 else 0}f} ms"


def row(work, ours, beside="", ratio="", target="", met=None):
    verdict = "" if met is None else "yes" if met else "**no**"
    print(f"| {work} | {ours} | {beside} | {ratio} | {target} | {verdict} |", flush=True)


def at_most(work, ours, theirs, name, target):
    row(
        work, _ms(ours), f"{_ms(theirs)} {name}", f"{ours / theirs:.2f}x", f"at most {target}x", ours / theirs <= target
    )


def faster(work, ours, theirs, name, target):
    row(
        work,
        _ms(ours),
        f"{_ms(theirs)} {name}",
        f"{theirs / ours:.0f}x faster",
        f"at least {target}x",
        theirs / ours >= target,
    )


def flat(work, readings):
    shown = ", ".join(f"{reading / 1e6:.0f}" for reading in readings)
    is_flat = readings[-1] <= readings[len(readings) // 2 - 1] * 1.05
    row(work, f"{shown} MB", target="flat (5% over the second half)", met=is_flat)
