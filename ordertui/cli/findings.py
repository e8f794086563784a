"""Prints what checks have found."""

from typing import Any, NamedTuple

from ordertui.cli import console
from ordertui.cli.checkup import Finding
from ordertui.core.text import plain, redact


class Section(NamedTuple):
    """The findings about one account, about this host, or about one order in a drill."""

    title: str
    findings: list[Finding]


def section_lines(section: Section) -> list[str]:
    lines = [section.title]
    for finding in section.findings:
        lines.append(f"  {finding.grade.value:<5}{finding.check:<10}{finding.text}")
        lines += [f"{'':17}{detail}" for detail in finding.details]
        if finding.fix:
            lines.append(f"{'':17}fix: {finding.fix}")
    return [plain(redact(line)) for line in lines]


def section_json(section: Section) -> list[dict[str, Any]]:
    rows = []
    for finding in section.findings:
        fix = redact(finding.fix) if finding.fix else None
        result = finding.grade.name.lower()
        text = redact("; ".join((finding.text, *finding.details)))
        rows.append({"subject": section.title, "check": finding.check, "result": result, "text": text, "fix": fix})
    return rows


def print_findings(section: Section) -> None:
    console.out("".join(f"{line}\n" for line in section_lines(section)))
