"""Where ordertui keeps its files."""

import os
from pathlib import Path

_APP = "ordertui"


def config_path(chosen: str | None = None) -> Path:
    """The config that `--config` chose, or else $ORDERTUI_CONFIG, or else the one in the user's config folder."""
    named = chosen or os.environ.get("ORDERTUI_CONFIG")
    if named:
        return Path(os.path.expanduser(named))
    import platformdirs

    return platformdirs.user_config_path(_APP) / "config.toml"


def journal_path() -> Path:
    """The journal in $ORDERTUI_STATE_DIR, or else in the user's state folder."""
    if folder := os.environ.get("ORDERTUI_STATE_DIR"):
        return Path(os.path.expanduser(folder)) / "journal.jsonl"
    import platformdirs

    return platformdirs.user_state_path(_APP) / "journal.jsonl"
