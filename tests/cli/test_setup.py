"""`init` in a script, and `login` and `logout` with a real Secret Service and with none."""

import subprocess
import tomllib
from pathlib import Path

import pytest

from ordertui.settings import editing
from ordertui.sim import Simulator
from tests.cli.dialogue import ENTER, Dialogue, accounts_in, patched
from tests.core.test_settings import PEM
from tests.support.terminal import ordertui

pytestmark = pytest.mark.usefixtures("no_way_out")

KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
ADDRESS = "0x00e7e376e7c213b7e7e7e46cc70a5dd086daff2a"
DESK = '# my desk\ntheme = "light"  # easier on the eyes\n\n[accounts.htx]\nvenue = "htx"  # main\n'
HTX_BY_DEFAULT = "htx\n\n\n\n"


@pytest.fixture
def config(tmp_path):
    return tmp_path / "config.toml"


@pytest.fixture
async def sim(tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", orders=2, accounts=("synthetix",)) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield sim


async def test_init_adds_an_account_after_what_is_there(config):
    config.write_text(DESK)
    done = await ordertui("init", "--config", config, stdin="Synthetix\nsnx\n2011\nenv:SNX\n")
    assert done.code == 0
    assert config.read_text().startswith(DESK)
    assert accounts_in(config)["snx"] == {"venue": "synthetix", "subaccount_id": "2011", "private_key": "env:SNX"}


async def test_init_asks_again_after_a_taken_name_a_wrong_value_and_a_pasted_key(config):
    config.write_text(DESK)
    done = await ordertui("init", "--config", config, stdin=f"synthetix\nhtx\nsnx\n12.5\n2011\n0x{KEY}\nenv:SNX\n")
    assert accounts_in(config)["snx"] == {"venue": "synthetix", "subaccount_id": "2011", "private_key": "env:SNX"}
    assert KEY not in done.out + done.err


async def test_init_creates_the_default_config(tmp_path):
    done = await ordertui("init", stdin=HTX_BY_DEFAULT)
    assert done.code == 0
    assert accounts_in(tmp_path / "config-home" / "ordertui" / "config.toml")["htx"]["secret_key"] == "keyring"
    assert "ordertui login htx" in done.err


async def test_init_changes_nothing_if_its_input_ends_early(config):
    config.write_text(DESK)
    assert (await ordertui("init", "--config", config, stdin="nado\n")).code == 1
    assert config.read_text() == DESK


@pytest.mark.parametrize(
    "typed", [f"hyperliquid\n\n{ADDRESS}\n\n\n", "polymarket\n\n\n\n\n\n\n"], ids=["hyperliquid", "polymarket"]
)
async def test_a_script_that_gives_no_key_is_told_that_the_account_cannot_cancel(config, typed):
    done = await ordertui("init", "--config", config, stdin=typed)
    assert done.code == 0
    assert "CANNOT CANCEL" in done.err


def every_setting_of(sim):
    table = accounts_in(sim.config_path)["synthetix"]
    return [f"--set={name}={value}" for name, value in table.items() if name != "venue"]


async def test_a_script_makes_no_connection_unasked(sim, config):
    done = await ordertui("init", "--config", config, *every_setting_of(sim), stdin="synthetix\n\n")
    assert done.code == 0
    assert sim.requests == []


async def test_a_script_can_ask_for_the_check(sim, config):
    done = await ordertui("init", "--config", config, "--check", *every_setting_of(sim), stdin="synthetix\n\n")
    assert done.code == 0
    assert "ok   listing   2 open orders" in done.out


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("rest_url", "takes KEY=VALUE"),
        ("rest_url=", "shell variable unset"),
        ("rest_ulr=http://127.0.0.1:9", "Did you mean 'rest_url'"),
        ("rest_url=http://example.invalid", "loopback only"),
        ("rest_url.inner=1", "--set rest_url must be a URL"),
        (f"secret_key={KEY}", "looks like a secret key"),
        (f"secret_key={KEY[:20]}", "must say where the secret is"),
        (f"{KEY}=1", "has no setting"),
    ],
    ids=range(8),
)
async def test_a_wrong_set_flag_is_named_without_its_value(config, assignment, message):
    done = await ordertui("init", "--config", config, "--set", assignment, stdin=HTX_BY_DEFAULT)
    assert done.code == 2
    assert message in done.err
    assert KEY[:12] not in done.err
    assert not config.exists()


async def test_edit_changes_one_setting_however_it_is_spelt_and_keeps_the_rest(config):
    before = DESK + 'REST-URL = "http://127.0.0.1:1"  # the simulator\n\n[filters]\nbids = "side:buy"\n'
    config.write_text(before)
    done = await ordertui("init", "--config", config, "--edit", "HTX", "--set", "rest_url=http://127.0.0.1:2")
    assert done.code == 0
    assert config.read_text() == before.replace("127.0.0.1:1", "127.0.0.1:2")


@pytest.mark.parametrize(
    "text",
    [
        '[accounts.htx]\nvenue = "htx"\n[filters]\nb = "side:buy"\n[accounts.other]\nvenue = "htx"\n',
        'accounts.htx.venue = "htx"\naccounts.htx.access_key = "env:A"\n',
        '[accounts]\nhtx = { venue = "htx" }\n',
        '[accounts.htx]\nvenue = "ccxt"\nexchange = "htx"\n[accounts.htx.options]\ntimeout = 5\n',
    ],
    ids=["split section", "dotted keys", "inline table", "inner table"],
)
def test_a_setting_is_added_to_an_account_however_it_is_laid_out(config, text):
    config.write_text(text)
    expected = tomllib.loads(text)
    expected["accounts"]["htx"]["read_only"] = True
    editing.write_account(config, "htx", {"read_only": True}, ("htx", "ccxt"))
    assert tomllib.loads(config.read_text()) == expected


@pytest.mark.parametrize(
    ("typed", "said", "exchange", "asked"),
    [
        ("ccxt\ndesk\nbinanse\nbinance\n\n\n", "Did you mean 'binance'?", "binance", ("apiKey", "secret")),
        ("okz\nOKX\ndesk\n\n\n\n", 'venue = "ccxt" and exchange = "okx"', "okx", ("apiKey", "secret", "password")),
    ],
    ids=["misspelt", "as-the-venue"],
)
async def test_init_checks_a_ccxt_exchange_and_asks_for_its_own_credentials(config, typed, said, exchange, asked):
    done = await ordertui("init", "--config", config, stdin=typed)
    assert done.code == 0, done.err
    assert said in done.err
    assert accounts_in(config)["desk"] == {"venue": "ccxt", "exchange": exchange, **dict.fromkeys(asked, "keyring")}


@pytest.fixture
def keyring_key(sim):
    """Moves Synthetix's key out of its file, so that only the keyring can supply it."""
    path = sim.directory / "synthetix.private_key"
    sim.config_path.write_text(sim.config_path.read_text().replace(f"file:{path}", "keyring"))
    return path.read_text().strip()


@pytest.fixture
def private_file(sim):
    return sim.directory / "ordertui-secrets" / "synthetix.private_key"


async def test_with_no_keyring_login_names_the_alternatives_to_a_script(keyring_key):
    done = await ordertui("login", "synthetix", stdin=keyring_key)
    assert done.code == 2
    assert "no keyring" in done.err
    assert "env:NAME" in done.err
    assert "ordertui login synthetix --file" in done.err


async def test_with_no_keyring_login_offers_a_person_private_files(keyring_key):
    with Dialogue("login", "synthetix") as dialogue:
        await dialogue.reply(("instead? [Y/n]", ENTER), ("private_key for synthetix", keyring_key))
        assert await dialogue.end() == 0
    assert (await ordertui("list")).code == 0


async def test_login_with_file_points_the_config_at_a_private_file(sim, keyring_key, private_file):
    await ordertui("login", "synthetix", "--file", stdin=keyring_key)
    assert accounts_in(sim.config_path)["synthetix"]["private_key"] == f"file:{private_file}"


async def test_a_key_that_is_refused_does_not_replace_the_stored_one(keyring_key, private_file):
    await ordertui("login", "synthetix", "--file", stdin=keyring_key)
    assert (await ordertui("login", "synthetix", stdin="too short")).code == 2
    assert private_file.read_text().strip() in keyring_key


async def test_logout_removes_a_private_file_without_a_keyring(keyring_key, private_file):
    await ordertui("login", "synthetix", "--file", stdin=keyring_key)
    assert (await ordertui("logout", "synthetix")).code == 0
    assert not private_file.exists()
    assert "ordertui login synthetix" in (await ordertui("list")).err


async def test_logout_leaves_the_users_own_file_and_says_so(sim):
    done = await ordertui("logout", "synthetix")
    assert (sim.directory / "synthetix.private_key").exists()
    assert "still reads private_key" in done.err


async def test_login_does_not_overwrite_the_users_own_file(sim):
    done = await ordertui("login", "synthetix", stdin=KEY)
    assert done.code == 2
    assert KEY not in (sim.directory / "synthetix.private_key").read_text()


async def test_logout_fails_if_the_keyring_that_the_account_uses_is_out_of_reach(keyring_key):
    assert (await ordertui("logout", "synthetix")).code == 2


@pytest.fixture
async def logged_in(keyring_key, secret_service):
    """What `login` showed while it put the key in a real Secret Service."""
    with Dialogue("login", "synthetix") as dialogue:
        await dialogue.reply(("private_key for synthetix", keyring_key))
        assert await dialogue.end() == 0
        return dialogue.said


@pytest.fixture
def collection(secret_service):
    import secretstorage

    connection = secretstorage.dbus_init()
    yield secretstorage.get_default_collection(connection)
    connection.close()


async def test_login_stores_the_key_unseen_under_the_documented_name(logged_in, keyring_key, collection):
    stored = [item.get_attributes()["username"] for item in collection.search_items({"service": "ordertui"})]
    assert stored == ["synthetix:private_key"]
    assert keyring_key[-20:] not in logged_in
    assert (await ordertui("list")).code == 0


async def test_logout_removes_the_key_from_the_keyring(logged_in):
    assert "Removed private_key" in (await ordertui("logout", "synthetix")).err
    assert "ordertui login synthetix" in (await ordertui("list")).err


async def test_a_locked_keyring_is_named(logged_in, collection):
    collection.lock()
    assert "locked" in (await ordertui("list")).err


# Its keyring writes each secret to a file beside the config, which is its last argument.
STORING = patched(
    "import keyring, sys",
    "keyring.get_password = lambda service, name: None",
    'keyring.set_password = lambda service, name, secret: open(f"{sys.argv[-1]}.{name}", "w").write(secret)',
)


async def test_login_takes_a_pasted_pem_key_whole_and_unseen(config):
    config.write_text('[accounts.cb]\nvenue = "ccxt"\nexchange = "coinbase"\nsecret = "keyring"\napiKey = "keyring"\n')
    with Dialogue("login", "cb", "--config", config, command=STORING) as dialogue:
        await dialogue.reply(("apiKey for cb", "organizations/1/apiKeys/2"), ("secret for cb", PEM))
        assert await dialogue.end() == 0
    assert Path(f"{config}.cb:secret").read_text() == PEM
    assert "MHcC" not in dialogue.said


def test_login_asks_for_the_credentials_that_a_ccxt_account_leaves_out(config, tmp_path):
    config.write_text('[accounts.desk]\nvenue = "ccxt"\nexchange = "okx"\napiKey = "env:KEY"\n')
    command = [*STORING, "login", "desk", "--config", config]
    subprocess.run(command, input="the-secret\nthe-phrase\n", text=True, check=True, capture_output=True)
    stored = {path.name.partition(":")[2]: path.read_text() for path in tmp_path.glob("config.toml.*")}
    assert stored == {"secret": "the-secret", "password": "the-phrase"}
