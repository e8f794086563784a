"""Asks for an account's secrets, which the dialogue calls its keys, and for where to keep them."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ordertui import registry
from ordertui.cli import console
from ordertui.cli.setup import prompts
from ordertui.cli.setup.draft import Draft
from ordertui.cli.setup.questions import plain_question
from ordertui.core.accounts.contract import Field
from ordertui.core.errors import SecretError, UsageError
from ordertui.core.text import redact_typed
from ordertui.settings import private_files, secret_text, secrets, system_keyring
from ordertui.settings.system_keyring import KeyringUnusable

_REFERENCES = {
    "file:PATH": "the first line of a file",
    "file:PATH#NAME": "one variable of a .env file",
    "cmd:COMMAND": "what a command prints, as in cmd:pass show htx",
    "env:NAME": "an environment variable",
}


def ask_for_keys(draft: Draft, fields: Sequence[Field], config_path: Path) -> dict[Path, str]:
    """Put a reference to each secret in the draft. Return the private files to write, with the secret for each."""
    place = _ask_place(config_path)
    if place == "env":
        _ask_variables(draft, fields)
        return {}
    if place == "other":
        _ask_references(draft, fields)
        return {}

    console.say("", "Paste each key and press Enter. Nothing shows as you paste.")
    typed = read_secrets(fields, plain_question)
    files = {}
    in_keyring = place == "keyring" and _store_in_keyring(draft.name, typed)
    for field in fields:
        if field.name not in typed:
            continue
        if in_keyring:
            draft.set(field, secrets.KEYRING)
        else:
            path = private_files.unused_path(config_path, draft.name, field.name)
            draft.set(field, private_files.reference_to(path))
            files[path] = typed[field.name]
    return files


def read_secrets(fields: Sequence[Field], question_for: Callable[[Field], str]) -> dict[str, str]:
    """Read and check each secret, unseen. Only one that is not required may be left out."""
    typed = {}
    for field in fields:
        if secret := _read_secret(field, question_for(field)):
            typed[field.name] = secret
    return typed


def _read_secret(field: Field, question: str) -> str:
    if not prompts.is_interactive():
        text = prompts.read_hidden(question)
        if secret_text.names_variables(text):
            raise UsageError(
                f'That is a setting, not a secret. For a .env file, write {field.name} = "file:PATH#NAME".'
            )
        return _checked(field, text)
    while True:
        text = prompts.read_hidden(question)
        try:
            return _checked(field, text)
        except SecretError as error:
            console.say(f"{error} Paste it again, or press Ctrl-C to stop.")


def _checked(field: Field, text: str) -> str:
    secret = secrets.cleaned(field.name, text)
    if secret:
        return registry.check_secret(field, secret)
    if field.required:
        raise SecretError(f"{field.name} is empty. Nothing was stored.")
    return ""


def _ask_place(config_path: Path) -> str:
    places = {}
    console.say("", "Looking for a keyring...")
    try:
        system_keyring.check_keeps_secrets()
    except KeyringUnusable as error:
        console.say(error.problem)
    else:
        places["keyring"] = "in this computer's keyring"
    places["file"] = f"in private files that only you can read, in {private_files.folder_beside(config_path)}"
    places["env"] = "in environment variables that you set yourself"
    places["other"] = "they are already in a file or a password manager"
    console.say("Where should ordertui keep the account's keys? They never go in the config.")
    return prompts.choose("Keep them in", places, default=next(iter(places)))


def _store_in_keyring(account: str, typed: Mapping[str, str]) -> bool:
    """Return False if the user takes private files after all, so that nothing has to be pasted again."""
    try:
        if _would_replace_others(account, typed):
            console.say(f"The keyring has other keys for an account named {account}. Another config may use them.")
            if not prompts.confirm("Replace them? If not, the new ones go in private files.", default=False):
                return False
        for field, secret in typed.items():
            system_keyring.store(account, field, secret)
    except KeyringUnusable as error:
        console.say(error.problem)
        if prompts.confirm("Keep the keys in private files instead?", default=True):
            return False
        raise SecretError("The account was not saved, because its keys have nowhere to go.") from None
    return True


def _would_replace_others(account: str, typed: Mapping[str, str]) -> bool:
    return any(system_keyring.read(account, field) not in (None, secret) for field, secret in typed.items())


def _ask_variables(draft: Draft, fields: Sequence[Field]) -> None:
    console.say("", "Give the name of each variable, not the key itself.")
    for field in fields:
        if field.required:
            variable = prompts.ask(f"The variable for {field.help}", _variable_name, _usual_variable(draft, field))
        else:
            variable = prompts.ask(f"The variable for {field.help} (Enter for none)", _variable_name, "")
        if variable:
            draft.set(field, f"env:{variable}")


def _usual_variable(draft: Draft, field: Field) -> str:
    name = re.sub(r"[^A-Za-z0-9]", "_", f"{draft.name}_{field.name}").upper()
    if name[0].isdigit():
        return f"_{name}"
    return name


def _variable_name(answer: str) -> str:
    name = answer.removeprefix("$")
    if redact_typed(name) != name:
        raise ValueError(prompts.LOOKS_LIKE_A_KEY)
    if answer and not name.isidentifier():
        raise ValueError("must be a variable's name, made of letters, digits and '_'")
    return name


def _ask_references(draft: Draft, fields: Sequence[Field]) -> None:
    console.say("", "Say where each key is, in one of these forms:")
    prompts.list_choices(_REFERENCES)
    for field in fields:
        question = f"Where to find {field.help}"
        if field.required:
            draft.set(field, prompts.ask(f"{question} ({field.name})", _reference))
        else:
            draft.set(field, prompts.ask(f"{question} ({field.name}; Enter for none)", _optional_reference, ""))


def _optional_reference(answer: str) -> str | None:
    if not answer:
        return None
    return _reference(answer)


def _reference(answer: str) -> str:
    try:
        reference = secrets.reference(answer)
    except ValueError:
        raise ValueError("must start with file:, cmd: or env:, and say where the key is") from None
    kind, _, place = reference.partition(":")
    if kind == "file" and not place.startswith(("/", "~")):
        # A person means the current folder, but in the config a relative path starts beside the config.
        return f"file:{Path.cwd() / place}"
    return reference
