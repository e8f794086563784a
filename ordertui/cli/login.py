"""`ordertui login` and `logout`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from ordertui import registry
from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import command_line, read_config
from ordertui.cli.setup import keys, prompts
from ordertui.cli.setup.draft import fields_that_apply, load_venue
from ordertui.cli.setup.prompts import in_words
from ordertui.core.accounts.contract import Field
from ordertui.core.errors import SecretError, UsageError
from ordertui.settings import editing, private_files, secrets, system_keyring
from ordertui.settings.config import AccountConfig
from ordertui.settings.system_keyring import KeyringUnusable
from ordertui.settings.tables import spelling

_LOGIN_EXAMPLES = """\b
Examples:
  ordertui login htx
  ordertui login htx --file
  pass show snx | ordertui login snx
"""


@click.command("login", epilog=_LOGIN_EXAMPLES)
@click.argument("name", metavar="ACCOUNT")
@click.option("--file", "to_files", is_flag=True, help="Keep them all in private files, and point the config there.")
@options.global_options
@click.pass_obj
def login_command(run: Run, name: str, to_files: bool) -> None:
    """Store an account's secrets, in the system keyring or in private files."""
    account = read_config(run).account(name)
    fields = _secrets_in_use(account)
    if not fields:
        raise UsageError(f"{account.name} has no secret. To give it one: {command_line(run, 'init --edit', name)}")
    first_field = fields[0].name
    if not to_files:
        fields = [field for field in fields if _is_in_keyring(account, field) or _private_file(account, field)]
    if not fields:
        raise UsageError(
            f"{account.name} reads its secrets from your own files, variables or commands, so change them there.\n"
            f"To name another place: {command_line(run, 'init --edit', name, f'--set {first_field}=file:PATH')}\n"
            f"To have ordertui keep them in private files: {command_line(run, 'login', name, '--file')}"
        )

    in_keyring = [field.name for field in fields if _is_in_keyring(account, field)]
    if to_files or (in_keyring and _chooses_files_for_lack_of_a_keyring(run, account)):
        editing.check_understood(account.path)
        editing.check_writable(account.path)
        in_keyring = []

    # Every secret is read and checked before any is stored.
    typed = keys.read_secrets(fields, lambda field: f"{field.name} for {account.name} ({field.help}; hidden)")
    for field_name in in_keyring:
        system_keyring.store(account.name, field_name, typed[field_name])
    if in_keyring:
        console.say(f"Stored {in_words(in_keyring)} for {account.name} in the keyring.")
    if in_files := [field for field in fields if field.name not in in_keyring]:
        _store_in_files(account, in_files, typed)
    console.say(f"Check it with `{command_line(run, 'doctor --account', account.name)}`.")


def _secrets_in_use(account: AccountConfig) -> list[Field]:
    """The secrets that the config names, and those that the venue requires. `login` requires them all."""
    venue = load_venue(account.venue)
    settings = account.settings(venue.fields)
    try:
        fields = fields_that_apply(venue, settings)
    except ValueError as error:
        raise UsageError(f"{account.name}: {error}") from None
    in_use = [field for field in fields if field.secret and (field.required or settings[field.name])]
    return [dataclasses.replace(field, required=True) for field in in_use]


def _reference(account: AccountConfig, field: Field) -> str | None:
    """Where the config says that the secret is, if it says. The account's other settings may have mistakes."""
    for key, value in account.table.items():
        if spelling(key) == spelling(field.name):
            try:
                return secrets.reference(value)
            except ValueError:
                return None
    return None


def _is_in_keyring(account: AccountConfig, field: Field) -> bool:
    reference = _reference(account, field)
    if reference is None:
        return field.required
    return reference == secrets.KEYRING


def _private_file(account: AccountConfig, field: Field) -> Path | None:
    return private_files.named_by(_reference(account, field), account.path, account.name, field.name)


def _chooses_files_for_lack_of_a_keyring(run: Run, account: AccountConfig) -> bool:
    """Return False if there is a keyring. Raises if there is none, and private files are not chosen either."""
    try:
        system_keyring.check_answers()
    except KeyringUnusable as error:
        if not prompts.is_interactive():
            command = command_line(run, "login", account.name, "--file")
            raise SecretError(f"{error}\nOr keep it in a private file: {command}") from None
        console.say(error.problem)
        folder = private_files.folder_beside(account.path)
        if not prompts.confirm(f"Keep the keys in private files in {folder} instead?", default=True):
            raise
        return True
    return False


def _store_in_files(account: AccountConfig, fields: Sequence[Field], typed: Mapping[str, str]) -> None:
    new_references = {}
    for field in fields:
        path = _private_file(account, field)
        if path is None:
            path = private_files.unused_path(account.path, account.name, field.name)
            new_references[field.name] = private_files.reference_to(path)
        private_files.write(path, typed[field.name])
        console.say(f"Stored {field.name} for {account.name} in {path}.")
    if new_references:
        editing.write_account(account.path, account.name, new_references, registry.installed())
        console.say(f"{account.path} now refers to the new files.")


@click.command("logout", epilog="\b\nExample:\n  ordertui logout htx")
@click.argument("name", metavar="ACCOUNT")
@options.global_options
@click.pass_obj
def logout_command(run: Run, name: str) -> None:
    """Remove an account's secrets from the system keyring, and its private files."""
    account = read_config(run).account(name)
    fields = [field for field in load_venue(account.venue).fields if field.secret]
    removed = []
    for field in fields:
        path = _private_file(account, field)
        if path and private_files.remove(path):
            removed.append(field.name)
    try:
        # The keyring may have a secret from before the config was pointed somewhere else.
        for field in fields:
            if system_keyring.forget(account.name, field.name) and field.name not in removed:
                removed.append(field.name)
    except KeyringUnusable as error:
        if _uses_keyring(account, fields):
            raise
        console.say(f"No keyring was searched. {error.problem}")
    finally:
        if removed:
            console.say(f"Removed {in_words(removed)} of {account.name}.")
    if not removed:
        console.say(f"Nothing was stored for {account.name}.")
    if kept := [field.name for field in fields if _is_the_users_own(account, field)]:
        console.say(f"It still reads {in_words(kept)} from a file, variable or command of your own.")


def _uses_keyring(account: AccountConfig, fields: Sequence[Field]) -> bool:
    # A ccxt account that names no secret reads them all from the keyring, although no field is always required.
    names_none = all(_reference(account, field) is None for field in fields)
    return names_none or any(_is_in_keyring(account, field) for field in fields)


def _is_the_users_own(account: AccountConfig, field: Field) -> bool:
    return _reference(account, field) not in (None, secrets.KEYRING) and _private_file(account, field) is None
