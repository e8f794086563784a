"""The example in docs/reference/plugins.md, installed and run as its reader would."""

import json
import re
import subprocess
import sys
from pathlib import Path

from ordertui import plugin, testing
from tests.support.terminal import ordertui

GUIDE = (Path(__file__).parents[2] / "docs/reference/plugins.md").read_text(encoding="utf-8")


def run_module(*arguments, cwd=None):
    done = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_guide_lists_exactly_the_public_names():
    for module in (plugin, testing):
        row = re.search(rf"^\| `{module.__name__}` \|(.*)", GUIDE, re.M)[1]
        assert re.findall(r"`(\w+)`", row) == module.__all__


async def test_the_example_installs_runs_and_passes_the_contract(tmp_path, monkeypatch):
    source, site, book = (tmp_path / name for name in ("source", "site", "book"))
    for name, text in re.findall(r"^`([\w./]+)`\n```\w+\n(.*?)^```", GUIDE, re.M | re.S):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text)
    offline = ("--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check")
    run_module("pip", "install", *offline, "--target", site, source)
    monkeypatch.setenv("PYTHONPATH", str(site))

    book.mkdir()
    order = {"market": "GOLD", "side": "buy", "price": "9.5", "size": "40", "filled": "0", "state": "open"}
    (book / "7.json").write_text(json.dumps(order))
    config = tmp_path / "config.toml"
    config.write_text(f"[accounts.desk]\nvenue = 'paper'\nfolder = '{book}'\n")
    listed = await ordertui("list", "--json", "--config", config)
    assert [(each["id"], each["price"]) for each in listed.json["orders"]] == [("7", "9.5")]
    killed = await ordertui("kill", "--yes", "--config", config)
    assert (killed.code, json.loads((book / "7.json").read_text())["state"]) == (0, "cancelled")

    # Run from outside the source folder, so that the installed copy is the one under test.
    (source / "test_paper.py").rename(tmp_path / "test_paper.py")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    report = run_module("pytest", "-q", "-p", "pytest_asyncio.plugin", "test_paper.py", cwd=tmp_path)
    assert re.search(r"^\d\d passed in ", report, re.M), report
