"""Files as released versions wrote them must keep opening. Add to tests/released, and never edit what is there."""

from pathlib import Path

from ordertui import registry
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
