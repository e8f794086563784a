"""Themes: small TOML files of named colours."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean, plain
from ordertui.settings.files import read_toml

DEFAULT = "dark"
ROLES = ("background", "surface", "cursor", "text", "muted", "accent", "buy", "sell", "good", "warning", "alarm")

_PACKAGE = Path(__file__).parent.parent
# The wheel carries the folder inside the package; a checkout has it at the top.
_SHIPPED = _PACKAGE / "themes" if (_PACKAGE / "themes").is_dir() else _PACKAGE.parent / "themes"


class Theme(NamedTuple):
    """A colour for each of the `ROLES`."""

    name: str
    dark: bool
    colours: Mapping[str, str]


def theme_files(user_folder: Path | None) -> dict[str, Path]:
    """Each theme's file, by name. A user's theme takes the place of a shipped one of the same name."""
    paths = sorted(_SHIPPED.glob("*.toml"))
    if user_folder:
        paths += sorted(user_folder.glob("*.toml"))
    return {path.stem.lower(): path for path in paths}


def load_theme(name: str, user_folder: Path | None) -> tuple[Theme, str | None]:
    """The theme, or else the default and a notice saying why."""
    default = _read(DEFAULT, _SHIPPED / f"{DEFAULT}.toml", {})
    files = theme_files(user_folder)
    name = name.lower()
    try:
        if name not in files:
            raise UsageError(f"No theme is named '{name}'.{did_you_mean(name, files)}")
        return _read(name, files[name], default.colours), None
    except UsageError as error:
        return default, plain(f"{error} Using the default theme.")


def _read(name: str, path: Path, fallback: Mapping[str, str]) -> Theme:
    values = {key.lower(): value for key, value in read_toml(path).items()}
    dark = values.pop("dark", True)
    if not isinstance(dark, bool):
        raise UsageError(f"{path}: dark must be true or false.")
    for role, colour in values.items():
        if role not in ROLES:
            raise UsageError(f"{path}: {role} is not a colour's name.{did_you_mean(role, ROLES)}")
        if not isinstance(colour, str) or not re.fullmatch(r"#[0-9a-fA-F]{6}", colour):
            raise UsageError(f'{path}: {role} must be a colour such as "#7aa2f7".')
    return Theme(name, dark, {**fallback, **values})
