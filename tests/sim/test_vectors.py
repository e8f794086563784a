"""The simulator's checks accept what the venues' own SDKs and ccxt signed."""

import json
from pathlib import Path
from random import Random
from urllib.parse import parse_qsl, urlsplit

import pytest

from ordertui.sim.calls import Refusal
from ordertui.sim.htx.auth import Keys
from ordertui.sim.hyperliquid import auth as hyperliquid
from ordertui.sim.nado import auth as nado
from ordertui.sim.polymarket import auth as polymarket
from ordertui.sim.synthetix import auth as synthetix
from ordertui.sim.wallets import fields_of, recover


def load(venue):
    return json.loads((Path(__file__).parents[1] / f"vectors/{venue}.vectors.json").read_text())


def recover_vector(domain, signed_types, vector, signature):
    """Return the signer, by whichever of the simulator's types has the vector's name and fields."""
    for signed_type in signed_types:
        name, fields = fields_of(signed_type)
        field_names = [field["name"] for field in fields]
        if name == vector["primaryType"] and field_names == list(vector["message"]):
            return recover(domain, signed_type, vector["message"], bytes.fromhex(signature[2:]))
    return None


def test_synthetix_vectors_recover_their_signer():
    vectors = load("synthetix")
    reads = (synthetix.LOGIN, synthetix.READ, synthetix.READ_WITH_NONCE)
    types = (*reads, synthetix.CANCEL, synthetix.CANCEL_BY_CLIENT_ID, synthetix.CANCEL_ALL)
    served = [vector for vector in vectors["vectors"] if vector["primaryType"] != "ScheduleCancel"]
    signers = {recover_vector(synthetix.DOMAIN, types, vector, vector["signatureHex"]) for vector in served}
    assert signers == {vectors["address"].lower()}


def test_nado_and_vertex_vectors_recover_their_signer():
    vectors = load("vertex")
    types = (nado.CANCELLATION, nado.PRODUCT_CANCELLATION, nado.STREAM_LOGIN, nado.TRIGGER_LISTING)
    signers = {recover_vector(vector["domain"], types, vector, vector["signature"]) for vector in vectors["vectors"]}
    assert signers == {vectors["address"].lower()}


@pytest.mark.parametrize(
    "vector",
    [vector for vector in load("htx")["rest"] if vector["method"] == "POST"] + load("htx")["ws"],
    ids=lambda vector: vector["name"],
)
def test_htx_vectors_verify_for_their_own_host_only(vector):
    keys = Keys(Random())
    keys.access = vector["access_key"]
    keys.secret = vector["secret_key"]
    given = vector.get("frame") or dict(parse_qsl(urlsplit(vector["url"]).query))
    keys.check(vector["method"], vector["host"], [vector["path"]], given, vector["clock_ms"] / 1000)
    with pytest.raises(Refusal, match="Verification failure"):
        keys.check(vector["method"], "another-host", [vector["path"]], given, vector["clock_ms"] / 1000)


def test_hyperliquid_vectors_recover_their_signer_on_their_own_network_only():
    vectors = load("hyperliquid")
    address = vectors["address"].lower()
    for vector in vectors["vectors"]:
        sources = [source for source in ("a", "b") if hyperliquid.signer_of(vector["sdkBody"], source) == address]
        assert sources == [vector["source"]], vector["name"]


def test_polymarket_wallet_vectors_recover_their_signer():
    vectors = load("polymarket")
    by_wallet = [vector for vector in vectors["vectors"] if vector["level"] == 1]
    signers = {polymarket.signer_of(vector["headers"], vector["domain"]["chainId"]) for vector in by_wallet}
    assert signers == {vectors["address"].lower()}


def test_polymarket_request_vectors_verify():
    vectors = load("polymarket")
    secret = vectors["credentials"]["secret"]
    by_credentials = [vector for vector in vectors["vectors"] if vector["level"] != 1]
    assert by_credentials
    for vector in by_credentials:
        headers = vector["headers"]
        body = (vector["body"] or "").encode()
        signature = polymarket.request_signature(
            secret, headers["POLY_TIMESTAMP"], vector["method"], vector["path"], body
        )
        assert signature == headers["POLY_SIGNATURE"]
