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
    shape = (vector["primaryType"], list(vector["message"]))
    for signed_type in signed_types:
        name, fields = fields_of(signed_type)
        if (name, [field["name"] for field in fields]) == shape:
            return recover(domain, signed_type, vector["message"], bytes.fromhex(signature[2:]))
    return None


def test_synthetix_vectors_recover_their_signer():
    vectors = load("synthetix")
    reads = (synthetix.LOGIN, synthetix.READ, synthetix.READ_WITH_NONCE)
    types = (*reads, synthetix.CANCEL, synthetix.CANCEL_BY_CLIENT_ID, synthetix.CANCEL_ALL)
    served = [vector for vector in vectors["vectors"] if vector["primaryType"] != "ScheduleCancel"]
    signers = {recover_vector(synthetix.DOMAIN, types, each, each["signatureHex"]) for each in served}
    assert signers == {vectors["address"].lower()}


def test_nado_and_vertex_vectors_recover_their_signer():
    vectors = load("vertex")
    types = (nado.CANCELLATION, nado.PRODUCT_CANCELLATION, nado.STREAM_LOGIN, nado.TRIGGER_LISTING)
    signers = {recover_vector(each["domain"], types, each, each["signature"]) for each in vectors["vectors"]}
    assert signers == {vectors["address"].lower()}


@pytest.mark.parametrize(
    "vector",
    [vector for vector in load("htx")["rest"] if vector["method"] == "POST"] + load("htx")["ws"],
    ids=lambda vector: vector["name"],
)
def test_htx_vectors_verify_for_their_own_host_only(vector):
    keys = Keys(Random())
    keys.access, keys.secret = vector["access_key"], vector["secret_key"]
    given = vector.get("frame") or dict(parse_qsl(urlsplit(vector["url"]).query))
    keys.check(vector["method"], vector["host"], [vector["path"]], given, vector["clock_ms"] / 1000)
    with pytest.raises(Refusal, match="Verification failure"):
        keys.check(vector["method"], "another-host", [vector["path"]], given, vector["clock_ms"] / 1000)


def test_hyperliquid_vectors_recover_their_signer_on_their_own_network_only():
    vectors = load("hyperliquid")
    for each in vectors["vectors"]:
        signers = [
            source for source in "ab" if hyperliquid.signer_of(each["sdkBody"], source) == vectors["address"].lower()
        ]
        assert signers == [each["source"]], each["name"]


def test_polymarket_vectors_verify():
    vectors = load("polymarket")
    for each in vectors["vectors"]:
        headers = each["headers"]
        if each["level"] == 1:
            assert polymarket.signer_of(headers, each["domain"]["chainId"]) == vectors["address"].lower()
        else:
            signed = (headers["POLY_TIMESTAMP"], each["method"], each["path"], (each["body"] or "").encode())
            assert polymarket.request_signature(vectors["credentials"]["secret"], *signed) == headers["POLY_SIGNATURE"]
