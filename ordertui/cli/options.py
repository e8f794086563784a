"""Options that several commands share. Each may come before or after the command's name."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import click

from ordertui.cli.arguments import check_word, joined_at_comparisons
from ordertui.core.errors import UsageError
from ordertui.core.orders.filter import Filter, split_values
from ordertui.core.orders.term import Term

F = TypeVar("F", bound=Callable[..., Any])

# Lets a negated term such as -side:buy through. For that reason no command has a one-letter option.
TAKES_FILTER = {"ignore_unknown_options": True}

_LONGEST_HOLD = 86_400
_FILTER_FLAGS = {
    "account": "Only these accounts.",
    "market": "Only these markets; * is a glob.",
    "side": "Only buy or sell.",
    "outcome": "Only this outcome, by index or label.",
}


@dataclass
class Run:
    config: str | None = None
    read_only: bool = False
    verbose: bool = False
    theme: str | None = None
    ascii: bool | None = None
    low_bandwidth: bool | None = None
    filter_flags: dict[str, list[str]] = field(default_factory=dict)
    arguments: Sequence[str] = ()

    def filter(self, words: Sequence[str], named: Mapping[str, str]) -> Filter:
        scope = Filter()
        for word in joined_at_comparisons(words):
            check_word(word)
            scope = scope.plus(*Filter.parse(word, named).terms)
        return scope.plus(*(Term(key, tuple(values)) for key, values in self.filter_flags.items()))


def _remember(context: click.Context, parameter: click.Parameter, value: Any) -> None:
    run, name = context.ensure_object(Run), parameter.name or ""
    if name in _FILTER_FLAGS:
        for text in value:
            # A lone quote is an apostrophe, as in a label.
            values = text.split(",") if text.count("'") % 2 or text.count('"') % 2 else split_values(text)
            run.filter_flags.setdefault(name, []).extend(each.strip() for each in values)
    elif value is not None:
        setattr(run, name, value)


def _options(*declarations: tuple[str, dict[str, Any]]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for name, settings in reversed(declarations):
            command = click.option(name, expose_value=False, callback=_remember, **settings)(command)
        return command

    return decorate


_FILTER_DECLARATIONS = [(f"--{key}", {"multiple": True, "help": text}) for key, text in _FILTER_FLAGS.items()]

global_options = _options(
    ("--config", {"type": click.Path(), "help": "The config file. Default: $ORDERTUI_CONFIG, or your own."}),
    ("--read-only", {"is_flag": True, "default": None, "help": "Refuse every cancel."}),
    ("--verbose", {"is_flag": True, "default": None, "help": "Print each request, reply and wait to stderr."}),
)
filter_options = _options(*_FILTER_DECLARATIONS)
dashboard_options = _options(
    *_FILTER_DECLARATIONS,
    ("--theme", {"metavar": "NAME", "help": "dark, light, high-contrast, colour-blind or your own."}),
    ("--ascii/--no-ascii", {"default": None, "help": "Draw with ASCII only. Default: by the locale."}),
    ("--low-bandwidth/--no-low-bandwidth", {"default": None, "help": "Paint less often. Default: over SSH."}),
)


def seconds(text: str | float) -> float:
    try:
        number = float(text)
    except ValueError:
        number = 0.0
    if not 0 < number < 86400:
        raise click.BadParameter("must be a number of seconds above 0.")
    return number


def hold_seconds(text: str) -> float:
    found = re.fullmatch(r"(\d{1,6}(?:\.\d{1,3})?)([smhd])", text.strip().lower(), re.ASCII)
    length = float(found[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86_400}[found[2]] if found else 0.0
    if not 0 < length <= _LONGEST_HOLD:
        raise click.BadParameter("must be a time with its unit, such as 90s, 10m or 2h, and a day at most.")
    return length


def format_options(command: F) -> F:
    command = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")(command)
    return click.option("--json", "as_json", is_flag=True, help="Print JSON.")(command)


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise UsageError("Choose --json or --csv, not both.")
