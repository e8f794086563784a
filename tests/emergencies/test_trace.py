"""The trace tells what was sent and what came back, and gives away no secret."""

import re

import pytest

from ordertui.core.journal import traces
from ordertui.testing.trader import until

NATIVE = ("synthetix", "nado", "vertex", "htx", "predictstreet", "hyperliquid", "polymarket")
every_venue = pytest.mark.parametrize("venue", [*NATIVE, "ccxt:htx", "ccxt:nado"])

# A query string, a field of a login, or the hex or base64 of a signature.
SIGNED = re.compile(
    r"\?\w+=|signature|accesskey|api.?key|passphrase|[0-9a-f]{100}|[\w+/-]{43}(=|%3D)",
    re.IGNORECASE,
)
# Half of a wallet's signature looks just like the id of some venues' orders.
HASH = re.compile("0x[0-9a-f]{64}")


def kept_text(tmp_path):
    return "".join(file.read_text() for file in (tmp_path / "state" / "traces").iterdir())


def leaks(text, rig):
    key_files = [file for file in rig.sim.directory.glob(f"{rig.account}.*") if "address" not in file.name]
    assert key_files
    secrets = [file.read_text().strip().removeprefix("0x") for file in key_files]
    public = str([rig.sim.orders(), rig.sim.markets(rig.account)])
    found = [secret for secret in secrets if secret.lower() in text.lower()]
    found += [match[0] for match in SIGNED.finditer(text)]
    found += [digest for digest in HASH.findall(text) if digest not in public]
    # Nothing should have needed scrubbing either.
    found += re.findall(r"\S*\*\*\*", text)
    return found


@every_venue
async def test_a_kill_leaves_no_secret_in_its_trace(ordertui, rig, tmp_path):
    rig.place(rig.markets[0])
    rig.inject("reset")

    done = await ordertui("kill", "--yes", "--verbose")

    assert "HTTP 200" in done.err
    assert "was cut before a reply" in kept_text(tmp_path)
    assert leaks(done.err + kept_text(tmp_path), rig) == []


@every_venue
async def test_a_hold_leaves_no_secret_in_its_trace(ordertui, rig, tmp_path):
    command = ordertui("kill", "--yes", "--verbose", "--hold", "8s")
    await until(lambda: rig.sim.sockets(rig.account))
    rig.place(rig.markets[0])

    done = await command

    assert re.search(r"socket \S+: opened", done.err)
    assert re.search(r"socket .*\bsent\b", done.err)
    assert leaks(done.err + kept_text(tmp_path), rig) == []


@pytest.mark.parametrize("venue", NATIVE)
async def test_heartbeats_are_left_out(ordertui, rig):
    done = await ordertui("kill", "--yes", "--verbose", "--hold", "25s")

    assert re.findall(r"(?i)\bp[io]ng\b|sent a frame", done.err) == []


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_each_failed_reply_is_kept_although_the_kill_ends_well(ordertui, rig, tmp_path):
    rig.place(rig.markets[0])
    rig.inject("server_error", times=3)
    rig.inject("rate_limit", seconds=5)
    done = await ordertui("kill", "--yes", "--json")
    lines = traces.read_trace(tmp_path / "state" / "traces", done.json["intervention"])
    text = "\n".join(line.text for line in lines)
    statuses = re.findall(r" cancel\w+: (?:HTTP |answered \()([45]\d\d)", text)
    rate_limited = [request for request in rig.requests() if request["limited"]]
    assert done.code == 0
    assert statuses == ["500"] * 3 + ["429"] * len(rate_limited)


async def trace_of_a_troubled_kill(ordertui, rig):
    rig.place(rig.markets[0])
    rig.inject("server_error", times=3)
    rig.inject("rate_limit", seconds=5)
    await ordertui("kill", "--yes")
    return (await ordertui("log", "--trace")).out


def seconds_waited(trace, reason):
    (sums,) = re.findall("time spent waiting: .*", trace)
    return float(re.search(rf"([\d.]+) s \[{reason}\]", sums)[1])


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_each_change_of_route_is_kept(ordertui, rig):
    trace = await trace_of_a_troubled_kill(ordertui, rig)

    changes = re.findall("changes route for 'orders': cancelling (.*) failed, so it tries (.*)", trace)

    assert changes[:2] == [("for the whole account", "by market"), ("by market", "by id")]


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_the_wait_for_a_429_is_named_and_added_up(ordertui, rig):
    trace = await trace_of_a_troubled_kill(ordertui, rig)

    assert "waits for a rate limit to pass (1s) [VENUE_PAUSE]" in trace
    assert 3 < seconds_waited(trace, "VENUE_PAUSE") < 7


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_listing_that_waits_for_the_rate_limit_says_so(ordertui, rig):
    rig.sim.widen(rig.account, 40)
    rig.place(rig.markets[0])

    done = await ordertui("kill", "--yes", "--verbose")

    assert seconds_waited(done.err, "READ_RATE_LIMIT") > 5


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_a_429_that_an_adapter_waits_out_by_itself_is_named(ordertui, rig):
    rig.place(rig.markets[0])
    rig.inject("rate_limit", on="read", seconds=8)

    done = await ordertui("kill", "--yes", "--verbose")

    assert seconds_waited(done.err, "READ_PAUSE") > 3
