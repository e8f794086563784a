"""Secret references (`keyring`, `env:`, `file:`, `cmd:`) and how each is read."""

import contextlib
import os
import signal
import stat
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ordertui.core.errors import SecretError
from ordertui.core.text import one_line
from ordertui.settings import secret_text
from ordertui.settings.files import decode, read_text

T = TypeVar("T")

KEYRING = "keyring"
KEYRING_SERVICE = "ordertui"
KEYRING_SECONDS = 8.0
COMMAND_SECONDS = 20.0
_ALTERNATIVES = "Or refer to the secret with env:NAME, file:PATH or cmd:COMMAND in the config."


def reference(value: object) -> str:
    written = value.strip() if isinstance(value, str) else ""
    source, _, rest = written.partition(":")
    source = source.strip().lower()
    if source == KEYRING and not rest:
        return KEYRING
    if (source in ("file", "cmd") and rest.strip()) or (source == "env" and rest.strip().isidentifier()):
        return f"{source}:{rest.strip()}"
    raise ValueError(
        'must say where the secret is, not hold it: write "keyring" and run `ordertui login`, '
        'or "env:NAME", "file:PATH" or "cmd:COMMAND". If a key was pasted here, remove it'
    )


def read_secret(account: str, field: str, source: str, folder: Path, warn: Callable[[str], None]) -> str:
    """Read a secret, blocking for a bounded time. Relative paths start at `folder`."""
    kind, _, place = source.partition(":")
    if kind == "env":
        if place not in os.environ:
            raise SecretError(f"{field}: the environment variable {place} is not set. Export it first.")
        secret = os.environ[place]
    elif kind == "file":
        file, _, name = place.rpartition("#")
        # A file may have a # in its own name.
        if file and name.isidentifier() and not os.path.lexists(folder / os.path.expanduser(place)):
            return _from_variable(field, folder / os.path.expanduser(file), name, warn)
        secret = _from_file(field, folder / os.path.expanduser(place), warn)
    elif kind == "cmd":
        secret = _from_command(field, place)
    else:
        secret = _in_keyring(lambda ring: ring.get_password(KEYRING_SERVICE, _entry(account, field)))
        if secret is None:
            raise SecretError(f"{field} is not in the keyring. Run `ordertui login {account}`. {_ALTERNATIVES}")
    if kind != KEYRING and secret_text.names_variables(secret):
        way = f"file:{place}#NAME" if kind == "file" else "file:PATH#NAME"
        raise SecretError(
            f"{field}: {source if kind != 'cmd' else 'its cmd:'} gives named settings, not one secret, so none of it "
            f'is sent. To read one variable of a .env file, write {field} = "{way}".'
        )
    secret = cleaned(field, secret)
    if not secret:
        raise SecretError(f"{field}: {source} is empty. Put the secret there.")
    return secret


def cleaned(field: str, text: str) -> str:
    try:
        return secret_text.clean(text)
    except ValueError as error:
        raise SecretError(f"{field} {error}.") from None


def check_keyring() -> None:
    """Fail before a secret is typed, rather than after."""
    _in_keyring(lambda ring: ring.get_password(KEYRING_SERVICE, "check"))


def store_secret(account: str, field: str, secret: str) -> None:
    _in_keyring(lambda ring: ring.set_password(KEYRING_SERVICE, _entry(account, field), secret))


def forget_secret(account: str, field: str) -> bool:
    def forget(ring: Any) -> bool:
        present = ring.get_password(KEYRING_SERVICE, _entry(account, field)) is not None
        if present:
            ring.delete_password(KEYRING_SERVICE, _entry(account, field))
        return present

    return _in_keyring(forget)


def _entry(account: str, field: str) -> str:
    return f"{account}:{field}"


def _from_file(field: str, path: Path, warn: Callable[[str], None]) -> str:
    try:
        secret = read_text(path)
        if path.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH):
            warn(f"{path} can be read by other users. Run: chmod 600 {path}")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SecretError(f"{field}: cannot read {path}: {cause}. Check the path in the config.") from None
    return secret


def _from_variable(field: str, path: Path, name: str, warn: Callable[[str], None]) -> str:
    try:
        secret = cleaned(field, secret_text.variable(_from_file(field, path, warn), name))
    except ValueError as error:
        raise SecretError(f"{field}: {path} {error}") from None
    if not secret:
        raise SecretError(f"{field}: {name} is empty in {path}. Put the secret there.")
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


def _in_keyring(action: Callable[[Any], T]) -> T:
    import keyring
    import keyring.errors

    outcome: list[T | Exception] = []

    def run() -> None:
        try:
            outcome.append(action(keyring))
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(KEYRING_SECONDS)
    if not outcome:
        problem = f"The keyring did not answer in {KEYRING_SECONDS:g}s; it may be waiting at an unlock prompt."
    elif not isinstance(outcome[0], Exception):
        return outcome[0]
    elif isinstance(outcome[0], keyring.errors.NoKeyringError):
        problem = "There is no keyring on this host. Install one, such as gnome-keyring."
    elif isinstance(outcome[0], keyring.errors.KeyringLocked):
        problem = "The keyring is locked. Unlock it."
    else:
        problem = f"The keyring failed: {one_line(outcome[0], 100)}. Repair it."
    raise SecretError(f"{problem} {_ALTERNATIVES}")
