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
_ID_OPTIONS = ("--id", "--client-id")
# What a chat window or a word processor makes of hyphens.
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212"


def check_values(command: click.Command, arguments: Sequence[str], *, takes_filter: bool) -> None:
    """When a shell variable is unset, an option would take the next argument as its value."""
    options = [each for each in command.params if isinstance(each, click.Option)]
    with_value = {name for each in options if not each.is_flag for name in each.opts}
    for option, value in itertools.pairwise(arguments):
        if option not in with_value:
            continue
        is_option = _OPTION.fullmatch(value) is not None
        is_word = " " not in value.strip()
        if is_option or (takes_filter and is_word and (is_term(value) or re.fullmatch(r"@\w+", value))):
            what = "an option" if is_option else "a filter term"
            raise UsageError(
                f"{option} has no value: '{value}' looks like {what}. Is a shell variable unset? "
                f"If it is the value, write {option}={value}"
            )


def check_word(word: str) -> None:
    """For an argument that is about to become part of a filter."""
    if not word.strip():
        raise UsageError("An argument is empty. Is a shell variable unset?")
    options = [name for each in click.get_current_context().command.params for name in each.opts if name[0] == "-"]
    if word[0] in _DASHES:
        raise UsageError(f"'{word}' starts with a typographic dash. Type it again with plain hyphens.")
    if "-" in word and f"--{word}" in options:
        raise UsageError(f"'{word}' would be a search word. Did you mean '--{word}'?")
    # Read as "not this word", a mistyped option would match almost everything.
    is_bare = word.startswith("-") and not any(mark in word for mark in ":<>")
    hint = did_you_mean(f"--{word.lstrip('-').partition('=')[0]}", options, cutoff=0.75) if is_bare else ""
    if word.startswith("--") or (is_bare and (hint or len(word) == 2)):
        raise UsageError(f"No such option: {word}.{hint}")


def joined_at_comparisons(words: Sequence[str]) -> list[str]:
    """`price '>' 5` is one term. Otherwise each argument stands alone, so that a quote cannot reach into the next."""
    joined: list[str] = []
    for word in words:
        if joined and word.strip() and (word[0] in "<>" or joined[-1].endswith(("<", ">", "<=", ">="))):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def further_ids(words: Sequence[str], arguments: Sequence[str]) -> list[str]:
    """In `--id A B`, B is another id and not a search word."""
    bare = [word for word in words if word[:1] not in "-@" and not re.search("[:<>]", word) and not is_term(word)]
    for word in bare:
        check_word(word)
        if word.lower() in KEYS:
            Filter.parse(word)
    first = next(at for at, argument in enumerate(arguments) if argument.partition("=")[0] in _ID_OPTIONS)
    if early := next((word for word in bare if word not in arguments[first:]), None):
        raise UsageError(
            f"'{early}' comes before {arguments[first]}. Put an id after it, or write a term with its key."
        )
    return bare
