"""A mistake in the config stops only what it touches."""

import pytest

from ordertui.sim import Simulator

KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
HTX = '[accounts.htx]\nvenue = "htx"\n'


@pytest.fixture
async def sim(ordertui, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=6, accounts=("predictstreet", "htx")) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield sim


def edit(sim, old="", new="", top="", end=""):
    text = sim.config_path.read_text()
    assert old in text
    sim.config_path.write_bytes((top + "\n" + text.replace(old, new) + end + "\n").encode("cp1252"))


def holding(sim):
    return {order["account"] for order in sim.orders(state="open")}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\naccess_key", "\nacess_key", "Did you mean 'access_key'"),
        ('venue = "htx"', 'venue = "htz"', "Did you mean 'htx'"),
        ('venue = "htx"', 'venue = "htx', "not valid TOML"),
        ('venue = "htx"', "", "venue is missing"),
        ("[accounts.htx]", "[acounts.htx]", "Write [accounts.htx]"),
        ("[accounts.htx]", "[htx]", "Write [accounts.htx]"),
        ("[accounts.htx]", "[accounts.htx", "not valid TOML"),
        ("[accounts.htx]", "accounts.htx]", "not valid TOML"),
        (HTX, HTX + HTX, "repeated key or table"),
        (HTX, HTX + f'note = "{KEY}"\n', "looks like a secret key"),
        (HTX, HTX + "read_onyl = true\n", "Did you mean 'read_only'"),
        (HTX, HTX + "read_only = True\n", "in lower case"),
        (HTX, HTX + 'read_only = "yes"\n', "true or false"),
        ("htx.secret_key", "clé", "not valid TOML"),
    ],
    ids=lambda value: value[-20:],
)
async def test_a_kill_clears_the_sound_accounts(sim, ordertui, old, new, message):
    edit(sim, old, new)
    done = await ordertui("kill", "--yes", "--json", "--timeout", 2)
    assert (done.code, holding(sim)) == (3, {"htx"})
    assert message in done.json["accounts"][1]["error"]
    assert KEY not in done.out + done.err


async def test_a_broken_account_matters_only_to_commands_that_may_reach_it(sim, ordertui):
    edit(sim, 'venue = "htx"', 'venue = "htz"')
    scopes = ("account:predictstreet", "account:htx", "venue:predictstreet", "side:buy")
    results = [await ordertui("list", scope) for scope in scopes]
    assert [done.code for done in results] == [0, 2, 3, 3]
    assert all("accounts.htx.venue" in done.err for done in results)


@pytest.mark.parametrize(
    ("top", "end", "code", "message"),
    [
        ("", '[filters]\nbids = "sied:buy"', 3, "Did you mean 'side'"),
        ("", "[filters]\nbids = side:buy", 3, "not valid TOML"),
        ("colour = 1", "", 3, "colour is not a setting"),
        ("require_reasn = true", "", 3, "counts as require_reason"),
        ("", "requre_reason = true", 3, "counts as require_reason"),
        ("read_onyl = false", "", 3, "Did you mean 'read_only'"),
        ('theme = "ligth"', "", 0, "Did you mean 'light'"),
        ("theme = light", "", 0, "not valid TOML"),
        ("", '[keys]\ncancle = "d"', 0, "Did you mean 'cancel'"),
        ("", "[keys]\nkill = []", 0, "keys.kill"),
        ("# café", "", 0, "line 1 is not UTF-8"),
    ],
    ids=lambda value: str(value)[-20:],
)
async def test_a_mistake_outside_the_accounts_is_reported_and_stops_no_kill(sim, ordertui, top, end, code, message):
    edit(sim, top=top, end=end)
    done = await ordertui("kill", "--yes", "--timeout", 2)
    assert (done.code, holding(sim), message in done.err) == (code, set(), True)


async def test_a_broken_named_filter_stops_only_the_commands_that_use_it(sim, ordertui):
    edit(sim, end='[filters]\nbids = "sied:buy"\nall = ""\nasks = "side:sell"')
    for name in ("bids", "all"):
        done = await ordertui("sweep", f"@{name}", "--yes")
        assert (done.code, f"filters.{name}" in done.err, sim.orders(state="cancelled")) == (2, True, [])
    done = await ordertui("cancel", "@asks", "--yes")
    assert (done.code, {order["side"] for order in sim.orders(state="open")}) == (0, {"buy"})


@pytest.mark.parametrize(
    ("top", "end"),
    [
        *((line, "") for line in ("readonly = true", "read_onyl = true", 'read_only = "yes"', "read_only = True")),
        *((line, "") for line in ("read_only: true", "read only", "ro = true\nread_only = false")),
        *(("", f"[{heading}]\nread_only = true") for heading in ("filters", "keys", "settings")),
        ("[accounts]\nread_only = true", ""),
    ],
)
async def test_what_may_be_a_misspelt_read_only_still_stops_every_cancel(sim, ordertui, top, end):
    edit(sim, top=top, end=end)
    done = await ordertui("kill", "--yes")
    assert (done.code, sim.requests, "meant as read_only" in done.err) == (2, [], True)
    assert (await ordertui("list")).code == 0


@pytest.mark.parametrize(("top", "end"), [("require_resaon = true", ""), ("", 'require_reason = "yes"')])
async def test_what_may_be_a_misspelt_require_reason_still_asks_for_one(sim, ordertui, top, end):
    edit(sim, top=top, end=end)
    assert ((await ordertui("cancel", "account:htx", "--yes")).code, sim.orders(state="cancelled")) == (1, [])
    done = await ordertui("cancel", "account:htx", "--yes", "--reason", "drill")
    assert (done.code, holding(sim)) == (0, {"predictstreet"})
