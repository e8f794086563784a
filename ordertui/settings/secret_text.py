"""Finds the secret in what a file, a command or a person gives, and refuses what is plainly something else."""

import io
import re

from ordertui.core.text import did_you_mean, register_secret

_BYTE_ORDER_MARK = "\ufeff"
# What may come before a PEM block: comments, openssl's preamble, blank lines and an opening quote.
_BEFORE_PEM = re.compile(r"""(?:(?:#|Bag Attributes|Key Attributes|[ \t]).*\n|\n)*["']?(?=-----BEGIN )""")
_PEM_END = re.compile(r"-----END [^-\n]*-----")
# `NAME=value`, `export NAME=value` or `name: value`. It captures only the value's first character.
_ASSIGNMENT = re.compile(
    r"[ \t]*(?P<export>export[ \t]+)?(?P<name>[A-Za-z_][\w.-]{0,63})[ \t]*(?:=(?!=)|:[ \t])[ \t]*(?P<value>\S?)"
)
# Base64 ends in "=" and a passphrase may hold one, so the name has to look like a variable's.
_VARIABLE_NAME = re.compile(r"[A-Z][A-Z0-9_]*|\w*_\w*|(?i:.*(?:key|secret|token|pass).*)")
_JSON_OR_INI = re.compile(r"""\{\s*["']|\[[\w .-]+\]\s*\n""")
_COMMENT = re.compile(r"#[\s!#]|#\w+$")
# How alike two names must be, from 0 to 1, for a suggestion. It is strict, because a suggestion shows text of the file.
_SUGGESTION_CUTOFF = 0.8


def clean(text: str) -> str:
    """A whole PEM block, or else the first line, as password managers keep notes below it. Raises ValueError."""
    text = text.strip().lstrip(_BYTE_ORDER_MARK).replace("\r\n", "\n")
    if preamble := _BEFORE_PEM.match(text):
        return _pem_block(text[preamble.end() :])
    secret = text.partition("\n")[0].strip()
    if _is_quoted(secret):
        secret = secret[1:-1]
    register_secret(secret)
    return secret


def as_file_text(secret: str) -> str:
    """What a file must hold for exactly this secret to be read from it."""
    if names_variables(secret) or _is_quoted(secret) or secret != secret.strip():
        return f'"{secret}"\n'
    return f"{secret}\n"


def _is_quoted(text: str) -> bool:
    return len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"


def is_unfinished_pem(text: str) -> bool:
    """Whether more lines of a PEM key are still to come."""
    has_open_block = text.count("-----BEGIN ") > len(_PEM_END.findall(text))
    # openssl writes a block of curve parameters first, and the key after it.
    return has_open_block or text.rstrip().endswith("PARAMETERS-----")


def _pem_block(text: str) -> str:
    # JSON and .env files write its line breaks as \n.
    text = text.replace("\\n", "\n")
    if is_unfinished_pem(text):
        raise ValueError("is a PEM key without its -----END line. Give the whole block")
    last_end = list(_PEM_END.finditer(text))[-1]
    block = text[: last_end.end()]
    register_secret(block)
    for line in block.split("\n"):
        if "-----" not in line:
            register_secret(line.strip())
    return block


def names_variables(text: str) -> bool:
    """Whether the text is a file of settings, whose first line is most likely some other service's key."""
    text = text.strip().lstrip(_BYTE_ORDER_MARK)
    if _BEFORE_PEM.match(text):
        return False
    first_line, *later_lines = text.split("\n")
    variables_follow = any(_sets_a_variable(line) for line in later_lines)

    assignment = _ASSIGNMENT.match(first_line)
    if assignment is None:
        if _JSON_OR_INI.match(text):
            return True
        return variables_follow and _COMMENT.match(first_line) is not None
    if assignment["export"] or _sets_a_variable(first_line):
        return True
    if assignment["value"] and variables_follow:
        return True
    # A name such as API_KEY is a variable even with no value.
    return assignment["name"].isupper() and "_" in assignment["name"]


def _sets_a_variable(line: str) -> bool:
    assignment = _ASSIGNMENT.match(line)
    if assignment is None or not assignment["value"]:
        return False
    return _VARIABLE_NAME.fullmatch(assignment["name"]) is not None


def variable(text: str, name: str) -> str:
    """One variable of a .env file, as a shell would leave it but with nothing expanded. Raises ValueError."""
    from dotenv.parser import parse_stream

    variables = {}
    for binding in parse_stream(io.StringIO(text)):
        if binding.key and binding.value is not None:
            variables[binding.key] = binding.value
    if name not in variables:
        # The other names are not listed: in a file of another kind, they would be its secrets.
        candidates = filter(_VARIABLE_NAME.fullmatch, variables)
        hint = did_you_mean(name, candidates, _SUGGESTION_CUTOFF)
        raise ValueError(f"has no variable {name}.{hint}".rstrip("."))
    return variables[name]
