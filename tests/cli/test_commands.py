import csv
import io
import os

import pytest
from rich.cells import cell_len

from ordertui import __version__
from ordertui.cli import console
from ordertui.cli.main import run
from ordertui.cli.tables import order_table
from ordertui.core.orders.order import Order
from tests.support.terminal import ordertui

HOSTILE = "=[/bold]\x1b[2J\x1b]0;x\x07\u202e\x9b"
ORDER_KEYS = [
    "account",
    "venue",
    "id",
    "client_id",
    "market",
    "side",
    "outcome",
    "outcome_label",
    "offset",
    "kind",
    "price",
    "trigger_price",
    "size",
    "filled",
    "remaining",
    "state",
    "detail",
    "created",
    "title",
]


def ids(orders):
    return {order["id"] for order in orders}


def writes(sim):
    return [each for each in sim.requests if each["kind"] in ("cancel", "sweep")]


async def test_list_json_is_the_documented_object(sim):
    done = await ordertui("list", "--json")
    assert (done.code, done.json["complete"]) == (0, True)
    assert [(a["name"], a["state"], a["error"]) for a in done.json["accounts"]] == [
        (name, "polling", None) for name in ("synthetix", "nado", "htx", "predictstreet")
    ]
    assert all(list(order) == ORDER_KEYS for order in done.json["orders"])
    shared = ("account", "id", "market", "side", "outcome", "offset", "kind", "state", "client_id")
    assert {tuple(map(o.get, shared)) for o in done.json["orders"]} == {tuple(map(o.get, shared)) for o in sim.orders()}


async def test_a_venue_that_is_down_makes_the_list_incomplete(sim):
    sim.inject("nado", "unreachable")
    done = await ordertui("list", "--json", "-side:buy")
    assert (done.code, done.json["complete"], done.json["accounts"][1]["state"]) == (3, False, "down")
    assert ids(done.json["orders"]) == ids(o for o in sim.orders() if o["account"] != "nado" and o["side"] == "sell")


async def test_hostile_text_stays_text_in_every_format(sim):
    sim.inject("predictstreet", "hostile_text", text=HOSTILE)
    sim.place("predictstreet", client_id=HOSTILE)
    outputs = [await ordertui("list", "--account", "predictstreet", *form) for form in ([], ["--csv"], ["--json"])]
    outputs.append(await ordertui("kill", "--dry-run"))
    outputs.append(await ordertui("sweep", "venue:predictstreet", "--yes", "--reason", HOSTILE))
    outputs += [await ordertui("log", *form) for form in ([], ["--csv"])]
    assert all(line.isprintable() for done in outputs for line in (done.out + done.err).split("\n"))
    assert HOSTILE in [order["client_id"] for order in outputs[2].json["orders"]]
    cells = [cell for done in (outputs[1], outputs[-1]) for row in csv.reader(io.StringIO(done.out)) for cell in row]
    assert any("[/bold]" in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


async def test_cancel_by_flags_removes_exactly_those_orders(sim):
    wanted = ids(o for o in sim.orders() if o["market"].startswith(("BTC", "ETH")) and o["side"] == "buy")
    done = await ordertui("--market", "BTC*", "cancel", "--market", "eth*", "--side", "buy", "--yes", "--json")
    assert (done.code, ids(done.json["orders"]), ids(sim.orders(state="cancelled"))) == (0, wanted, wanted)


async def test_cancel_takes_several_ids_and_a_fill_exits_with_4(sim):
    first, second = (sim.place("synthetix", size="2")["id"] for _ in range(2))
    sim.inject("synthetix", "fill_first", ids=[first])
    done = await ordertui("cancel", "--id", first, second, "--yes")
    assert done.code == 4
    assert "1 FILLED FIRST (2 " in done.err
    assert ids(sim.orders(state="cancelled")) == {second}


async def test_cancel_by_client_id_uses_the_venues_own_call(sim):
    sim.place("synthetix", client_id="mine-7")
    assert (await ordertui("cancel", "--client-id", "mine-7", "--yes")).code == 0
    assert [each["params"]["clientOrderIds"] for each in writes(sim)] == [["mine-7"]]


async def test_a_misspelt_market_is_named_with_its_fix(sim):
    done = await ordertui("sweep", "market:BTC-PREP", "--yes")
    assert (done.code, writes(sim)) == (3, [])
    assert "Did you mean 'market:BTC-PERP'" in done.err


async def test_a_misspelt_exclusion_sends_nothing(sim):
    done = await ordertui("sweep", "-market:BTC-PREP", "--yes")
    assert (done.code, writes(sim)) == (2, [])


async def test_dry_run_shows_the_plan_for_each_account_and_sends_nothing(sim, tmp_path):
    done = await ordertui("kill", "--dry-run", "--json", "--read-only")
    assert (done.code, writes(sim), ids(done.json["orders"])) == (0, [], ids(sim.orders()))
    done = await ordertui("kill", "--dry-run")
    assert "synthetix: 12 orders, 1 call (cancelAllOrders), no wait" in done.err
    assert "stop or take-profit orders" in done.err
    assert not (tmp_path / "state").exists()


async def test_kill_clears_the_others_when_one_secret_is_missing(sim):
    (sim.config_path.parent / "htx.secret_key").unlink()
    done = await ordertui("kill", "--yes", "--json")
    assert (done.code, {order["account"] for order in sim.orders(state="open")}) == (3, {"htx"})
    assert "htx.secret_key" in done.json["accounts"][2]["error"]


@pytest.fixture
def here(capfd):
    """For commands that stop before they connect, which need no process of their own."""

    def invoke(*arguments):
        code = run(list(map(str, arguments)))
        console.drain()
        return code, "".join(capfd.readouterr())

    return invoke


@pytest.fixture
def config(tmp_path, monkeypatch):
    path = tmp_path / "config.toml"
    path.write_text('[accounts.htx]\nvenue = "htx"\nrest_url = "http://127.0.0.1:9"\nws_url = "ws://127.0.0.1:9"\n')
    monkeypatch.setenv("ORDERTUI_CONFIG", str(path))
    return path


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["cancel", "--yes"], 2, "needs a filter"),
        (["sweep", "--yes", "--keep-stops"], 2, "needs a filter"),
        (["cancel", "side:buy", "", "--yes"], 2, "empty"),
        (["cancel", "--market", "", "--yes"], 2, "empty"),
        (["cancel", "--id", "", "--yes"], 2, "empty"),
        (["cancel", "--id", "*", "--yes"], 2, "matched exactly"),
        (["cancel", "side:buy", "--dryrun", "--yes"], 2, "Did you mean '--dry-run'"),
        (["cancel", "side:buy", "-dry-run", "--yes"], 2, "Did you mean '--dry-run'"),
        (["cancel", "-y"], 2, "No such option"),
        (["cancel", "sied:buy", "--yes"], 2, "Did you mean 'side'"),
        (["sweep", "--account", "htz", "--yes"], 2, "Did you mean 'htx'"),
        (["--account", "htx", "kill", "--yes"], 2, "kill takes no filter"),
        (["kill", "side:buy", "--yes"], 2, "unexpected extra argument"),
        (["kill", "--timeout", "nan", "--yes"], 2, "above 0"),
        (["cancel", "price", "--yes"], 2, "quote the term: 'price>0.9'"),
        (["cancel", "--id", "1", "age", "--yes"], 2, "quote the term"),
        (["cancel", "btc", "--id", "1", "--yes"], 2, "comes before --id"),
        (["kill", "--yes", "--reason", "--dry-run"], 2, "--reason has no value: '--dry-run' looks like an option"),
        (["kill", "--yes", "--reason", "-h"], 2, "--reason has no value"),
        (["--config", "--read-only", "kill", "--yes"], 2, "--config has no value"),
        (["sweep", "asset:btc", "--yes", "--reason", "side:buy"], 2, "looks like a filter term"),
        (["sweep", "--market", "-side:buy", "--yes"], 2, "looks like a filter term"),
        (["cancel", "--client-id", "--keep-stops", "--yes"], 2, "--client-id has no value"),
        (["log", "--last", "--json"], 2, "--last has no value"),
        (["kill", "--reason=--dry-run"], 1, "no terminal"),
        (["kill", "--reason", "side:buy"], 1, "no terminal"),
        (["sweep", "side:buy", "\u2014dry-run", "--yes"], 2, "typographic dash"),
        (["sweep", "side:buy", "keep-stops", "--yes"], 2, "Did you mean '--keep-stops'"),
        (["kil"], 2, "Did you mean 'kill'"),
        (["list", "--json", "--csv"], 2, "not both"),
        (["market:BTC*"], 2, "needs a terminal"),
        (["kill"], 1, "no terminal"),
        (["--read-only", "kill", "--yes"], 1, "Read-only"),
        (["kill", "--yes", "--read-only"], 1, "Read-only"),
        (["--version"], 0, f"ordertui {__version__}"),
        (["cancel", "-h"], 0, "Examples:"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_commands_that_send_nothing(here, config, arguments, code, message):
    found, output = here(*arguments)
    assert (found, message in output) == (code, True), output


def test_require_reason_refuses_a_script_that_gives_none(here, config):
    config.write_text("require_reason = true\n" + config.read_text())
    code, output = here("cancel", "side:buy", "--yes")
    assert (code, "--reason" in output) == (1, True)


def test_with_no_config_it_says_how_to_start(here):
    code, output = here()
    assert (code, "ordertui demo" in output, "ordertui init" in output) == (2, True, True)


async def test_shell_completion_offers_commands_and_options(monkeypatch):
    script = (await ordertui("completion", "bash")).out
    assert "_ORDERTUI_COMPLETE=bash_complete" in script
    for words, expected in (("ordertui ki", "kill"), ("ordertui kill --ke", "--keep-stops")):
        monkeypatch.setenv("_ORDERTUI_COMPLETE", "bash_complete")
        monkeypatch.setenv("COMP_WORDS", words)
        monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
        assert (await ordertui()).out.split() == [f"plain,{expected}"]


async def test_doctor_passes_a_healthy_desk_without_sending_a_cancel(sim):
    done = await ordertui("doctor")
    assert (done.code, done.out.count("ok   stream"), done.out.count("ok   listing"), writes(sim)) == (0, 4, 4, [])


async def test_doctor_names_each_failure_and_its_fix(sim):
    (sim.config_path.parent / "synthetix.private_key").write_text("too short")
    os.chmod(sim.config_path.parent / "htx.secret_key", 0o644)
    sim.inject("nado", "unreachable")
    sim.inject("htx", "clock_skew", seconds=120)
    sim.inject("htx", "refuse_sockets", times=None)
    sim.inject("predictstreet", "read_only_key")
    done = await ordertui("doctor", "--probe")
    assert (done.code, len(sim.orders(state="open"))) == (3, 48)
    for finding in ("FAIL secret", "FAIL reachable", "120s behind", "FAIL stream", "FAIL rights", "chmod 600"):
        assert finding in done.out
    assert done.out.count("fix: ") == 4


def shell(script):
    return ("sh", "-c", script, "sh")


async def test_a_full_disk_is_an_error_and_confirmed_work_still_finishes(sim):
    listed = await ordertui("list", "--json", prefix=shell('"$@" > /dev/full'))
    assert (listed.code, "cut short: No space left on device" in listed.err) == (1, True)
    done = await ordertui("cancel", "venue:htx", "--yes", "--json", prefix=shell('"$@" > /dev/full'))
    assert (done.code, sim.orders("htx", "open")) == (1, [])
    for arguments, script in ((["log"], '"$@" >&-'), (["--help"], '"$@" > /dev/full')):
        assert (await ordertui(*arguments, prefix=shell(script))).code == 1


async def test_a_closed_pipe_stays_quiet(sim):
    done = await ordertui(
        "cancel", "venue:htx", "--yes", "--json", prefix=("bash", "-c", 'set -o pipefail; "$@" | true', "bash")
    )
    assert (done.code, sim.orders("htx", "open"), "cut short" in done.err) == (0, [], False)


def test_columns_line_up_by_the_width_of_their_cells():
    markets = ("比特币-USDT", "BTC-USDT", "e\u0301TH")
    lines = order_table([Order(id="1", family="f", account="a", market=name, side="buy") for name in markets])
    assert len({cell_len(line[: line.lower().index("side" if "SIDE" in line else "buy")]) for line in lines}) == 1
