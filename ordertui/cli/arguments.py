"""Refuses an argument that would be read as something other than what it looks like."""

import itertools
import re
from collections.abc import Sequence

import click

from ordertui.core.errors import UsageError
from ordertui.core.orders.filter import Filter, is_term
from ordertui.core.orders.term import KEYS
from ordertui.core.text import did_you_mean

_OPTION = re.compile(r"--?[A-Za-z][\w-]*(=.*)?|--", re.DOTALL)
_NAMED_FILTER = re.compile(r"@\w+")
_TERM_MARKS = re.compile("[:<>]")
# How alike a negated word and an option must be, from 0 to 1, for the word to be refused as a typo.
_OPTION_LIKENESS = 0.75
_ID_OPTIONS = ("--id", "--client-id")
# What a chat window or a word processor makes of hyphens.
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212"


def check_values(command: click.Command, arguments: Sequence[str], *, takes_filter: bool) -> None:
    """Refuse an option whose value is missing. When a shell variable is unset, it would take the next argument."""
    takes_a_value: set[str] = set()
    for parameter in command.params:
        if isinstance(parameter, click.Option) and not parameter.is_flag:
            takes_a_value.update(parameter.opts)

    for option, value in itertools.pairwise(arguments):
        if option not in takes_a_value:
            continue
        if _OPTION.fullmatch(value):
            lookalike = "an option"
        elif takes_filter and _is_one_filter_term(value):
            lookalike = "a filter term"
        else:
            continue
        raise UsageError(
            f"{option} has no value: '{value}' looks like {lookalike}. Is a shell variable unset? "
            f"If it is the value, write {option}={value}"
        )


def _is_one_filter_term(value: str) -> bool:
    if " " in value.strip():
        return False
    return is_term(value) or _NAMED_FILTER.fullmatch(value) is not None


def check_word(word: str) -> None:
    """Refuse an argument that is about to become part of a filter, but was probably meant as an option."""
    if not word.strip():
        raise UsageError("An argument is empty. Is a shell variable unset?")
    options = _options_of_this_command()
    if word[0] in _DASHES:
        raise UsageError(f"'{word}' starts with a typographic dash. Type it again with plain hyphens.")
    if "-" in word and f"--{word}" in options:
        raise UsageError(f"'{word}' would be a search word. Did you mean '--{word}'?")
    if not word.startswith("-"):
        return

    # Read as "not this word", a mistyped option would match almost everything.
    if not _TERM_MARKS.search(word):
        as_option = "--" + word.lstrip("-").partition("=")[0]
        hint = did_you_mean(as_option, options, cutoff=_OPTION_LIKENESS)
        is_one_letter = len(word) == 2
        if hint or is_one_letter:
            raise UsageError(f"No such option: {word}.{hint}")
    if word.startswith("--"):
        raise UsageError(f"No such option: {word}.")


def _options_of_this_command() -> list[str]:
    parameters = click.get_current_context().command.params
    return [name for parameter in parameters for name in parameter.opts if name.startswith("-")]


def joined_at_comparisons(words: Sequence[str]) -> list[str]:
    """Join `price '>' 5` into one term. Other arguments stay apart, so that a quote cannot reach into the next."""
    joined: list[str] = []
    for word in words:
        if joined and _continues_a_comparison(joined[-1], word):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _continues_a_comparison(previous: str, word: str) -> bool:
    if not word.strip():
        return False
    return word.startswith(("<", ">")) or previous.endswith(("<", ">", "<=", ">="))


def further_ids(words: Sequence[str], arguments: Sequence[str]) -> list[str]:
    """The words that are more ids: in `--id A B`, B is another id and not a search word."""
    ids = [word for word in words if _may_be_an_id(word)]
    for word in ids:
        check_word(word)
        if word.lower() in KEYS:
            Filter.parse(word)  # Raises for a filter's key that has lost its value.
    option_at = next(index for index, argument in enumerate(arguments) if argument.partition("=")[0] in _ID_OPTIONS)
    for word in ids:
        if word not in arguments[option_at:]:
            raise UsageError(
                f"'{word}' comes before {arguments[option_at]}. Put an id after it, or write a term with its key."
            )
    return ids


def _may_be_an_id(word: str) -> bool:
    if not word or word.startswith(("-", "@")):
        return False
    return not _TERM_MARKS.search(word) and not is_term(word)
