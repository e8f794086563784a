"""Every action of the dashboard and its keys. The footer, help screen and palette are built from this."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from textual.events import Key
from textual.keys import Keys

from ordertui.core.text import did_you_mean
from ordertui.settings.config import ConfigError


class Action(NamedTuple):
    name: str
    keys: str
    help: str


SECTIONS = {
    "Cancel": (
        Action("cancel", "x", "Cancel the marked orders, or the cursor's"),
        Action("sweep", "X", "Sweep whatever matches the filter"),
        Action("kill", "!", "Kill: sweep every account"),
        Action("stop", "ctrl+c", "Stop sending; quit if idle"),
        Action("results", "r", "Results of the latest cancel"),
    ),
    "Choose": (
        Action("mark", "space", "Mark or unmark"),
        Action("mark_range", "v", "Start or end a range of marks"),
        Action("mark_all", "a", "Mark all that are shown"),
        Action("unmark_all", "u", "Unmark all"),
        Action("filter", "/", "Edit the filter"),
        Action("named_filter", "f", "Pick a named filter"),
        Action("same_market", "m", "Only the cursor's market"),
        Action("same_side", "s", "Only the cursor's side"),
        Action("same_outcome", "o", "Only the cursor's outcome or offset"),
        Action("back", "escape", "Dismiss, close, unmark, then unfilter"),
    ),
    "Move": (
        Action("up", "up,k", "Up"),
        Action("down", "down,j", "Down"),
        Action("page_up", "pageup,ctrl+u", "Page up"),
        Action("page_down", "pagedown,ctrl+d", "Page down"),
        Action("top", "home,g", "First row"),
        Action("bottom", "end,G", "Last row"),
        Action("switch_pane", "tab", "Between the table and the markets"),
    ),
    "View": (
        Action("details", "enter", "Details of the order"),
        Action("copy_id", "c", "Copy the order's id"),
        Action("sort_next", ">", "Sort by the next column"),
        Action("sort_previous", "<", "Sort by the previous column"),
        Action("sort_reverse", "i", "Reverse the sort"),
        Action("panel", "p", "Show or hide the markets"),
        Action("activity", "l", "All recent activity"),
        Action("history", "h", "History of interventions"),
        Action("theme", "t", "Next theme"),
        Action("refresh", "R,ctrl+l", "List again and redraw"),
        Action("palette", ":,ctrl+p", "Command palette"),
        Action("help", "?", "Help"),
        Action("quit", "q", "Quit"),
    ),
}
ACTIONS = {action.name: action for section in SECTIONS.values() for action in section}

_NAMED_KEYS = {key.value for key in Keys} | {"space"}


class Keymap:
    def __init__(self, chosen: Mapping[str, str], path: Path) -> None:
        """A key that the config gives to one action is taken from any action that had it by default."""
        self._actions = {key: action.name for action in ACTIONS.values() for key in action.keys.split(",")}
        self._actions = {key: name for key, name in self._actions.items() if name not in chosen}
        taken: dict[str, str] = {}
        for name, keys in chosen.items():
            if name not in ACTIONS:
                hint = did_you_mean(name, ACTIONS) or f" Actions are {', '.join(ACTIONS)}."
                raise ConfigError(path, f"keys.{name}", f"is not an action.{hint}")
            for written in [keys] if keys == "," else keys.split(","):
                key = written.strip() if len(written.strip()) == 1 else written.strip().lower()
                if len(key) != 1 and key not in _NAMED_KEYS:
                    problem = f"has '{key}', which is not a key. Write a character, or a name such as ctrl+k or f2"
                    raise ConfigError(path, f"keys.{name}", problem)
                if taken.setdefault(key, name) != name:
                    raise ConfigError(path, f"keys.{name}", f"has '{key}', and so does keys.{taken[key]}. Change one")
        self._actions |= taken

    def action(self, event: Key) -> str | None:
        typed = event.character if event.is_printable and "+" not in event.key.removeprefix("shift+") else None
        return self._actions.get(typed or "") or self._actions.get(event.key)

    def keys(self, name: str) -> list[str]:
        return [key.replace("escape", "esc") for key, action in self._actions.items() if action == name]

    def key(self, name: str) -> str:
        return next(iter(self.keys(name)), "(no key)")
