"""Writes a report to its file, and never over any other kind of file."""

import contextlib
import os
import tempfile
from pathlib import Path

from ordertui.core.errors import OrdertuiError, UsageError

HEADING = "ordertui report"


def check_destination(name: str) -> Path:
    """The file that `--report` names. It is checked first, so that a drill is not run in vain."""
    if not name.strip() or name == "-":
        raise UsageError("--report needs the name of a file, such as report.txt.")
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir():
            raise UsageError(f"--report: {path} is a folder. Name a file, such as {path / 'report.txt'}.")
        if os.path.lexists(path) and not _may_be_replaced(path):
            raise UsageError(f"--report: {path} exists and is not an earlier report. Choose another name.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UsageError(f"--report: {path} cannot be written: {error.strerror}.") from None
    return path


def _may_be_replaced(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    first_line = f"{HEADING}\n".encode()
    with path.open("rb") as file:
        return file.read(len(first_line)) in (first_line, b"")


def write(path: Path, text: str) -> None:
    """The file is for its owner alone, and an earlier report stays whole if this one cannot be written."""
    draft = None
    try:
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".ordertui-report-")
        with open(descriptor, "w", encoding="utf-8", errors="replace") as file:
            file.write(text)
        os.replace(draft, path)
    except OSError as error:
        if draft is not None:
            with contextlib.suppress(OSError):
                os.unlink(draft)
        raise OrdertuiError(f"The report could not be written to {path}: {error.strerror}.") from None
