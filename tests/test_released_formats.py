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


@pytest.fixture
def first_config():
    return load_config(RELEASED / "config-v1.toml", registry.installed())


def test_the_first_config_format_keeps_its_accounts(first_config):
    accounts = registry.make_accounts(first_config, print)

    assert [account.name for account in accounts] == ["snx", "nado", "htx", "ps"]
    assert [account.read_only for account in accounts] == [False, True, False, False]
    assert [account.require_reason for account in accounts] == [True, True, True, True]


def test_the_first_config_format_keeps_its_settings(first_config):
    assert first_config.theme == "light"
    assert first_config.ascii is None
    assert first_config.low_bandwidth is True
    assert first_config.syslog == "127.0.0.1:514"
    assert first_config.filters == {"bids": "side:buy kind:limit"}
    assert first_config.keys == {"cancel": "d,f2"}


def test_the_first_journal_format_keeps_its_entries():
    reader = JournalReader(RELEASED / "journal-v1.jsonl")

    reader.read()

    cancel, sweep = reader.entries.values()
    assert cancel.what == "cancel account:htx"
    assert cancel.intent.reason == "drill"
    assert cancel.status == "finished"
    assert [order["state"] for order in cancel.orders.values()] == ["cancelled", "cancelled"]
    assert sweep.what == "sweep account:synthetix"
    assert sweep.intent.reason is None
    assert sweep.status == "finished"
    assert [order["state"] for order in sweep.orders.values()] == ["cancelled", "cancelled"]


def test_a_journal_with_unchecked_fills_and_an_id_that_was_not_found():
    reader = JournalReader(RELEASED / "journal-v1-0.2.0.jsonl")
    (entry,) = reader.whole_entries()
    assert entry.status == "finished"
    assert entry.end.exit == 0
    assert entry.accounts["nado"]["fills_checked"] is False
    assert [(order["account"], order["state"]) for order in entry.orders.values()] == [
        ("nado", "closed"),
        (None, "closed"),
    ]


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
    mistakes_in_accounts = [registry.mistake_in(account) for account in config.accounts]
    assert list(config.mistakes) == []
    assert list(config.blemishes) == []
    assert not any(mistakes_in_accounts), mistakes_in_accounts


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
