"""What is left of an escape sequence that Textual cannot read."""

import time

import pytest
from textual._xterm_parser import XTermParser

from ordertui.ui.terminal.debris import DebrisFilter


def keys_that_act(*bursts, monkeypatch):
    """Pass input through Textual's parser and the filter, with a long silence after each burst."""
    parser = XTermParser()
    debris_filter = DebrisFilter()
    acting = []

    def take(keys):
        for key in keys:
            if not debris_filter.is_debris(key):
                acting.append(key.character or key.key)

    for burst in bursts:
        take(parser.feed(burst))
        with monkeypatch.context() as later:
            later.setattr("textual._parser.get_time", lambda: time.monotonic() + 10**9)
            take(parser.tick())
    return acting


@pytest.mark.parametrize(
    ("bursts", "acting"),
    [
        (["\x1b[?2026;2$", "yq"], ["[", "y", "q"]),
        (["\x1b[?20\x1b[A"], ["^", "up"]),
        (["\x1b]11;rgb:0/0/0\x07"], ["]"]),
    ],
)
def test_only_the_first_key_of_a_broken_sequence_acts(bursts, acting, monkeypatch):
    assert keys_that_act(*bursts, monkeypatch=monkeypatch) == acting


def test_brackets_that_are_typed_in_one_burst_lose_nothing(monkeypatch):
    assert keys_that_act("[ab]^c", monkeypatch=monkeypatch) == list("[ab]^c")
