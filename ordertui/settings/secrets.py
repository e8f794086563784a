"""Secret references (`keyring`, `env:`, `file:`, `cmd:`) and how each is read."""

import contextlib
import os
import signal
import stat
import subprocess
from collections.abc import Callable
from pathlib import Path

from ordertui.core.errors import SecretError
from ordertui.settings import private_files, secret_text, system_keyring
from ordertui.settings.files import decode, read_text

KEYRING = "keyring"
# Seconds that a `cmd:` may take. It allows for a password manager that goes online, or a hardware key to be touched.
COMMAND_SECONDS = 20.0

Warn = Callable[[str], None]


def reference(value: object) -> str:
    """Parse a secret's setting, which says where the secret is. Raises ValueError for anything else."""
    if isinstance(value, str):
        kind, _, place = value.strip().partition(":")
        kind = kind.strip().lower()
        place = place.strip()
        if kind == KEYRING and not place:
            return KEYRING
        if kind in ("file", "cmd") and place:
            return f"{kind}:{place}"
        if kind == "env" and place.isidentifier():
            return f"env:{place}"
    raise ValueError(
        'must say where the secret is, not hold it: write "keyring" and run `ordertui login`, '
        'or "env:NAME", "file:PATH" or "cmd:COMMAND". If a key was pasted here, remove it'
    )


def read_secret(account: str, field: str, source: str, folder: Path, warn: Warn) -> str:
    """Read the secret that the reference `source` names, in a bounded time. Relative paths start at `folder`."""
    kind, _, place = source.partition(":")
    if kind == "env":
        text = _from_environment(field, place)
        _refuse_named_settings(field, text, origin=source)
    elif kind == "file" and _names_a_variable(place, folder):
        file, _, variable = place.rpartition("#")
        return _from_variable(account, field, folder / os.path.expanduser(file), variable, warn)
    elif kind == "file":
        text = _from_file(account, field, folder / os.path.expanduser(place), warn)
        _refuse_named_settings(field, text, origin=source, file=place)
    elif kind == "cmd":
        text = _from_command(field, place)
        _refuse_named_settings(field, text, origin="its cmd:")
    else:
        text = _from_keyring(account, field)
    secret = cleaned(field, text)
    if not secret:
        raise SecretError(f"{field}: {source} is empty. Put the secret there.")
    return secret


def cleaned(field: str, text: str) -> str:
    """The secret alone, without the quotes, spaces or notes around it."""
    try:
        return secret_text.clean(text)
    except ValueError as error:
        raise SecretError(f"{field} {error}.") from None


def _refuse_named_settings(field: str, text: str, origin: str, file: str = "PATH") -> None:
    if secret_text.names_variables(text):
        raise SecretError(
            f"{field}: {origin} gives named settings, not one secret, so none of it "
            f'is sent. To read one variable of a .env file, write {field} = "file:{file}#NAME".'
        )


def _from_environment(field: str, variable: str) -> str:
    if variable not in os.environ:
        raise SecretError(f"{field}: the environment variable {variable} is not set. Export it first.")
    return os.environ[variable]


def _from_keyring(account: str, field: str) -> str:
    secret = system_keyring.read(account, field)
    if secret is None:
        raise SecretError(
            f"{field} is not in the keyring. Run `ordertui login {account}`. {system_keyring.ALTERNATIVES}"
        )
    return secret


def _names_a_variable(place: str, folder: Path) -> bool:
    """Whether the place is PATH#NAME, and not a file that has a # in its own name."""
    file, _, variable = place.rpartition("#")
    if not file or not variable.isidentifier():
        return False
    return not os.path.lexists(folder / os.path.expanduser(place))


def _from_file(account: str, field: str, path: Path, warn: Warn) -> str:
    advice = "Check the path in the config."
    if private_files.is_private_file(path, account, field):
        advice = f"Run `ordertui login {account}`."
    try:
        text = read_text(path)
        mode = path.stat().st_mode
    except OSError as error:
        raise SecretError(f"{field}: cannot read {path}: {error.strerror or error}. {advice}") from None
    except ValueError as error:
        raise SecretError(f"{field}: cannot read {path}: {error}. {advice}") from None
    if mode & (stat.S_IRGRP | stat.S_IROTH):
        warn(f"{path} can be read by other users. Run: chmod 600 {path}")
    return text


def _from_variable(account: str, field: str, path: Path, variable: str, warn: Warn) -> str:
    text = _from_file(account, field, path, warn)
    try:
        value = secret_text.variable(text, variable)
    except ValueError as error:
        raise SecretError(f"{field}: {path} {error}") from None
    secret = cleaned(field, value)
    if not secret:
        raise SecretError(f"{field}: {variable} is empty in {path}. Put the secret there.")
    return secret


def _from_command(field: str, command: str) -> str:
    # Its own session keeps the command from reading the dashboard's keys or drawing on its screen.
    with subprocess.Popen(
        command,
        shell=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=COMMAND_SECONDS)
        except subprocess.TimeoutExpired:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            raise SecretError(
                f"{field}: its cmd: gave no answer in {COMMAND_SECONDS:g}s. It cannot prompt; unlock it first."
            ) from None
    if process.returncode:
        # What it printed is not shown, since that may be the secret.
        raise SecretError(f"{field}: its cmd: exited with {process.returncode}. Run it in a shell to see why.")
    try:
        return decode(output)
    except ValueError:
        raise SecretError(f"{field}: its cmd: did not print text.") from None
