"""`ordertui login` and `logout`."""

import asyncio
import contextlib
import os
import sys
import termios
import tty
from collections.abc import Iterator, Sequence

import click

from ordertui import registry
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import read_config
from ordertui.core.accounts.contract import Field, Venue
from ordertui.core.errors import UsageError
from ordertui.settings import secret_text, secrets


def load_venue(name: str) -> Venue:
    return asyncio.run(registry.load_venue(name))


@contextlib.contextmanager
def _hidden(question: str) -> Iterator[None]:
    """Not `getpass`, which takes one line and leaves the rest of a pasted PEM key to the shell."""
    if not os.isatty(0):
        yield
        return
    before, quiet = termios.tcgetattr(0), termios.tcgetattr(0)
    quiet[tty.LFLAG] &= ~termios.ECHO
    termios.tcsetattr(0, termios.TCSAFLUSH, quiet)
    try:
        console.say(question, end="")
        yield
    finally:
        termios.tcsetattr(0, termios.TCSAFLUSH, before)
        console.say("")
        console.drain()


def _read_secret() -> str:
    text = sys.stdin.readline()
    while secret_text.is_unfinished_pem(text) and (line := sys.stdin.readline()):
        text += line
    return text


def store_secrets(account: str, fields: Sequence[Field]) -> None:
    """Every secret is asked for and checked before any is stored."""
    secrets.check_keyring()
    found = {}
    for field in fields:
        with _hidden(f"{field.name} for {account} ({field.help}; hidden): "):
            typed = _read_secret()
        if secret_text.names_variables(typed) and not os.isatty(0):
            raise UsageError(
                f'That is a setting, not a secret. For a .env file, write {field.name} = "file:PATH#NAME".'
            )
        if not (secret := secrets.cleaned(field.name, typed)):
            raise UsageError(f"{field.name} is empty. Nothing was stored.")
        found[field.name] = registry.check_secret(field, secret)
    for name, secret in found.items():
        secrets.store_secret(account, name, secret)
    console.say(f"Stored {' and '.join(found)} for {account} in the keyring. Check it with `ordertui doctor`.")


@click.command("login", epilog="\b\nExamples:\n  ordertui login htx\n  pass show snx | ordertui login snx")
@click.argument("name", metavar="ACCOUNT")
@options.global_options
@click.pass_obj
def login_command(run: Run, name: str) -> None:
    """Store an account's secrets in the system keyring."""
    account = read_config(run).account(name)
    venue = load_venue(account.venue)
    settings = account.settings(venue.fields)
    try:
        fields = venue.fields_for(settings) if venue.fields_for else venue.fields
    except ValueError as error:
        raise UsageError(f"{account.name}: {error}") from None
    # A required secret that the config does not mention is read from the keyring too.
    places = ((field, settings[field.name] or secrets.KEYRING * field.required) for field in fields if field.secret)
    in_keyring = [field for field, place in places if place == secrets.KEYRING]
    if not in_keyring:
        raise UsageError(f'{account.name} reads no secret from the keyring. Set one to "keyring" in {account.path}.')
    store_secrets(account.name, in_keyring)


@click.command("logout", epilog="\b\nExample:\n  ordertui logout htx")
@click.argument("name", metavar="ACCOUNT")
@options.global_options
@click.pass_obj
def logout_command(run: Run, name: str) -> None:
    """Remove an account's secrets from the system keyring."""
    account = read_config(run).account(name)
    names = [field.name for field in load_venue(account.venue).fields if field.secret]
    removed = [name for name in names if secrets.forget_secret(account.name, name)]
    console.say(
        f"Removed {' and '.join(removed)} of {account.name}." if removed else f"Nothing was stored for {account.name}."
    )
