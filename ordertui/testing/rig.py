"""The venue's side of a contract test."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pytest


class Rig(ABC):
    """Controls a stand-in venue that starts with no orders, and tells the truth about it."""

    config: Path
    """A config file that holds `account`, pointed at the stand-in."""
    account: str
    markets: Sequence[str]
    """At least two, spelt as the adapter spells them."""
    kinds: Sequence[str] = ("limit",)

    @abstractmethod
    def place(self, market: str, side: str, kind: str) -> str:
        """Add an order, large enough to be filled in part, and return its id."""

    @abstractmethod
    def fill(self, order_id: str, size: str | None = None) -> None:
        """Fill this much, or all that is left."""

    @abstractmethod
    def cancel(self, order_id: str) -> None:
        """Cancel as another program would."""

    @abstractmethod
    def orders(self) -> Sequence[Mapping[str, Any]]:
        """Every order, finished ones too: `id`, `market`, `side`, `kind`, `state`, `price`, `size`, `filled`."""

    def inject(self, fault: str, **options: Any) -> None:
        """Start a fault, named as in docs/reference/simulator.md. Only `FaultContract` needs this."""
        pytest.skip(f"this rig cannot inject {fault}")

    def clear_faults(self) -> None:
        return

    async def disconnect(self) -> None:
        pytest.skip("this rig cannot drop its sockets")

    def open_ids(self) -> set[str]:
        return {order["id"] for order in self.orders() if order["state"] == "open"}

    def place_many(self, number: int, kinds: Sequence[str] = ("limit",)) -> list[str]:
        """Place orders over two markets, both sides and the given kinds, and return their ids."""
        ids = []
        for index in range(number):
            # Each run of four orders has one kind, and covers both markets on both sides.
            market = self.markets[index % 2]
            side = ("buy", "sell")[index // 2 % 2]
            kind = kinds[index // 4 % len(kinds)]
            ids.append(self.place(market, side, kind))
        return ids
