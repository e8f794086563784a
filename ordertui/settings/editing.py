"""Changes one account in the config file, and keeps the rest of the file as it is, comments included."""

import os
import tempfile
from collections.abc import Collection, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from ordertui.core.errors import UsageError
from ordertui.settings.config import load_config
from ordertui.settings.files import read_text, read_toml
from ordertui.settings.tables import spelling


def check_understood(path: Path) -> None:
    """Refuse a file that is not valid TOML throughout, because rewriting it would lose the lines that are not."""
    if path.exists():
        read_toml(path)


def check_writable(path: Path) -> None:
    """Refuse a file that cannot be replaced, before the user has typed anything for it."""
    folder = next(parent for parent in path.resolve().parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise UsageError(f"Cannot write {path}: {folder} is not a folder that you may write in. Nothing was changed.")


def write_account(path: Path, name: str, changes: Mapping[str, Any], venues: Collection[str]) -> None:
    """Add the account, or change its settings if it is there. A value of None removes that setting."""
    check_understood(path)
    try:
        document = tomlkit.parse(read_text(path) if path.exists() else "")
        _change_account(document, name, changes)
        _replace_file(path.resolve(), tomlkit.dumps(document), name, venues)
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}. Nothing was changed.") from None


def _change_account(document: tomlkit.TOMLDocument, name: str, changes: Mapping[str, Any]) -> None:
    sections: list[Any] = [section for key, section in document.items() if key.lower() == "accounts"]
    for section in sections:
        if name in section:
            _change_settings(section[name], changes)
            return
    if not sections:
        sections.append(document.setdefault("accounts", tomlkit.table(is_super_table=True)))
    sections[0][name] = {key: value for key, value in changes.items() if value is not None}


def _change_settings(table: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    keys_as_written = {spelling(key): key for key in table}
    for setting, value in changes.items():
        key = keys_as_written.get(spelling(setting), setting)
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = value


def _replace_file(path: Path, text: str, name: str, venues: Collection[str]) -> None:
    """Replace the file in one step, and only with text from which the account loads."""
    mode = path.stat().st_mode if path.exists() else 0o600
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        draft.write_text(text, encoding="utf-8")
        draft.chmod(mode)
        load_config(draft, venues).account(name)
        draft.replace(path)
