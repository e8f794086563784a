"""Vectors from the venues' own SDKs and from ccxt, and a cross-check against eth-account."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from hypothesis import given
from hypothesis import strategies as st

from ordertui.venues.htx import signing as htx
from ordertui.venues.hyperliquid import signing as hyperliquid
from ordertui.venues.nado import signing as nado
from ordertui.venues.polymarket import signing as polymarket
from ordertui.venues.synthetix import signing as synthetix
from ordertui.venues.transport.eip712 import Signer, Struct, checksummed

SYNTHETIX, NADO, HTX, HYPERLIQUID, POLYMARKET = (
    json.loads((Path(__file__).parent.parent / "vectors" / f"{name}.vectors.json").read_text())
    for name in ("synthetix", "vertex", "htx", "hyperliquid", "polymarket")
)
NADO_STRUCTS = {s.name: s for s in (nado.CANCEL, nado.CANCEL_PRODUCTS, nado.STREAM_LOGIN, nado.LIST_TRIGGERS)}
SYNTHETIX_STRUCTS = (synthetix.AUTH, synthetix.READ, *synthetix.WRITES.values())
QUICK_LIBRARIES = ("coincurve", "btclib_secp256k1")
SIGN_ONCE = """
from ordertui.venues.transport.eip712 import Signer, Struct
Signer("11" * 32).sign(bytes(32), Struct("Note(string text)"), "hello")
print(*sys.modules)
"""


def by_name(vectors):
    return pytest.mark.parametrize("vector", vectors, ids=lambda vector: vector["name"])


@pytest.fixture(params=[*QUICK_LIBRARIES, "eth_account"])
def library(request, monkeypatch):
    """Leaves `Signer` only this library to sign with."""
    pytest.importorskip(request.param)
    for other in QUICK_LIBRARIES:
        if other != request.param:
            monkeypatch.setitem(sys.modules, other, None)
    monkeypatch.setenv("ECC_BACKEND_CLASS", "eth_keys.backends.NativeECCBackend")


@pytest.fixture
def signer(library):
    return Signer(SYNTHETIX["privateKey"])


@pytest.mark.parametrize("hidden", [None, *QUICK_LIBRARIES])
def test_signing_does_not_wait_for_eth_account_to_be_imported(hidden):
    script = "import sys\n"
    if hidden:
        (remaining,) = set(QUICK_LIBRARIES) - {hidden}
        pytest.importorskip(remaining)
        script += f"sys.modules['{hidden}'] = None\n"

    signed = subprocess.run([sys.executable, "-c", script + SIGN_ONCE], check=True, capture_output=True, text=True)

    assert "eth_account" not in signed.stdout.split()


def test_the_address(signer):
    assert signer.address == SYNTHETIX["address"].lower()


def test_the_checksummed_address():
    assert checksummed(SYNTHETIX["address"].lower()) == Account.from_key(SYNTHETIX["privateKey"]).address


def test_the_synthetix_domain():
    assert "0x" + synthetix.SEPARATOR.hex() == SYNTHETIX["domainSeparator"]


@by_name(SYNTHETIX["vectors"])
def test_synthetix_vectors(vector, signer):
    # Two of the types are ones that ordertui never sends; they still exercise the encoder.
    never_sent = vector["primaryType"] == "ScheduleCancel" or "with_nonce" in vector["name"]
    structs = [Struct(vector["encodeType"])] if never_sent else SYNTHETIX_STRUCTS
    struct = next(each for each in structs if (each.name, each.fields) == (vector["primaryType"], vector["fields"]))
    signature = signer.sign(synthetix.SEPARATOR, struct, *(vector["message"][f["name"]] for f in struct.fields))
    assert signature == vector["signatureHex"]
    assert synthetix.split(signature) == {part: vector[part] for part in "vrs"}


def test_synthetix_login_matches_the_sdk(signer):
    vector = SYNTHETIX["vectors"][0]
    ours = synthetix.login(signer, vector["message"]["subAccountId"], int(vector["message"]["timestamp"]))
    assert ours["signature"] == vector["sdkAuthParams"]["signature"]
    assert json.loads(ours["message"]) == json.loads(vector["sdkAuthParams"]["message"])


@by_name(NADO["vectors"])
def test_nado_and_vertex_vectors(vector, signer):
    domain, struct = vector["domain"], NADO_STRUCTS[vector["primaryType"]]
    separator = nado.separator(domain["name"], domain["chainId"], domain["verifyingContract"])
    assert signer.sign(separator, struct, *(vector["message"][f["name"]] for f in struct.fields)) == vector["signature"]


@pytest.mark.parametrize("vector", NADO["senders"])
def test_nado_senders(vector):
    assert nado.sender(vector["address"], vector["name"]) == vector["sender"]


@pytest.mark.parametrize("vector", NADO["nonces"])
def test_nado_nonces(vector):
    assert nado.nonce(vector["recv_time_ms"], vector["random"]) == vector["nonce"]


@by_name([*HTX["rest"], *HTX["ws"]])
def test_htx_vectors(vector):
    extra = {key: str(value) for key, value in vector.get("params", {}).items() if vector["method"] == "GET"}
    signed = htx.Signer(vector["access_key"], vector["secret_key"]).sign(
        vector["method"], vector["host"], vector["path"], vector["clock_ms"] / 1000, **extra
    )
    assert signed["Signature"] == vector["signature"]
    if "frame" in vector:
        assert {"op": "auth", "type": "api"} | signed == vector["frame"]
    else:
        assert dict(parse_qsl(htx.query(signed))) == dict(parse_qsl(urlsplit(vector["url"]).query))


@given(st.lists(st.text("aZ0-=é漢"), max_size=4), st.integers(0, 2**63 - 1))
def test_signatures_agree_with_eth_account(client_ids, nonce):
    struct = synthetix.WRITES["clientOrderIds"]
    message = {"subAccountId": 7, "clientOrderIds": client_ids, "nonce": nonce, "expiresAfter": 0}
    theirs = Account.sign_message(
        encode_typed_data(SYNTHETIX["domain"], {struct.name: struct.fields}, message), SYNTHETIX["privateKey"]
    )
    ours = Signer(SYNTHETIX["privateKey"]).sign(synthetix.SEPARATOR, struct, *message.values())
    assert ours == theirs.signature.to_0x_hex()


# ordertui sends no expiry, since a stale one costs five times the weight.
@by_name([vector for vector in HYPERLIQUID["vectors"] if vector["expiresAfter"] is None])
def test_hyperliquid(vector, library):
    signer, vault = Signer(HYPERLIQUID["privateKey"]), vector["vaultAddress"]
    body = hyperliquid.signed(signer, vector["action"], vector["nonce"], vault, testnet=vector["source"] == "b")
    assert (body["signature"], body.get("vaultAddress")) == (vector["signature"], vault)


@by_name(POLYMARKET["vectors"])
def test_polymarket(vector, library):
    signer, seconds = Signer(POLYMARKET["privateKey"]), POLYMARKET["timestamp"]
    if vector["level"] == 1:
        nonce, chain = vector["message"]["nonce"], vector["domain"]["chainId"]
        assert polymarket.derivation_headers(signer, seconds, nonce, chain) == vector["headers"]
        return
    credentials, body = polymarket.Credentials(*POLYMARKET["credentials"].values()), (vector["body"] or "").encode()
    path = f"{vector['path']}?{vector['query']}"
    assert (
        polymarket.request_headers(credentials, signer.address, seconds, vector["method"], path, body)
        == vector["headers"]
    )
