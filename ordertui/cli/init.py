"""`ordertui init`."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from ordertui import registry
from ordertui.cli import console, options
from ordertui.cli.login import load_venue, store_secrets
from ordertui.cli.options import Run
from ordertui.core.accounts.contract import Field, Venue
from ordertui.core.errors import UsageError
from ordertui.settings import secrets, values
from ordertui.settings.config import ACCOUNT_NAME, NoConfig, load_config
from ordertui.settings.files import read_text, read_toml
from ordertui.settings.paths import config_path
from ordertui.settings.tables import looks_like_key

_BRIDGE = "ccxt"


def _ask(question: str, parse: Callable[[Any], Any], default: str | None) -> Any:
    while True:
        console.drain()
        answer = click.prompt(question, default, err=True, show_default=bool(default)).strip()
        try:
            if looks_like_key(answer):
                raise ValueError("looks like a secret key, which never goes in the config")
            return parse(answer) if answer or default is None else None
        except ValueError as error:
            console.say(f"That {error}.")


def _ask_field(field: Field) -> Any:
    if field.secret:
        question = f"Where {field.name} is kept (keyring, env:NAME, file:PATH, file:PATH#NAME or cmd:COMMAND)"
        return _ask(
            question + "; blank if unused" * (not field.required), secrets.reference, secrets.KEYRING * field.required
        )
    question = f"{field.name} ({field.help}{'' if field.required or field.default else '; optional'})"
    return _ask(question, field.parse or values.text, None if field.required else str(field.default or ""))


def _fields(venue: Venue, answers: dict[str, Any]) -> Sequence[Field]:
    return venue.fields_for(answers) if venue.fields_for else venue.fields


def _ask_fields(venue: Venue, answers: dict[str, Any]) -> list[Field]:
    """Add to `answers`. Which fields apply may depend on the answers so far."""
    asked = {field.name: field for field in venue.fields if field.name in answers}
    fields = _fields(venue, answers)
    while field := next((each for each in fields if each.help and each.name not in asked), None):
        given = {} if (answer := _ask_field(field)) is None else {field.name: answer}
        try:
            fields = _fields(venue, answers | given)
        except ValueError as error:
            console.say(f"That will not do: {error}")
            continue
        answers |= given
        asked[field.name] = field
    return list(asked.values())


def _venue_named(answer: str, venues: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The venue, and the settings that the answer implies: the name of an exchange means the bridge."""
    try:
        return values.choice(*venues)(answer), {}
    except ValueError as error:
        if _BRIDGE not in venues or not answer:
            raise
        try:
            _fields(load_venue(_BRIDGE), implied := {"exchange": answer.lower()})
        except ValueError as reason:
            raise ValueError(f"{error}, or an exchange that ccxt knows ({str(reason).rstrip('.')})") from None
    console.say(f'{answer} is reached through ccxt: venue = "{_BRIDGE}" and exchange = "{answer.lower()}".')
    return _BRIDGE, implied


def _append(path: Path, name: str, table: dict[str, Any]) -> None:
    """Replace the file in one step, and only with text that loads."""
    import tomlkit

    path = path.resolve()
    document = tomlkit.parse(read_text(path) if path.exists() else "")
    key = next((key for key in document if key.lower() == "accounts"), "accounts")
    document.setdefault(key, tomlkit.table(is_super_table=True))[name] = table
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        draft.write_text(tomlkit.dumps(document), encoding="utf-8")
        draft.chmod(path.stat().st_mode if path.exists() else 0o600)
        load_config(draft, registry.installed()).account(name)
        draft.replace(path)


@click.command("init", epilog="\b\nExamples:\n  ordertui init\n  ordertui init --config desk.toml")
@options.global_options
@click.pass_obj
def init_command(run: Run) -> None:
    """Add an account to the config, keeping what is there."""
    path, venues = config_path(run.config), sorted(registry.installed())
    try:
        if path.exists():
            read_toml(path)  # It is about to be rewritten, so every line has to be understood.
        taken = {account.name.lower() for account in load_config(path, venues).accounts}
    except NoConfig:
        taken = set()

    def new_name(name: str) -> str:
        if not ACCOUNT_NAME.fullmatch(name) or name.lower() in taken:
            raise ValueError("must be a new name made of letters, digits, '-', '_' and '.'")
        return name

    venue, answers = _ask(f"Venue ({', '.join(venues)})", lambda answer: _venue_named(answer, venues), None)
    usual = answers.get("exchange", venue)
    name = _ask("A name for the account", new_name, None if usual in taken else usual)
    fields = _ask_fields(load_venue(venue), answers)
    try:
        _append(path, name, {"venue": venue, **answers})
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}. Nothing was changed.") from None
    console.say(f"Added {name} to {path}.")
    in_keyring = [field for field in fields if field.secret and answers.get(field.name) == secrets.KEYRING]
    console.drain()
    if in_keyring and os.isatty(0) and click.confirm("Store its secrets in the keyring now?", True, err=True):
        store_secrets(name, in_keyring)
    else:
        console.say(f"Next: {f'`ordertui login {name}`, then ' * bool(in_keyring)}`ordertui doctor`.")
