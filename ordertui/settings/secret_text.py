"""Finds the secret in what a file, a command or a person gives, and refuses what is plainly something else."""

import io
import re

from ordertui.core.text import did_you_mean, register_secret

_PEM_START = re.compile(r"""(?:(?:#|Bag Attributes|Key Attributes|[ \t]).*\n|\n)*["']?(?=-----BEGIN )""")
_PEM_END = re.compile(r"-----END [^-\n]*-----")
_ASSIGNMENT = re.compile(r"[ \t]*(export[ \t]+)?([A-Za-z_][\w.-]{0,63})[ \t]*(?:=(?!=)|:[ \t])[ \t]*(\S?)")
# Base64 ends in "=" and a passphrase may hold one, so the name has to look like a variable's.
_VARIABLE = re.compile(r"[A-Z][A-Z0-9_]*|\w*_\w*|(?i:.*(?:key|secret|token|pass).*)")
_STRUCTURED = re.compile(r"""\{\s*["']|\[[\w .-]+\]\s*\n""")


def clean(text: str) -> str:
    """A whole PEM block, or else the first line, as password managers keep notes below it. Raises ValueError."""
    text = text.strip().lstrip("\ufeff").replace("\r\n", "\n")
    if start := _PEM_START.match(text):
        return _pem(text[start.end() :])
    secret = text.partition("\n")[0].strip()
    if len(secret) > 1 and secret[0] == secret[-1] and secret[0] in "\"'":
        secret = secret[1:-1]
    register_secret(secret)
    return secret


def is_unfinished_pem(text: str) -> bool:
    return text.count("-----BEGIN ") > len(_PEM_END.findall(text)) or text.rstrip().endswith("PARAMETERS-----")


def _pem(text: str) -> str:
    # JSON and .env files write its line breaks as \n.
    text = text.replace("\\n", "\n")
    if is_unfinished_pem(text):
        raise ValueError("is a PEM key without its -----END line. Give the whole block")
    block = text[: [*_PEM_END.finditer(text)][-1].end()]
    for part in (block, *(line.strip() for line in block.split("\n") if "-----" not in line)):
        register_secret(part)
    return block


def names_variables(text: str) -> bool:
    """Whether it is a file of settings, whose first line is most likely some other service's key."""
    text = text.strip().lstrip("\ufeff")
    if _PEM_START.match(text):
        return False
    lines = text.split("\n")
    rest = any(each and each[3] and _VARIABLE.fullmatch(each[2]) for each in map(_ASSIGNMENT.match, lines[1:]))
    if first := _ASSIGNMENT.match(lines[0]):
        is_variable = _VARIABLE.fullmatch(first[2]) is not None
        return bool(first[1] or (first[3] and (is_variable or rest)) or (first[2].isupper() and "_" in first[2]))
    return bool(_STRUCTURED.match(text) or (rest and re.match(r"#[\s!#]|#\w+$", lines[0])))


def variable(text: str, name: str) -> str:
    """One variable of a .env file, as a shell would leave it but with nothing expanded. Raises ValueError."""
    from dotenv.parser import parse_stream

    found = {
        each.key: each.value or "" for each in parse_stream(io.StringIO(text)) if each.key and each.value is not None
    }
    if name not in found:
        # The other names are not listed: in a file of another kind, they would be its secrets.
        raise ValueError(
            f"has no variable {name}.{did_you_mean(name, filter(_VARIABLE.fullmatch, found), 0.8)}".rstrip(".")
        )
    return found[name]
