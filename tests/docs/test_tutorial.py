"""Follows docs/tutorial.md as its reader does, with the keys, commands and answers taken from the page itself."""

import asyncio
import contextlib
import os
import re
import shutil
import signal
import sysconfig
from pathlib import Path

import pytest

from ordertui.testing.trader import until
from tests.support.terminal import Terminal

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
DEMO_PART, _, ACCOUNT_PART = TUTORIAL.partition("## 6. Connect an account")

# Esc is spelt in full, because a busy dashboard would read a bare one and the next key as Alt.
NAMED_KEYS = {"enter": "\r", "esc": "\x1b[27u", "space": " ", "down": "\x1b[B"}
# A reader's pause before each step. It outlasts the moment in which a confirmation ignores keys.
READING_SECONDS = 0.4


def commands(text):
    """The lines of each shell block."""
    return [block.splitlines() for block in re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL)]


def code_spans(cell):
    return re.findall(r"`([^`]+)`", cell)


def tables(text):
    """The rows of each two-column table, as the code spans of their left and right cells."""
    found = []
    for body in re.findall(r"^\|---\|---\|\n((?:\|.*\n)+)", text, re.MULTILINE):
        rows = re.findall(r"^\|(.*)\|(.*)\|$", body, re.MULTILINE)
        found.append([(code_spans(left), code_spans(right)) for left, right in rows])
    return found


class Shell(Terminal):
    """An interactive bash, whose prompt shows the number of the next command and the exit code of the last."""

    def __init__(self, home):
        environment = {
            "HOME": str(home),
            "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
            "PS1": r"\n<\#:$?> ",
        }
        super().__init__(command=("bash", "--norc"), env=environment)
        self._commands_typed = 0

    def __exit__(self, *error):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        super().__exit__(*error)

    async def start(self, lines):
        """Run the lines in turn, and leave the last one running."""
        for line in lines:
            await self.succeeds()
            self.type(line + "\n")
            self._commands_typed += 1

    async def succeeds(self):
        """Wait for the last command to end, with exit code 0."""
        prompt = re.compile(rf"<{self._commands_typed + 1}:(\d+)>")
        await until(lambda: prompt.search(self.text), 40)
        assert prompt.search(self.text)[1] == "0"

    async def run(self, lines):
        await self.start(lines)
        await self.succeeds()


@contextlib.asynccontextmanager
async def new_terminal(home):
    with Shell(home) as shell:
        # Without job control, all that the shell starts is in its process group, and ends with it.
        await shell.run(["set +m"])
        yield shell


async def test_the_keys_do_in_the_demo_what_the_tutorial_says(tmp_path):
    (open_the_demo,) = commands(DEMO_PART)
    steps = [row for table in tables(DEMO_PART) for row in table]
    assert steps

    async with new_terminal(tmp_path) as terminal:
        await terminal.start(open_the_demo)
        await until(lambda: terminal.text.count(" live") >= 6, 40)
        for keys, shown in steps:
            await asyncio.sleep(READING_SECONDS)
            terminal.type("".join(NAMED_KEYS.get(key, key) for key in keys))
            await terminal.shows(*shown)


async def answer(terminal, table, pasted=()):
    """Answer each question in a table. A row that gives no answer takes the next of `pasted`."""
    pasted = iter(pasted)
    for (question,), answers in table:
        reply = answers[0] if answers else next(pasted)
        await terminal.answer(question, reply + "\n")


@pytest.mark.skipif(not shutil.which("curl"), reason="the tutorial needs curl")
async def test_a_reader_with_no_keyring_connects_an_account_passes_the_drill_and_writes_a_report(tmp_path):
    start_venue, print_keys, init, list_orders, drill, place_order, report, tidy_up = commands(ACCOUNT_PART)
    init_questions, drill_questions = tables(ACCOUNT_PART)
    folder = tmp_path / "ordertui-tutorial"

    async with new_terminal(tmp_path) as first, new_terminal(tmp_path) as second:
        await second.run(start_venue)
        await second.shows("Simulator ready")
        await second.run(print_keys)
        keys = second.text.split()[-3:-1]  # The two lines above the prompt.

        await first.start(init)
        await answer(first, init_questions, pasted=keys)
        await first.succeeds()
        assert "practice passed the check" in first.text
        await first.run(list_orders)

        await first.start(drill)
        await first.shows("Waiting for it")
        await second.run(place_order)
        await answer(first, drill_questions)
        await first.succeeds()
        assert "The drill passed on practice" in first.text

        await first.run(report)
        assert "verified" in (folder / "report.txt").read_text()

        await second.run(tidy_up)
        assert not folder.exists()
