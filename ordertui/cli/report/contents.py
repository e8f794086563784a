"""What a report says: versions, the config's shape, the checks, recent traces, and replies that were not understood."""

import contextlib
import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from ordertui import __version__, registry
from ordertui.cli.drill.dialogue import TRACE_PREFIX
from ordertui.cli.findings import Section, section_lines
from ordertui.cli.report.file import HEADING
from ordertui.cli.report.masking import PUBLIC_SETTINGS, Mask, host_in, is_loopback
from ordertui.cli.tracing import line_text
from ordertui.core import samples
from ordertui.core.journal.traces import folder_beside, latest_traces, read_trace
from ordertui.core.text import count
from ordertui.core.trace import Line
from ordertui.settings.config import Config
from ordertui.settings.tables import spelling

_TRACES = 5
_SAMPLES = 20
# Of a longer trace, half as many are taken from each end: how it began, and how it ended.
_MOST_TRACE_LINES = 400
_SECRET_SOURCES = ("keyring", "env", "file", "cmd")
_ENVIRONMENT = ("TERM", "COLORTERM", "LANG")
# Only whether these are set is told.
_PRIVATE_ENVIRONMENT = ("HTTPS_PROXY", "ALL_PROXY", "SSL_CERT_FILE", "SSH_CONNECTION", "TMUX")

_INTRODUCTION = (
    "Secrets are shown as ***. Addresses, ids, hosts and settings are shown as labels, such as <address-1>.",
    "The names of accounts and markets are not masked. Nothing was uploaded: read this before you share it.",
)


def report_text(config: Config | None, checks: Sequence[Section], journal: Path) -> str:
    """`config` is None if it could not be read, and then `checks` say why."""
    traces = folder_beside(journal)
    parts = {
        "Versions": _versions(),
        "The config's shape": _config_shape(config),
        "Checks": (line for section in checks for line in section_lines(section)),
        "Replies that were not understood": _samples(traces),
        "Recent traces, the latest first": _recent_traces(traces),
    }
    mask = Mask(config)
    lines = [HEADING, f"Written {datetime.now(UTC):%Y-%m-%d %H:%M:%S}Z", *_INTRODUCTION]
    for title, part in parts.items():
        lines += ["", f"== {title} =="]
        # Versions are public, and some look like an IP address.
        lines += part if title == "Versions" else map(mask, part)
    return "\n".join(lines) + "\n"


def _versions() -> Iterator[str]:
    yield f"ordertui {__version__}"
    yield f"{platform.python_implementation()} {platform.python_version()}"
    yield f"{platform.system()} {platform.release()} on {platform.machine()}"
    for library in _libraries():
        with contextlib.suppress(metadata.PackageNotFoundError):
            yield f"{library} {metadata.version(library)}"
    for name, entry_point in registry.installed().items():
        if entry_point.dist is not None and entry_point.dist.name != "ordertui":
            yield f"plug-in {name}: {entry_point.dist.name} {entry_point.dist.version}"
    for variable in _ENVIRONMENT:
        yield f"{variable}={os.environ.get(variable, '')!r}"
    for variable in _PRIVATE_ENVIRONMENT:
        if os.environ.get(variable) or os.environ.get(variable.lower()):
            yield f"{variable} is set"


def _libraries() -> list[str]:
    """Those that ordertui runs on, with ccxt's and without the tools for its tests."""
    try:
        requirements = metadata.requires("ordertui") or []
    except metadata.PackageNotFoundError:
        return []
    names = set()
    for requirement in requirements:
        if "extra" not in requirement or re.search("extra == .ccxt.", requirement):
            names.add(re.split(r"[^\w.-]", requirement)[0])
    return sorted(names)


def _config_shape(config: Config | None) -> Iterator[str]:
    if config is None:
        yield "It could not be read."
        return
    yield f"read_only = {config.read_only}, require_reason = {config.require_reason}"
    yield f"syslog is {'set' if config.syslog else 'not set'}"
    yield f"{count(len(config.filters), 'named filter')}, {count(len(config.keys), 'key binding')}"
    for account in config.accounts:
        yield f"[accounts.{account.name}]"
        if account.mistake:
            yield f"  has a mistake: {account.mistake}"
        yield from _table_shape(account.table, "  ")


def _table_shape(table: Mapping[str, object], prefix: str) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _table_shape(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {_value_shape(key, value)}"


def _value_shape(key: str, value: object) -> str:
    if isinstance(value, bool) or spelling(key) in PUBLIC_SETTINGS:
        return str(value).lower()
    if isinstance(value, list | dict):
        return f"({count(len(value), 'item')})"
    if not isinstance(value, str):
        return "(a number)" if isinstance(value, int | float) else f"(a {type(value).__name__})"

    source = value.partition(":")[0].strip().lower()
    if source in _SECRET_SOURCES:
        return f"(a secret, from {source})"
    if host := host_in(value):
        return f"(a URL on {'loopback' if is_loopback(host) else 'another host'})"
    return f"(text, {count(len(value), 'character')})"


def _samples(folder: Path) -> Iterator[str]:
    try:
        lines = read_trace(folder, samples.TRACE)
    except OSError as error:
        yield f"They cannot be read: {error.strerror}."
        return
    if not lines:
        yield "None is kept."
    # Each run samples a lasting fault again, and the latest of each will do.
    latest = {(line.account, line.text.partition(". The latest reply")[0]): line for line in lines if line.account}
    for line in sorted(latest.values(), key=lambda line: line.time)[-_SAMPLES:]:
        yield f"{_date(line)}  {line.account}  {line.text}"


def _recent_traces(folder: Path) -> Iterator[str]:
    try:
        names = [name for name in latest_traces(folder) if name != samples.TRACE]
        traces = {name: read_trace(folder, name) for name in names[:_TRACES]}
    except OSError as error:
        yield f"They cannot be read: {error.strerror}."
        return
    if not any(traces.values()):
        yield "None is kept."
    for name, lines in traces.items():
        if lines:
            what = "A drill" if name.startswith(TRACE_PREFIX) else "A cancel, sweep, kill or hold"
            yield f"-- {what}, {_date(lines[0])} --"
            yield from _shortened([line_text(line) for line in lines])


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_TRACE_LINES:
        return lines
    each_end = _MOST_TRACE_LINES // 2
    left_out = count(len(lines) - 2 * each_end, "line")
    return [*lines[:each_end], f"[{left_out} left out]", *lines[-each_end:]]


def _date(line: Line) -> str:
    return f"{datetime.fromtimestamp(line.time, UTC):%Y-%m-%d %H:%M:%S}Z"
