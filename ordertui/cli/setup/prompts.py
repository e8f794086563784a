"""Asks one question at a time, on stderr. Ctrl-C, or the end of the input, aborts the command."""

import contextlib
import os
import sys
import termios
import tty
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import click

from ordertui.cli import console
from ordertui.core.errors import SecretError
from ordertui.settings import secret_text, values
from ordertui.settings.tables import looks_like_key

T = TypeVar("T")

LOOKS_LIKE_A_KEY = "looks like a secret key, which never goes in the config"


def is_interactive() -> bool:
    """Whether a person gives the answers, and not a script."""
    return os.isatty(0)


def ask(question: str, parse: Callable[[str], T], default: str | None = None) -> T:
    """Ask until `parse` takes the answer. With no default, an empty answer is not taken."""
    while True:
        console.drain()
        answer = click.prompt(question, default, err=True, show_default=bool(default)).strip()
        if looks_like_key(answer):
            console.say(f"That {LOOKS_LIKE_A_KEY}.")
            continue
        try:
            return parse(answer)
        except ValueError as error:
            console.say(f"That {advice_for_typing(error)}.")


def advice_for_typing(error: ValueError) -> str:
    """A parser's complaint, without the quotes that only a config file needs."""
    return str(error).replace(" in quotes", "")


def in_words(names: Sequence[str]) -> str:
    """The names as a phrase: "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def choose(question: str, choices: Mapping[str, str], default: str) -> str:
    """List the choices with what each means, and ask for one."""
    list_choices(choices)
    return ask(question, values.choice(*choices), default)


def list_choices(choices: Mapping[str, str]) -> None:
    width = max(len(name) for name in choices)
    for name, meaning in choices.items():
        console.say(f"  {name:<{width}}   {meaning}".rstrip())


def confirm(question: str, *, default: bool) -> bool:
    console.drain()
    return click.confirm(question, default, err=True)


def read_hidden(question: str) -> str:
    """One line, or a whole PEM block. `getpass` would take one line, and leave the rest of the key to the shell."""
    if not is_interactive():
        return _read_secret_lines()
    with _echo_off():
        console.say(f"{question}: ", end="")
        text = _read_secret_lines()
    if not text:
        raise SecretError("The input ended before a key was given. Nothing was stored.")
    return text


def _read_secret_lines() -> str:
    text = sys.stdin.readline()
    while secret_text.is_unfinished_pem(text):
        line = sys.stdin.readline()
        if not line:
            break
        text += line
    return text


@contextlib.contextmanager
def _echo_off() -> Iterator[None]:
    usual_mode = termios.tcgetattr(0)
    quiet_mode = termios.tcgetattr(0)
    quiet_mode[tty.LFLAG] &= ~termios.ECHO
    termios.tcsetattr(0, termios.TCSAFLUSH, quiet_mode)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSAFLUSH, usual_mode)
        console.say("")
        console.drain()
