import csv
import io
import os
import re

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
    "armed",
    "linked",
]


def ids(orders):
    return {order["id"] for order in orders}


def essentials(orders):
    """The fields that the command's JSON and the simulator's record have in common."""
    names = ("account", "id", "market", "side", "outcome", "offset", "kind", "state", "client_id")
    return {tuple(order.get(name) for name in names) for order in orders}


def writes(sim):
    return [request for request in sim.requests if request["kind"] in ("cancel", "sweep")]


async def test_list_json_is_the_documented_object(sim):
    done = await ordertui("list", "--json")
    assert done.code == 0
    assert done.json["complete"] is True
    accounts = [(account["name"], account["state"], account["error"]) for account in done.json["accounts"]]
    assert accounts == [(name, "polling", None) for name in ("synthetix", "nado", "htx", "predictstreet")]
    assert all(list(order) == ORDER_KEYS for order in done.json["orders"])
    assert essentials(done.json["orders"]) == essentials(sim.orders())


async def test_a_venue_that_is_down_makes_the_list_incomplete(sim):
    sim.inject("nado", "unreachable")
    done = await ordertui("list", "--json", "-side:buy")
    assert done.code == 3
    assert done.json["complete"] is False
    assert done.json["accounts"][1]["state"] == "down"
    reachable_sells = [order for order in sim.orders() if order["account"] != "nado" and order["side"] == "sell"]
    assert ids(done.json["orders"]) == ids(reachable_sells)


@pytest.fixture
def hostile(sim):
    sim.inject("predictstreet", "hostile_text", text=HOSTILE)
    sim.place("predictstreet", client_id=HOSTILE)


def assert_printable(done):
    assert [line for line in (done.out + done.err).split("\n") if not line.isprintable()] == []


def assert_hostile_cell_is_no_formula(done):
    cells = [cell for row in csv.reader(io.StringIO(done.out)) for cell in row]
    assert any("[/bold]" in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize("arguments", [("list", "--account", "predictstreet"), ("kill", "--dry-run")])
async def test_hostile_text_stays_text_in_a_table(hostile, arguments):
    assert_printable(await ordertui(*arguments))


async def test_hostile_text_stays_text_in_csv(hostile):
    done = await ordertui("list", "--account", "predictstreet", "--csv")
    assert_printable(done)
    assert_hostile_cell_is_no_formula(done)


async def test_hostile_text_is_escaped_and_kept_whole_in_json(hostile):
    done = await ordertui("list", "--account", "predictstreet", "--json")
    assert_printable(done)
    assert HOSTILE in [order["client_id"] for order in done.json["orders"]]


async def test_hostile_text_stays_text_in_a_sweeps_result_and_in_the_log_of_it(hostile):
    assert_printable(await ordertui("sweep", "venue:predictstreet", "--yes", "--reason", HOSTILE))
    assert_printable(await ordertui("log"))
    as_csv = await ordertui("log", "--csv")
    assert_printable(as_csv)
    assert_hostile_cell_is_no_formula(as_csv)


async def test_cancel_by_flags_removes_exactly_those_orders(sim):
    buys = [order for order in sim.orders() if order["side"] == "buy"]
    wanted = ids(order for order in buys if order["market"].startswith(("BTC", "ETH")))
    done = await ordertui("--market", "BTC*", "cancel", "--market", "eth*", "--side", "buy", "--yes", "--json")
    assert done.code == 0
    assert ids(done.json["orders"]) == wanted
    assert ids(sim.orders(state="cancelled")) == wanted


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
    assert [request["params"]["clientOrderIds"] for request in writes(sim)] == [["mine-7"]]


async def test_a_misspelt_market_is_named_with_its_fix(sim):
    done = await ordertui("sweep", "market:BTC-PREP", "--yes")
    assert done.code == 3
    assert writes(sim) == []
    assert "Did you mean 'market:BTC-PERP'" in done.err


async def test_a_misspelt_exclusion_sends_nothing(sim):
    done = await ordertui("sweep", "-market:BTC-PREP", "--yes")
    assert done.code == 2
    assert writes(sim) == []


async def test_a_dry_run_lists_every_target_even_when_read_only(sim):
    done = await ordertui("kill", "--dry-run", "--json", "--read-only")
    assert done.code == 0
    assert writes(sim) == []
    assert ids(done.json["orders"]) == ids(sim.orders())


async def test_a_dry_run_shows_the_plan_for_each_account(sim):
    done = await ordertui("kill", "--dry-run")
    assert "synthetix: 12 orders, 1 call (cancelAllOrders), no wait" in done.err
    assert "stop or take-profit orders" in done.err


async def test_a_dry_run_sends_and_stores_nothing(sim, tmp_path):
    await ordertui("kill", "--dry-run")
    assert writes(sim) == []
    # Other processes are told what its reads have cost, and can use the markets that it fetched.
    stored = [path.name for path in (tmp_path / "state").iterdir()]
    assert [name for name in stored if not name.startswith(("rate-limits-", "markets"))] == []


async def test_kill_clears_the_others_when_one_secret_is_missing(sim):
    (sim.config_path.parent / "htx.secret_key").unlink()
    done = await ordertui("kill", "--yes", "--json")
    assert done.code == 3
    assert {order["account"] for order in sim.orders(state="open")} == {"htx"}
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
    assert found == code, output
    assert message in output


def test_require_reason_refuses_a_script_that_gives_none(here, config):
    config.write_text("require_reason = true\n" + config.read_text())
    code, output = here("cancel", "side:buy", "--yes")
    assert code == 1
    assert "--reason" in output


def test_with_no_config_it_says_how_to_start(here):
    code, output = here()
    assert code == 2
    assert "ordertui demo" in output
    assert "ordertui init" in output


async def test_the_completion_script_calls_back_into_the_command():
    assert "_ORDERTUI_COMPLETE=bash_complete" in (await ordertui("completion", "bash")).out


@pytest.mark.parametrize(("words", "offered"), [("ordertui ki", "kill"), ("ordertui kill --ke", "--keep-stops")])
async def test_shell_completion_offers_commands_and_options(monkeypatch, words, offered):
    monkeypatch.setenv("_ORDERTUI_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
    assert (await ordertui()).out.split() == [f"plain,{offered}"]


async def test_doctor_passes_a_healthy_desk_without_sending_a_cancel(sim):
    done = await ordertui("doctor")
    assert done.code == 0
    assert done.out.count("ok   stream") == 4
    assert done.out.count("ok   listing") == 4
    assert writes(sim) == []


async def test_doctor_names_each_failure_and_its_fix(sim):
    (sim.config_path.parent / "synthetix.private_key").write_text("too short")
    os.chmod(sim.config_path.parent / "htx.secret_key", 0o644)
    sim.inject("nado", "unreachable")
    sim.inject("htx", "clock_skew", seconds=120)
    sim.inject("htx", "refuse_sockets", times=None)
    sim.inject("predictstreet", "read_only_key")
    done = await ordertui("doctor", "--probe")
    assert done.code == 3
    assert len(sim.orders(state="open")) == 48
    for finding in ("FAIL secret", "FAIL reachable", "120s behind", "FAIL stream", "FAIL rights", "chmod 600"):
        assert finding in done.out
    assert done.out.count("fix: ") == 4


def shell(script):
    return ("sh", "-c", script, "sh")


TO_A_FULL_DISK = shell('"$@" > /dev/full')


async def test_a_full_disk_is_an_error(sim):
    done = await ordertui("list", "--json", prefix=TO_A_FULL_DISK)
    assert done.code == 1
    assert "cut short: No space left on device" in done.err


async def test_confirmed_work_finishes_although_its_output_meets_a_full_disk(sim):
    done = await ordertui("cancel", "venue:htx", "--yes", "--json", prefix=TO_A_FULL_DISK)
    assert done.code == 1
    assert sim.orders("htx", "open") == []


async def test_help_that_meets_a_full_disk_is_an_error():
    assert (await ordertui("--help", prefix=TO_A_FULL_DISK)).code == 1


async def test_a_stdout_that_the_shell_has_closed_is_an_error():
    assert (await ordertui("log", "--csv", prefix=shell('"$@" >&-'))).code == 1


async def test_a_closed_pipe_stays_quiet(sim):
    done = await ordertui(
        "cancel", "venue:htx", "--yes", "--json", prefix=("bash", "-c", 'set -o pipefail; "$@" | true', "bash")
    )
    assert done.code == 0
    assert sim.orders("htx", "open") == []
    assert "cut short" not in done.err


def test_columns_line_up_by_the_width_of_their_cells():
    markets = ("比特币-USDT", "BTC-USDT", "e\u0301TH")
    lines = order_table([Order(id="1", family="f", account="a", market=name, side="buy") for name in markets])
    before_the_side = [re.split("SIDE|buy", line)[0] for line in lines]
    assert len({cell_len(text) for text in before_the_side}) == 1
