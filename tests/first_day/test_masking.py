"""What a report and a sample hide, and what they keep."""

from decimal import Decimal

import pytest

from ordertui.cli.report.masking import Mask
from ordertui.core.samples import form_of
from ordertui.settings.config import load_config

ADDRESS = "0x" + "a1" * 20
CONFIG = """
[accounts.desk]
venue = "nado"
subaccount = "alpha7"
subaccount_id = 2011
gateway_url = "https://gw.my-fund.example/v1"
private_key = "cmd:vault read fund/nado"
"""


@pytest.fixture
def mask(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/kim")
    monkeypatch.setenv("HTTPS_PROXY", "http://proxy.my-fund.example:3128")
    path = tmp_path / "config.toml"
    path.write_text(CONFIG)
    return Mask(load_config(path, ["nado"]))


@pytest.mark.parametrize(
    ("line", "masked"),
    [
        (f"wallet {ADDRESS} is {ADDRESS.upper()}", "wallet <address-1> is <address-1>"),
        (f"sender {ADDRESS}64656661756c740000000000", "sender <id-1>"),
        ("signer 0xa1a1...a1a1", "signer <id-1>"),
        ("no such subaccount: 77", "no such subaccount: <id-1>"),
        ("subaccount 'treasury' of", "subaccount '<id-1>' of"),
        ("subaccount 'o'brien-cap' of", "subaccount '<id-1>' of"),
        ("order 1958787130134106112 is open", "order <id-1> is open"),
        ("order 3f2b8c1e-0d4a-4b7e-9a55-6c1d2e3f4a5b", "order <id-1>"),
        ("the swaps of key 1a2b3c4d", "the swaps of key <id-1>"),
        ("IP 203.0.113.9 or 2001:db8::7 is not allowed", "IP <ip-1> or <ip-2> is not allowed"),
        ("ask kim@my-fund.example", "ask <email-1>"),
        ("cannot connect to gw.my-fund.example", "cannot connect to <host-1>"),
        ("through proxy.my-fund.example:3128", "through <host-1>:3128"),
        ("alpha7 is not 2011", "<setting-1> is not <setting-2>"),
        ("`vault read fund/nado` failed", "`<source-1>` failed"),
        ("/home/kim/.config/ordertui", "~/.config/ordertui"),
        ("bad key Zk3jP9xQ2mV7bN4cR8tY1wL6", "bad key ***"),
    ],
)
def test_what_identifies_the_trader_is_masked(mask, line, masked):
    assert mask(line) == masked


@pytest.mark.parametrize(
    "line",
    [
        "16:04:31.250Z   +0.568s  desk  #2 POST 127.0.0.1:8080/v1/trade cancelAllOrders: HTTP 429 after 155 ms",
        "1 call to cancel 'orders' by market (BTC-USDT), after 162 ms: 1 cancelled",
        '{"id": "9999999999999999", "hash": "9xx99x9x99xxx9x99x9x9x999x9xx9x9x"}',
    ],
)
def test_what_explains_a_fault_is_kept(mask, line):
    assert mask(line) == line


@pytest.mark.parametrize(
    ("reply", "form"),
    [
        ({"status": "PARKED", "side": "buy", "code": 1051}, {"status": "PARKED", "side": "buy", "code": "number 1051"}),
        ({"price": Decimal("101.5"), "size": "2e3"}, {"price": "number 999.9", "size": "9x9"}),
        ({"secret": "correcthorse", "name": "Kim"}, {"secret": "xxxxxxxxxxxx", "name": "xxx"}),
        ({"code": "Zk3jP9xQ"}, {"code": "xx9xx9xx"}),
        ({"0xa1b2": None}, {"9xx9x9": None}),
        ([True, None, 3, 4], [True, None, "and 2 more"]),
    ],
)
def test_a_sample_has_a_replys_form_and_none_of_its_data(reply, form):
    assert form_of(reply) == form


def test_a_sample_of_a_long_list_shows_the_item_at_fault():
    rows = [{"status": "OPEN"}] * 5 + [{"status": "PARKED"}]

    assert form_of(rows, culprit="PARKED") == [{"status": "PARKED"}, "and 5 more"]
