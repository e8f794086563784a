"""`init`, `login` and `logout`, with a real Secret Service and with none."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from ordertui.testing.trader import until
from tests.core.test_settings import PEM
from tests.support.terminal import Terminal, ordertui

KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"


async def test_init_adds_an_account_keeps_comments_and_refuses_a_pasted_key(tmp_path):
    path = tmp_path / "config.toml"
    before = '# my desk\ntheme = "light"  # easier on the eyes\n\n[accounts.htx]\nvenue = "htx"  # main\n'
    path.write_text(before)
    done = await ordertui("init", "--config", path, stdin=f"Synthetix\nhtx\nsnx\n12.5\n2011\n0x{KEY}\nenv:SNX\n")
    assert done.code == 0
    assert path.read_text().startswith(before)
    added = tomllib.loads(path.read_text())["accounts"]["snx"]
    assert added == {"venue": "synthetix", "subaccount_id": "2011", "private_key": "env:SNX"}
    assert KEY not in done.out + done.err


async def test_init_creates_the_default_config_and_an_interrupted_one_changes_nothing(tmp_path):
    path = tmp_path / "config-home" / "ordertui" / "config.toml"
    assert (await ordertui("init", stdin="htx\n\n\n\n")).code == 0
    written = path.read_text()
    assert (await ordertui("init", stdin="nado\n")).code == 1
    assert path.read_text() == written
    assert tomllib.loads(written)["accounts"]["htx"]["secret_key"] == "keyring"


@pytest.fixture
def keyring_key(sim):
    """Moves Synthetix's key out of its file, so that only the keyring can supply it."""
    path = sim.config_path.parent / "synthetix.private_key"
    sim.config_path.write_text(sim.config_path.read_text().replace(f"file:{path}", "keyring"))
    return path.read_text().strip()


async def test_with_no_keyring_login_names_the_alternatives(keyring_key):
    done = await ordertui("login", "synthetix", stdin=keyring_key)
    assert (done.code, "no keyring" in done.err, "env:NAME" in done.err) == (2, True, True)


@pytest.fixture
async def secret_service(tmp_path, monkeypatch):
    if not (shutil.which("dbus-daemon") and shutil.which("gnome-keyring-daemon")):
        pytest.skip("needs dbus-daemon and gnome-keyring-daemon")
    for name in ("HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("PYTHON_KEYRING_BACKEND")
    monkeypatch.delenv("DISPLAY", raising=False)
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(["dbus-daemon", "--session", "--nofork", "--print-address"], **quiet) as bus:
        monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", bus.stdout.readline().strip())
        command = ["gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, **quiet) as daemon:
            daemon.stdin.write("passphrase")
            daemon.stdin.close()
            try:
                await until(service_is_up)
                yield
            finally:
                daemon.kill()
                bus.kill()


def service_is_up():
    from jeepney.bus_messages import message_bus
    from jeepney.io.blocking import open_dbus_connection

    with open_dbus_connection() as connection:
        return connection.send_and_get_reply(message_bus.NameHasOwner("org.freedesktop.secrets")).body[0]


async def test_login_and_logout_with_a_real_secret_service(keyring_key, secret_service):
    import secretstorage

    with Terminal("login", "synthetix") as terminal:
        await terminal.answer("private_key for synthetix", keyring_key + "\n")
        assert await terminal.exit_code() == 0
        assert keyring_key[-20:].encode() not in terminal.raw
    assert (await ordertui("list", "--account", "synthetix")).code == 0

    connection = secretstorage.dbus_init()
    collection = secretstorage.get_default_collection(connection)
    stored = [item.get_attributes()["username"] for item in collection.search_items({"service": "ordertui"})]
    assert stored == ["synthetix:private_key"]
    assert "Removed private_key" in (await ordertui("logout", "synthetix")).err
    assert "ordertui login synthetix" in (await ordertui("list", "--account", "synthetix")).err

    collection.lock()
    connection.close()
    assert "locked" in (await ordertui("list", "--account", "synthetix")).err


STORING = """
import keyring, sys
from ordertui.cli.main import main
keyring.get_password = lambda service, name: None
keyring.set_password = lambda service, name, secret: open(f"{sys.argv[-1]}.{name}", "w").write(secret)
main()
"""


async def test_login_takes_a_pasted_pem_key_whole_and_unseen(tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('[accounts.cb]\nvenue = "ccxt"\nexchange = "coinbase"\nsecret = "keyring"\napiKey = "keyring"\n')
    with Terminal("login", "cb", "--config", config, command=(sys.executable, "-c", STORING)) as terminal:
        await terminal.answer("apiKey for cb", "organizations/1/apiKeys/2\n")
        await terminal.answer("secret for cb", PEM + "\n")
        assert await terminal.exit_code() == 0
    assert (Path(f"{config}.cb:secret").read_text(), b"MHcC" in terminal.raw) == (PEM, False)


@pytest.mark.parametrize(
    ("typed", "said", "exchange", "asked"),
    [
        ("ccxt\ndesk\nbinanse\nbinance\n\n\n", "Did you mean 'binance'?", "binance", ("apiKey", "secret")),
        ("okz\nOKX\ndesk\n\n\n\n", 'venue = "ccxt" and exchange = "okx"', "okx", ("apiKey", "secret", "password")),
    ],
    ids=["misspelt", "as-the-venue"],
)
async def test_init_checks_a_ccxt_exchange_and_asks_for_its_own_credentials(tmp_path, typed, said, exchange, asked):
    done = await ordertui("init", "--config", path := tmp_path / "config.toml", stdin=typed)
    assert (done.code, said in done.err) == (0, True), done.err
    added = tomllib.loads(path.read_text())["accounts"]["desk"]
    assert added == {"venue": "ccxt", "exchange": exchange, **dict.fromkeys(asked, "keyring")}


def test_login_asks_for_the_credentials_that_a_ccxt_account_leaves_out(tmp_path):
    (path := tmp_path / "config.toml").write_text(
        '[accounts.desk]\nvenue = "ccxt"\nexchange = "okx"\napiKey = "env:KEY"\n'
    )
    command = [sys.executable, "-c", STORING, "login", "desk", "--config", path]
    subprocess.run(command, input="the-secret\nthe-phrase\n", text=True, check=True, capture_output=True)
    stored = {each.name.partition(":")[2]: each.read_text() for each in tmp_path.glob("config.toml.*")}
    assert stored == {"secret": "the-secret", "password": "the-phrase"}
