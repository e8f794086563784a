"""Every action of the dashboard and its keys. The footer, help screen and palette are built from this."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ordertui.core.text import did_you_mean
from ordertui.settings.tables import ConfigError

if TYPE_CHECKING:
    from textual.events import Key


class Action(NamedTuple):
    name: str
    keys: str
    help: str


SECTIONS = {
    "Cancel": (
        Action("cancel", "x", "Cancel the marked orders, or the cursor's"),
        Action("sweep", "X", "Sweep whatever matches the filter"),
        Action("kill", "!", "Kill: sweep every account"),
        Action("hold", "H", "Hold: sweep, then keep the filter clear"),
        Action("let_go", "z", "Let go of a hold"),
        Action("stop", "ctrl+c", "Stop sending or let go; quit if idle"),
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
        Action("switch_pane", "tab", "Between the table and the panes"),
    ),
    "View": (
        Action("positions", "P", "Positions, and their stops"),
        Action("quoting", "w", "Who is quoting: orders by client id"),
        Action("details", "enter", "Details of the order"),
        Action("copy_id", "c", "Copy the order's id"),
        Action("sort_next", ">", "Sort by the next column"),
        Action("sort_previous", "<", "Sort by the previous column"),
        Action("sort_reverse", "i", "Reverse the sort"),
        Action("panel", "p", "Show or hide the markets"),
        Action("activity", "l", "All recent activity"),
        Action("history", "h", "History of interventions"),
        Action("theme", "t", "Next theme"),
        Action("refresh", "R,ctrl+l", "List again, reread keys, redraw"),
        Action("palette", ":,ctrl+p", "Command palette"),
        Action("help", "?", "Help"),
        Action("suspend", "ctrl+z", "Back to the shell until fg"),
        Action("quit", "q", "Quit"),
    ),
}
ACTIONS = {action.name: action for section in SECTIONS.values() for action in section}


def _is_key(name: str) -> bool:
    if len(name) == 1:
        return True
    # Commands check the bindings too, and most can do so without importing Textual.
    from textual.keys import Keys

    return name in {"space", *(key.value for key in Keys)}


def _keys_of(action: str, written: str, taken: Mapping[str, str]) -> list[str]:
    if action not in ACTIONS:
        raise ValueError(f"is not an action.{did_you_mean(action, ACTIONS) or ' Actions are ' + ', '.join(ACTIONS)}")
    spelt = (each.strip() for each in ([written] if written == "," else written.split(",")))
    keys = [key if len(key) == 1 else key.lower() for key in spelt]
    for key in keys:
        if not _is_key(key):
            raise ValueError(f"has '{key}', which is not a key. Write a character, or a name such as ctrl+k or f2")
        if key in taken:
            raise ValueError(f"has '{key}', and so does keys.{taken[key]}. Change one")
    return keys


class Keymap:
    def __init__(self, chosen: Mapping[str, str], path: Path) -> None:
        """A key that the config gives to one action is taken from any action that had it by default."""
        self.mistakes: list[str] = []
        """An action whose binding has one keeps its usual keys."""
        taken: dict[str, str] = {}
        for name, written in chosen.items():
            try:
                taken |= dict.fromkeys(_keys_of(name, written, taken), name)
            except ValueError as error:
                self.mistakes.append(str(ConfigError(path, f"keys.{name}", str(error))))
        usual = {key: action.name for action in ACTIONS.values() for key in action.keys.split(",")}
        self._actions = {key: name for key, name in usual.items() if name not in taken.values()} | taken

    def action(self, event: "Key") -> str | None:
        typed = event.character if event.is_printable and "+" not in event.key.removeprefix("shift+") else None
        return self._actions.get(typed or "") or self._actions.get(event.key)

    def why_nothing(self, event: "Key") -> str:
        """For a key that has no action."""
        typed = event.character if event.is_printable and event.character else event.key
        if typed.isupper() and (meant := self._actions.get(typed.lower())):
            return f"{typed} does nothing. Is Caps Lock on? {typed.lower()}: {ACTIONS[meant].help}."
        return f"{typed} does nothing here. Press {self.key('help')} for the keys."

    def keys(self, name: str) -> list[str]:
        return [key.replace("escape", "esc") for key, action in self._actions.items() if action == name]

    def key(self, name: str) -> str:
        return next(iter(self.keys(name)), "(no key)")
