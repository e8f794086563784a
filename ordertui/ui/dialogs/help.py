"""The help screen, the footer and the command palette, all from the table of actions."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping

from rich.text import Text
from textual.command import DiscoveryHit, Hit, Hits, Provider

from ordertui.core.text import plain
from ordertui.ui.actions import ACTIONS, SECTIONS, Keymap
from ordertui.ui.options import Options
from ordertui.ui.widgets.lines import Line, Span, fit, fit_line, width_of, wrapped

_FILTER_EXAMPLES = {
    "market:BTC* side:buy": "all terms must hold; * is a glob",
    "asset:btc away>2%": "on every venue; from the price",
    "has:client reduce:no": "also has:trigger",
    "account:a,b -kind:stop": "a comma is or; a minus negates",
    "outcome:yes offset:close": "an outcome's label or index",
    "price>100 age<5m": "also size, notional and trigger",
    "client:mm-* state:open": "also id and venue",
    "final": "a word searches names and titles",
}
_LEGEND = (
    "In Price, @ marks a trigger. Away is the distance from the market price. "
    "Unit is what Left and Size count: a coin, contracts (cont) or shares (shr). "
    "In positions, Liq is the distance to liquidation and Stop is how much stop-losses would close."
)
_FOOTER = (
    ("cancel", "cancel"),
    ("sweep", "sweep"),
    ("kill", "kill"),
    ("hold", "hold"),
    ("filter", "filter"),
    ("quoting", "who"),
    ("positions", "positions"),
    ("mark", "mark"),
    ("mark_all", "all"),
    ("details", "details"),
    ("same_market", "market"),
    ("same_side", "side"),
    ("sort_next", "sort"),
    ("switch_pane", "markets"),
    ("history", "history"),
    ("palette", "commands"),
)


def help_lines(keymap: Keymap, width: int) -> list[Line]:
    def section(title: str, rows: Mapping[str, str], key_width: int) -> list[Line]:
        return [
            [(title, "text bold")],
            *([(fit(f" {key}", key_width), "accent bold"), (text, "text")] for key, text in rows.items()),
            [],
        ]

    cancel, choose, move, view = (
        section(title, {" ".join(keymap.keys(a.name)) or f"({a.name})": a.help for a in actions}, 17)
        for title, actions in SECTIONS.items()
    )
    filters = section("Filters", _FILTER_EXAMPLES, 26)
    legend = wrapped(_LEGEND, "muted", width)
    if width < 112:
        return [*cancel, *choose, *filters, *move, *view, *legend]
    pairs = itertools.zip_longest([*cancel, *choose, *filters], [*move, *view], fillvalue=())
    return [*([*fit_line(left, 62), *right] for left, right in pairs), *legend]


def footer_line(keymap: Keymap, read_only: bool, width: int) -> Line:
    def hint(name: str, words: str) -> list[Span]:
        return [(f" {keymap.key(name)}", "accent bold"), (f" {words} ", "muted")]

    line: list[Span] = []
    always = [*hint("help", "help"), *hint("quit", "quit")]
    for name, words in _FOOTER[4 * read_only :]:
        if width_of([*line, *hint(name, words), *always]) > width + 1:  # The last cell is a space.
            break
        line += hint(name, words)
    return [*line, *always]


def palette_provider(options: Options, run: Callable[..., None]) -> type[Provider]:
    keymap, named = options.keymap, options.named_filters

    def commands() -> Iterator[tuple[str, Callable[[], None]]]:
        for title in options.demo_commands:
            yield title, functools.partial(run, "demo", title)
        for action in ACTIONS.values():
            if action not in SECTIONS["Move"] and action.name != "palette":
                yield f"{action.help}  ({keymap.key(action.name)})", functools.partial(run, action.name)
        for name, text in named.items():
            yield plain(f"Filter @{name}: {text}"), functools.partial(run, "apply_filter", text)

    class Commands(Provider):
        async def discover(self) -> Hits:
            for title, command in commands():
                yield DiscoveryHit(Text(title), command, title)

        async def search(self, query: str) -> Hits:
            matcher = self.matcher(query)
            for title, command in commands():
                if score := matcher.match(title):
                    yield Hit(score, Text(title), command, title)

    return Commands
