"""The files that tell a client where the simulator is and how to log in."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from ordertui.sim.venue import Secret, Venue

CONFIG = "config.toml"
CONTROL_URL = "control.url"
AUTHORITY = "ca.pem"


def remove_stale(directory: Path) -> None:
    """Remove an earlier run's files, which a waiting client would take to mean that this run is ready."""
    for name in (CONFIG, CONTROL_URL, AUTHORITY):
        (directory / name).unlink(missing_ok=True)


def publish(directory: Path, control_url: str, hosts: Mapping[Venue, str], authority: str | None) -> None:
    """Write all the files. The config comes last, so once it exists, everything that it names does too."""
    directory.mkdir(parents=True, exist_ok=True)
    tables = [_account_table(directory, venue, host, secure=bool(authority)) for venue, host in hosts.items()]
    if authority:
        _write(directory / AUTHORITY, authority)
    _write(directory / CONTROL_URL, control_url + "\n")
    _write(directory / CONFIG, "\n".join(tables))


def _account_table(directory: Path, venue: Venue, host: str, *, secure: bool) -> str:
    """Write the account's keys to their files, and return its table in the config."""
    for name, key in venue.spare_keys().items():
        _write(directory / f"{venue.account}.{name}", key + "\n")
    lines = [f"[accounts.{venue.account}]"]
    settings = {"venue": venue.name, **venue.config(host)}
    for name, value in settings.items():
        if isinstance(value, Secret):
            path = directory / f"{venue.account}.{name}"
            _write(path, value.value + "\n")
            value = f"file:{path}"
        elif secure and name.endswith("_url"):
            # This turns http into https, and ws into wss.
            value = value.replace("://", "s://", 1)
        # A JSON string is also a TOML basic string.
        lines.append(f"{name} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def _write(path: Path, content: str) -> None:
    """Write a file that only its owner can read, and that nobody sees half written."""
    draft = path.with_name(path.name + ".tmp")
    draft.unlink(missing_ok=True)
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(content)
    draft.replace(path)
