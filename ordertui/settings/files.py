"""Reads text files as editors really save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.core.text import one_line

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes. It is far above any config or key, and keeps a wrong path, such as a log or a device, from filling the memory.
_LARGEST_FILE = 1024 * 1024
_DOS_END_OF_FILE = "\x1a"
_LOOKALIKES = {"“”‘’": "curly quotes; use straight ones", "\u00a0": "a non-breaking space; use a plain one"}


def decode(data: bytes, errors: str = "strict") -> str:
    """The text, with plain line ends. Raises ValueError, naming the line, if the bytes are not Unicode text."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    return re.sub(r"\r+\n?", "\n", text)


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte of its first character.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def read_text(path: Path, errors: str = "strict") -> str:
    """The file's text. Raises OSError or ValueError."""
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError("it is larger than 1 MB")
    return decode(data, errors)


def read_document(path: Path, errors: str = "strict") -> str:
    """The file's text. Raises UsageError, naming the file."""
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
    line = _line_named_in(error, text)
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


def _line_named_in(error: str, text: str) -> str:
    lines = text.split("\n")
    if line_number := re.search(r"line (\d+)", error):
        return lines[int(line_number[1]) - 1]
    # The error says "at end of document".
    return lines[-1]
