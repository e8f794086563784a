"""Reads text files as editors really save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.core.text import one_line

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LARGEST_FILE = 1024 * 1024
_LOOKALIKES = {"“”‘’": "curly quotes; use straight ones", "\u00a0": "a non-breaking space; use a plain one"}


def decode(data: bytes, errors: str = "strict") -> str:
    """Raises ValueError, naming the line, if the bytes are not Unicode text."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def read_text(path: Path, errors: str = "strict") -> str:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError("it is larger than 1 MB")
    return decode(data, errors)


def read_document(path: Path, errors: str = "strict") -> str:
    try:
        return read_text(path, errors)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"{path}: {one_line(error)}.") from None


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: not valid TOML: {one_line(error)}. {_toml_hint(text, str(error))}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path}: {one_line(error)}.") from None


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(path, read_document(path))


def _toml_hint(text: str, error: str) -> str:
    """Guess the fix without quoting the line, which may hold a secret."""
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1 if found else -1]
    for characters, problem in _LOOKALIKES.items():
        if any(character in line for character in characters):
            return f"That line has {problem}."
    if "overwrite" in error or "twice" in error:
        return "Remove the repeated key or table."
    if re.search(r"=\s*(True|False|TRUE|FALSE|yes|no)\b", line):
        return "Write true or false, in lower case."
    if "\\" in line:
        return "Put a value with backslashes in single quotes."
    return 'Write each setting as key = "value", with the quotes.'
