"""`ordertui login` and `logout`."""

import asyncio
import os
import sys
from collections.abc import Sequence

import click

from ordertui import registry
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import read_config
from ordertui.core.accounts.contract import Field
from ordertui.core.errors import UsageError
from ordertui.settings import secrets


def fields_of(venue: str) -> Sequence[Field]:
    return asyncio.run(registry.load_venue(venue)).fields


def store_secrets(account: str, fields: Sequence[Field]) -> None:
    """Every secret is asked for and checked before any is stored."""
    secrets.check_keyring()
    found = {}
    for field in fields:
        console.drain()
        question = f"{field.name} for {account} ({field.help}; hidden)"
        typed = click.prompt(question, hide_input=True, err=True) if os.isatty(0) else sys.stdin.readline()
        if not secrets.clean(typed):
            raise UsageError(f"{field.name} is empty. Nothing was stored.")
        found[field.name] = registry.check_secret(field, secrets.clean(typed))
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
    fields = fields_of(account.venue)
    settings = account.settings(fields)
    in_keyring = [field for field in fields if field.secret and settings[field.name] == secrets.KEYRING]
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
    names = [field.name for field in fields_of(account.venue) if field.secret]
    removed = [name for name in names if secrets.forget_secret(account.name, name)]
    console.say(
        f"Removed {' and '.join(removed)} of {account.name}." if removed else f"Nothing was stored for {account.name}."
    )
