"""Secrets in files that only their owner can read, for a host with no keyring.

Each secret has a file of its own, named ACCOUNT.FIELD, in a folder beside the config. The config refers to it with an
ordinary `file:` reference.
"""

import os
import re
from pathlib import Path

from ordertui.core.errors import SecretError
from ordertui.settings import secret_text

FOLDER_NAME = "ordertui-secrets"


def folder_beside(config_path: Path) -> Path:
    return config_path.absolute().parent / FOLDER_NAME


def reference_to(path: Path) -> str:
    return f"file:{path}"


def is_private_file(path: Path, account: str, field: str) -> bool:
    """Whether ordertui made the file for this secret. It replaces and removes no other."""
    has_our_name = re.fullmatch(rf"{re.escape(account)}\.{re.escape(field)}(\.\d+)?", path.name) is not None
    return has_our_name and path.parent.name == FOLDER_NAME


def named_by(reference: str | None, config_path: Path, account: str, field: str) -> Path | None:
    """The private file that a reference names. None if it names anything else, such as a file of the user's own."""
    kind, _, place = (reference or "").partition(":")
    if kind != "file":
        return None
    path = config_path.parent / os.path.expanduser(place)
    if not is_private_file(path, account, field):
        return None
    return path


def unused_path(config_path: Path, account: str, field: str) -> Path:
    """A path for a new secret. Another config in the same folder may have an account of the same name."""
    folder = folder_beside(config_path)
    path = folder / f"{account}.{field}"
    number = 1
    while os.path.lexists(path):
        number += 1
        path = folder / f"{account}.{field}.{number}"
    return path


def write(path: Path, secret: str) -> None:
    """Create or replace the file in one step. At no moment can another user read it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        _make_folder(path.parent)
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            with open(descriptor, "w", encoding="utf-8") as file:
                file.write(secret_text.as_file_text(secret))
                file.flush()
                os.fsync(descriptor)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SecretError(f"Cannot write {path}: {error.strerror}.") from None


def remove(path: Path) -> bool:
    """Remove the file, and return whether it was there."""
    try:
        path.unlink()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise SecretError(f"Cannot remove {path}: {error.strerror}.") from None
    return True


def _make_folder(folder: Path) -> None:
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    folder.chmod(0o700)
    # Many people keep their config folder in git.
    (folder / ".gitignore").write_text("*\n")
