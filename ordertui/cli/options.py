"""Options that several commands share. Each may come before or after the command's name."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import click

from ordertui.cli.arguments import check_word, joined_at_comparisons
from ordertui.core.errors import UsageError
from ordertui.core.orders.filter import Filter, check_market_names, split_values
from ordertui.core.orders.term import Term

F = TypeVar("F", bound=Callable[..., Any])

# Lets a negated term such as -side:buy through. For that reason no command has a one-letter option.
TAKES_FILTER = {"ignore_unknown_options": True}

_DAY_SECONDS = 86_400
_SECONDS_BY_UNIT = {"s": 1, "m": 60, "h": 3600, "d": _DAY_SECONDS}
_DURATION = re.compile(r"(?P<number>\d{1,6}(?:\.\d{1,3})?)(?P<unit>[smhd])", re.ASCII)
_FILTER_FLAGS = {
    "account": "Only these accounts.",
    "market": "Only these markets; * is a glob.",
    "side": "Only buy or sell.",
    "outcome": "Only this outcome, by index or label.",
}


@dataclass
class Run:
    """The shared options of this run of ordertui, wherever on the command line they were given."""

    config: str | None = None
    read_only: bool = False
    verbose: bool = False
    theme: str | None = None
    ascii: bool | None = None
    low_bandwidth: bool | None = None
    filter_flags: dict[str, list[str]] = field(default_factory=dict)
    """The values of options such as `--market`, by the filter's key."""
    arguments: Sequence[str] = ()
    """The whole command line, as it was typed."""

    def filter(self, words: Sequence[str], named: Mapping[str, str]) -> Filter:
        """The filter that these words and the filter options make together. `named` has the config's filters."""
        scope = Filter()
        for word in joined_at_comparisons(words):
            check_word(word)
            scope = scope.plus(*Filter.parse(word, named).terms)
        flag_terms = [Term(key, tuple(values)) for key, values in self.filter_flags.items()]
        for term in flag_terms:
            check_market_names(term)
        return scope.plus(*flag_terms)

    def take_option(self, name: str, value: Any) -> None:
        """Record an option that was given."""
        match name:
            case "config":
                self.config = value
            case "read_only":
                self.read_only = value
            case "verbose":
                self.verbose = value
            case "theme":
                self.theme = value
            case "ascii":
                self.ascii = value
            case "low_bandwidth":
                self.low_bandwidth = value
            case _:
                for text in value:
                    self.filter_flags.setdefault(name, []).extend(_split_flag_values(text))


def _split_flag_values(text: str) -> list[str]:
    # A lone quote is an apostrophe, as in a label.
    has_lone_quote = text.count("'") % 2 == 1 or text.count('"') % 2 == 1
    values = text.split(",") if has_lone_quote else split_values(text)
    return [value.strip() for value in values]


def _record_in_run(context: click.Context, parameter: click.Parameter, value: Any) -> None:
    run = context.ensure_object(Run)
    # An option that is absent after the command's name must not undo one that came before it.
    if parameter.name and value is not None:
        run.take_option(parameter.name, value)


def _shared(name: str, **settings: Any) -> Callable[[Any], Any]:
    """An option whose value goes to the Run, and not to the command's function."""
    return click.option(name, expose_value=False, callback=_record_in_run, **settings)


def combined(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    """One decorator for several options, which `--help` lists in this order."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


global_options = combined(
    _shared("--config", type=click.Path(), help="The config file. Default: $ORDERTUI_CONFIG, or your own."),
    _shared("--read-only", is_flag=True, default=None, help="Refuse every cancel."),
    _shared("--verbose", is_flag=True, default=None, help="Print each request, reply and wait to stderr."),
)
filter_options = combined(*(_shared(f"--{key}", multiple=True, help=text) for key, text in _FILTER_FLAGS.items()))
dashboard_options = combined(
    filter_options,
    _shared("--theme", metavar="NAME", help="dark, light, high-contrast, colour-blind or your own."),
    _shared("--ascii/--no-ascii", default=None, help="Draw with ASCII only. Default: by the locale."),
    _shared("--low-bandwidth/--no-low-bandwidth", default=None, help="Paint less often. Default: over SSH."),
)


def seconds(text: str | float) -> float:
    """Parse the value of `--timeout`."""
    with contextlib.suppress(ValueError):
        number = float(text)
        if 0 < number < _DAY_SECONDS:
            return number
    raise click.BadParameter("must be a number of seconds above 0.")


def hold_seconds(text: str) -> float:
    """Parse the value of `--hold`."""
    if duration := _DURATION.fullmatch(text.strip().lower()):
        length = float(duration["number"]) * _SECONDS_BY_UNIT[duration["unit"]]
        if 0 < length <= _DAY_SECONDS:
            return length
    raise click.BadParameter("must be a time with its unit, such as 90s, 10m or 2h, and a day at most.")


format_options = combined(
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    click.option("--csv", "as_csv", is_flag=True, help="Print CSV."),
)


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise UsageError("Choose --json or --csv, not both.")
