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
    """Change the config, and save it in a Windows code page, so that any accent in it is not UTF-8."""
    text = sim.config_path.read_text()
    assert old in text
    edited = f"{top}\n{text.replace(old, new)}{end}\n"
    sim.config_path.write_bytes(edited.encode("cp1252"))


def accounts_with_orders(sim):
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
    assert done.code == 3
    assert accounts_with_orders(sim) == {"htx"}
    assert message in done.json["accounts"][1]["error"]
    assert KEY not in done.out + done.err


@pytest.mark.parametrize(
    ("scope", "code"), [("account:predictstreet", 0), ("account:htx", 2), ("venue:predictstreet", 3), ("side:buy", 3)]
)
async def test_a_broken_account_matters_only_to_commands_that_may_reach_it(sim, ordertui, scope, code):
    edit(sim, 'venue = "htx"', 'venue = "htz"')
    done = await ordertui("list", scope)
    assert done.code == code
    assert "accounts.htx.venue" in done.err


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
    assert done.code == code
    assert accounts_with_orders(sim) == set()
    assert message in done.err


TWO_BROKEN_FILTERS = '[filters]\nbids = "sied:buy"\nall = ""\nasks = "side:sell"'


@pytest.mark.parametrize("name", ["bids", "all"])
async def test_a_broken_named_filter_stops_a_command_that_uses_it(sim, ordertui, name):
    edit(sim, end=TWO_BROKEN_FILTERS)
    done = await ordertui("sweep", f"@{name}", "--yes")
    assert done.code == 2
    assert f"filters.{name}" in done.err
    assert sim.orders(state="cancelled") == []


async def test_a_sound_named_filter_works_beside_broken_ones(sim, ordertui):
    edit(sim, end=TWO_BROKEN_FILTERS)
    done = await ordertui("cancel", "@asks", "--yes")
    assert done.code == 0
    assert {order["side"] for order in sim.orders(state="open")} == {"buy"}


misspelt_read_only = pytest.mark.parametrize(
    ("top", "end"),
    [
        ("readonly = true", ""),
        ("read_onyl = true", ""),
        ('read_only = "yes"', ""),
        ("read_only = True", ""),
        ("read_only: true", ""),
        ("read only", ""),
        ("ro = true\nread_only = false", ""),
        ("[accounts]\nread_only = true", ""),
        ("", "[filters]\nread_only = true"),
        ("", "[keys]\nread_only = true"),
        ("", "[settings]\nread_only = true"),
    ],
)
misspelt_require_reason = pytest.mark.parametrize(
    ("top", "end"), [("require_resaon = true", ""), ("", 'require_reason = "yes"')]
)


@misspelt_read_only
async def test_what_may_be_a_misspelt_read_only_still_stops_every_cancel(sim, ordertui, top, end):
    edit(sim, top=top, end=end)
    done = await ordertui("kill", "--yes")
    assert done.code == 2
    assert sim.requests == []
    assert "meant as read_only" in done.err


@misspelt_read_only
async def test_what_may_be_a_misspelt_read_only_does_not_stop_a_listing(sim, ordertui, top, end):
    edit(sim, top=top, end=end)
    assert (await ordertui("list")).code == 0


@misspelt_require_reason
async def test_what_may_be_a_misspelt_require_reason_still_asks_for_one(sim, ordertui, top, end):
    edit(sim, top=top, end=end)
    done = await ordertui("cancel", "account:htx", "--yes")
    assert done.code == 1
    assert sim.orders(state="cancelled") == []


@misspelt_require_reason
async def test_what_may_be_a_misspelt_require_reason_lets_a_cancel_with_one_through(sim, ordertui, top, end):
    edit(sim, top=top, end=end)
    done = await ordertui("cancel", "account:htx", "--yes", "--reason", "drill")
    assert done.code == 0
    assert accounts_with_orders(sim) == {"predictstreet"}
