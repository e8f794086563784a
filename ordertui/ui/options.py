"""How one run of the dashboard looks and behaves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ordertui.core.orders.filter import Filter
from ordertui.settings.themes import DEFAULT
from ordertui.ui.actions import Keymap


@dataclass(frozen=True)
class Options:
    keymap: Keymap = field(default_factory=lambda: Keymap({}, Path()))
    filter: Filter = field(default_factory=Filter)
    named_filters: Mapping[str, str] = field(default_factory=dict)
    theme: str = DEFAULT
    theme_folder: Path | None = None
    ascii_only: bool = False
    low_bandwidth: bool = False
    demo: bool = False
    demo_commands: Mapping[str, Callable[[], str]] = field(default_factory=dict)
