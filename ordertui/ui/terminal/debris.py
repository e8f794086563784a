"""Keeps the characters of a broken escape sequence from acting as keys."""

from textual.events import Key
from textual.message import Message

# Textual replays a sequence that it cannot read as keys, of which the first is one of these. "^" stands for Escape.
_OPENING_CHARACTERS = ("[", "]", "^")


class DebrisFilter:
    """A filter that lets through only the first key of a replayed sequence, which is enough to close a confirmation.

    The rest would reach the dashboard, where "?" opens the help and "x" begins a cancel.
    """

    def __init__(self) -> None:
        self._replayed_before = 0.0

    def is_debris(self, key: Key) -> bool:
        """Judge each key as the parser hands it over.

        The parser makes all the keys of a replay before it hands over the first. It makes a typed key only after it
        has handed over the one before, however fast they came.
        """
        if key.time < self._replayed_before:
            return True
        if key.character in _OPENING_CHARACTERS:
            # A new message has the present time, on the clock that Textual stamps keys with.
            self._replayed_before = Message().time
        return False
