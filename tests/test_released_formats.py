"""Files as released versions wrote them must keep opening. Add to tests/released, and never edit what is there."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest

from ordertui import registry
from ordertui.cli import console
from ordertui.cli.main import run
from ordertui.core.journal.reader import JournalReader
from ordertui.settings.config import load_config

RELEASED = Path(__file__).parent / "released"


def test_the_first_config_format():
    config = load_config(RELEASED / "config-v1.toml", registry.installed())
    accounts = registry.make_accounts(config, print)
    assert [(each.name, each.read_only, each.require_reason) for each in accounts] == [
        (name, name == "nado", True) for name in ("snx", "nado", "htx", "ps")
    ]
    assert (config.theme, config.ascii, config.low_bandwidth, config.syslog) == ("light", None, True, "127.0.0.1:514")
    assert (config.filters, config.keys) == ({"bids": "side:buy kind:limit"}, {"cancel": "d,f2"})


def test_the_first_journal_format():
    reader = JournalReader(RELEASED / "journal-v1.jsonl")
    reader.read()
    assert [
        (e.what, e.intent.reason, e.status, [o["state"] for o in e.orders.values()]) for e in reader.entries.values()
    ] == [
        ("cancel account:htx", "drill", "finished", ["cancelled"] * 2),
        ("sweep account:synthetix", None, "finished", ["cancelled"] * 2),
    ]


def test_a_journal_with_unchecked_fills_and_an_id_that_was_not_found():
    reader = JournalReader(RELEASED / "journal-v1-0.2.0.jsonl")
    (entry,) = reader.whole_entries()
    assert (entry.status, entry.end.exit, entry.accounts["nado"]["fills_checked"]) == ("finished", 0, False)
    assert [(o["account"], o["state"]) for o in entry.orders.values()] == [("nado", "closed"), (None, "closed")]


def as_the_release_read_it(name):
    return json.loads((RELEASED / f"{name}.read.json").read_text())


def only_what_it_knew(found, released):
    """`found` without the fields that later releases have added, at any depth."""
    if isinstance(found, dict) and isinstance(released, dict):
        return {key: only_what_it_knew(found[key], released[key]) for key in released if key in found}
    if isinstance(found, list) and isinstance(released, list) and len(found) == len(released):
        return list(map(only_what_it_knew, found, released))
    return found


@pytest.fixture
def config_with_every_venue():
    return load_config(RELEASED / "config-v1-0.3.0.toml", registry.installed())


def test_a_config_with_every_venue_has_no_mistakes(config_with_every_venue):
    config = config_with_every_venue
    in_accounts = [mistake for account in config.accounts if (mistake := registry.mistake_in(account))]
    assert [*config.mistakes, *config.blemishes, *in_accounts] == []


def test_a_config_with_every_venue_keeps_its_settings(config_with_every_venue):
    released = as_the_release_read_it("config-v1-0.3.0")
    del released["accounts"]
    assert {name: getattr(config_with_every_venue, name) for name in released} == released


async def test_a_config_with_every_venue_keeps_its_accounts(config_with_every_venue):
    released = as_the_release_read_it("config-v1-0.3.0")["accounts"]
    found = {}
    for account in config_with_every_venue.accounts:
        venue = await registry.load_venue(account.venue)
        guards = {"read_only": account.read_only, "require_reason": account.require_reason}
        found[account.name] = account.settings(venue.fields) | guards
    assert only_what_it_knew(found, released) == released


def test_a_journal_with_a_finished_hold_and_one_that_died(tmp_path, monkeypatch, capfd):
    (tmp_path / "state").mkdir()
    shutil.copy(RELEASED / "journal-v1-0.3.0.jsonl", tmp_path / "state" / "journal.jsonl")
    long_after_it_died = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
    monkeypatch.setattr("time.time", lambda: long_after_it_died)

    run(["log", "--json"])
    console.drain()

    printed = capfd.readouterr()
    released = as_the_release_read_it("journal-v1-0.3.0")
    assert only_what_it_knew(json.loads(printed.out), released) == released
    assert printed.err == ""
