"""The example in docs/reference/plugins.md, installed and run as its reader would."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ordertui import plugin, testing
from tests.support.terminal import ordertui

GUIDE = (Path(__file__).parents[2] / "docs/reference/plugins.md").read_text(encoding="utf-8")


def run_module(*arguments, cwd=None):
    done = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("module", [plugin, testing], ids=lambda module: module.__name__)
def test_the_guide_lists_exactly_the_public_names(module):
    row = re.search(rf"^\| `{module.__name__}` \|(.*)", GUIDE, re.MULTILINE)[1]

    assert re.findall(r"`(\w+)`", row) == module.__all__


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """A folder with the guide's files in `source`, and the package that they make installed in `site`."""
    folder = tmp_path_factory.mktemp("example")
    for name, text in re.findall(r"^`([\w./]+)`\n```\w+\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL):
        path = folder / "source" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    offline = ("--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check")
    run_module("pip", "install", *offline, "--target", folder / "site", folder / "source")
    return folder


@pytest.fixture
def installed(example, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(example / "site"), prepend=os.pathsep)


@pytest.fixture
def order_file(installed, tmp_path, monkeypatch):
    """The one open order of an account on the example's venue, which is in the default config."""
    path = tmp_path / "book" / "7.json"
    path.parent.mkdir()
    order = {"market": "GOLD", "side": "buy", "price": "9.5", "size": "40", "filled": "0", "state": "open"}
    path.write_text(json.dumps(order))
    config = tmp_path / "config.toml"
    config.write_text(f"[accounts.desk]\nvenue = 'paper'\nfolder = '{path.parent}'\n")
    monkeypatch.setenv("ORDERTUI_CONFIG", str(config))
    return path


async def test_the_example_lists_its_orders(order_file):
    listed = await ordertui("list", "--json")

    assert [(order["id"], order["price"]) for order in listed.json["orders"]] == [("7", "9.5")]


async def test_a_kill_cancels_the_examples_orders(order_file):
    killed = await ordertui("kill", "--yes")

    assert killed.code == 0
    assert json.loads(order_file.read_text())["state"] == "cancelled"


def test_the_example_passes_the_contract(example, installed, tmp_path, monkeypatch):
    # Run from outside the source folder, so that the installed copy is the one under test.
    shutil.copy(example / "source" / "test_paper.py", tmp_path)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    report = run_module("pytest", "-q", "-p", "pytest_asyncio.plugin", "test_paper.py", cwd=tmp_path)

    assert re.search(r"^\d\d passed in ", report, re.MULTILINE), report
