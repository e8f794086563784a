"""Subaccounts that an account's venue knows of, whether or not the config has them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Subaccount(NamedTuple):
    """A subaccount, whose orders ordertui reaches only through an account of its own in the config."""

    name: str
    id: str
    """The value by which an account's settings name it."""
    settings: Mapping[str, str]
    """What such an account needs, besides a key."""


class HasSubaccounts(ABC):
    """A built-in adapter that can name the subaccounts of its login."""

    @abstractmethod
    async def subaccounts(self) -> Sequence[Subaccount]:
        """Every subaccount, this account too if it is one. Raises `VenueError` if they cannot be read."""
