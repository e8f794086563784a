"""`init` on a terminal, against the simulator. The host has no keyring unless a test gives it one."""

import json
import os
import stat
from pathlib import Path

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import until
from tests.cli.dialogue import ENTER, Dialogue, accounts_in, patched
from tests.support.terminal import ordertui

pytestmark = pytest.mark.usefixtures("no_way_out")

ASKED_IN_ORDER = {
    "synthetix": (["subaccount_id"], ["private_key"]),
    "nado": (["address", "subaccount"], ["private_key"]),
    "vertex": (["address", "subaccount"], ["private_key"]),
    "htx": ([], ["access_key", "secret_key"]),
    "hyperliquid": (["account_address", "vault_address"], ["private_key"]),
    "predictstreet": (["wallet"], ["api_key"]),
    "polymarket": (["signer_address", "wallet_address"], ["api_key", "api_secret", "api_passphrase"]),
}
CHECK = ("Check the account now? [Y/n]", ENTER)
NO_CHECK = ("Check the account now?", "n")
FILES = ("Keep them in [file]", ENTER)


class Simulated:
    """A simulated account, and what its owner would type about it."""

    def __init__(self, sim, venue):
        self.sim = sim
        self.venue = venue
        self.table = accounts_in(sim.config_path)[venue]
        self.urls = [f"--set={name}={url}" for name, url in self.table.items() if name.endswith("_url")]

    def secret(self, name):
        return (self.sim.directory / f"{self.venue}.{name}").read_text().strip()

    def opening(self, purpose=ENTER):
        return [("Venue:", self.venue), ("A name", ENTER), ("Cancel, or only watch? [cancel]", purpose)]

    def settings(self):
        names, _ = ASKED_IN_ORDER[self.venue]
        answers = [(f"({name}", self.table.get(name, ENTER)) for name in names]
        if self.venue == "polymarket":
            return [("Sign in with [api]", ENTER), *answers]
        return answers

    def keys(self):
        _, names = ASKED_IN_ORDER[self.venue]
        return [(f"({name}): ", self.secret(name)) for name in names]

    def every_answer(self):
        return [*self.opening(), *self.settings(), FILES, *self.keys()]


@pytest.fixture
def venue():
    return "htx"


@pytest.fixture
async def account(tmp_path, venue):
    async with Simulator(tmp_path / "sim", orders=3, accounts=(venue,)) as sim:
        yield Simulated(sim, venue)


@pytest.fixture
def config(tmp_path):
    """Where the config is by default."""
    return tmp_path / "config-home" / "ordertui" / "config.toml"


async def init(arguments, *exchanges, **options):
    """Run `init` through these questions and answers. Return its exit code and all that it showed."""
    with Dialogue("init", *arguments, **options) as dialogue:
        await dialogue.reply(*exchanges)
        return await dialogue.end(), dialogue.said


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("venue", ASKED_IN_ORDER)
async def test_the_default_answers_give_a_checked_account_that_can_cancel(account, venue):
    code, said = await init(account.urls, *account.every_answer(), CHECK)
    assert code == 0, said
    assert "ok   listing   3 open orders" in said
    assert said.rstrip().endswith(f"ordertui doctor --drill {venue}")

    order = account.sim.orders()[0]
    await ordertui("cancel", "--id", order["id"], "--yes", "--timeout", 10)
    assert order["id"] in [cancelled["id"] for cancelled in account.sim.orders(state="cancelled")]


async def test_keys_go_in_private_files_and_nowhere_else(account, config):
    _, said = await init([*account.urls, "--verbose"], *account.every_answer(), CHECK)
    key_file = config.parent / "ordertui-secrets" / "htx.secret_key"
    assert accounts_in(config)["htx"]["secret_key"] == f"file:{key_file}"
    assert mode_of(key_file) == 0o600
    assert mode_of(key_file.parent) == 0o700
    assert account.secret("secret_key") not in said + config.read_text()


async def test_the_check_sends_no_cancel(account):
    await init(account.urls, *account.every_answer(), CHECK)
    kinds = {request["kind"] for request in account.sim.requests}
    assert "list" in kinds
    assert kinds.isdisjoint({"cancel", "sweep"})


@pytest.mark.parametrize(("flags", "last_answers"), [([], [NO_CHECK]), (["--no-check"], [])], ids=["asked", "flag"])
async def test_a_check_that_is_declined_makes_no_connection(account, flags, last_answers):
    code, said = await init([*account.urls, *flags], *account.every_answer(), *last_answers)
    assert code == 0
    assert account.sim.requests == []
    assert "htx has not been checked" in said


async def test_enter_does_not_start_a_check_that_is_only_partly_pointed_at_the_simulator(account):
    _, said = await init(account.urls[:1], *account.every_answer(), ("Check the account now? [y/N]", ENTER))
    assert "but not ws_url, so the check may reach the real venue" in said
    assert account.sim.requests == []


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_enter_does_not_skip_the_key_that_a_cancel_needs(account, config):
    no_key = ("(private_key): ", ENTER)
    await init(account.urls, *account.opening(), *account.settings(), FILES, no_key, *account.keys(), NO_CHECK)
    assert "private_key" in accounts_in(config)["hyperliquid"]


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_watching_hyperliquid_needs_no_key_and_is_said_to_cancel_nothing(account):
    code, said = await init(account.urls, *account.opening("watch"), *account.settings(), CHECK)
    assert code == 0
    assert "hyperliquid CANNOT CANCEL" in said
    assert "--drill" not in said


async def test_an_account_that_only_watches_refuses_a_kill(account):
    await init(account.urls, *account.opening("watch"), FILES, *account.keys(), NO_CHECK)
    assert (await ordertui("kill", "--yes")).code == 1
    assert account.sim.orders(state="cancelled") == []


async def test_a_read_only_config_is_named_as_the_reason_that_it_cannot_cancel(account, config):
    config.parent.mkdir(parents=True)
    config.write_text("read_only = true\n")
    _, said = await init(account.urls, *account.every_answer(), NO_CHECK)
    assert "htx CANNOT CANCEL. read_only is set for every account" in said


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_edit_turns_a_watched_account_into_one_that_cancels(account):
    await init(account.urls, *account.opening("watch"), *account.settings(), NO_CHECK)
    await init(
        ["--edit", "hyperliquid"],
        ("Cancel, or only watch? [watch]", "cancel"),
        ("(account_address) [0x", ENTER),
        ("(vault_address", ENTER),
        FILES,
        *account.keys(),
        CHECK,
    )
    await ordertui("kill", "--yes")
    assert account.sim.orders(state="open") == []


@pytest.mark.parametrize("venue", ["predictstreet"])
async def test_edit_can_clear_an_optional_answer(account, config):
    await init(account.urls, *account.every_answer(), NO_CHECK)
    await init(["--edit", "predictstreet"], ("only watch?", ENTER), ("(wallet; - for none)", "-"), NO_CHECK)
    assert "wallet" not in accounts_in(config)["predictstreet"]


@pytest.mark.parametrize("venue", ["polymarket"])
async def test_polymarket_can_sign_in_with_the_wallets_key_alone(account):
    code, said = await init(
        account.urls,
        *account.opening(),
        ("Sign in with", "wallet"),
        ("(wallet_address", ENTER),
        FILES,
        ("(private_key): ", account.secret("private_key")),
        CHECK,
    )
    assert code == 0, said


async def test_an_exchange_is_connected_through_ccxt(account, config):
    from tests.bridge.rig import bridged_account

    options = bridged_account(account.sim, "htx")["options"]
    code, said = await init(
        ["--set=exchange=htx", *as_set_flags("options", options)],
        ("Venue:", "ccxt"),
        ("A name for the account, to use in commands [htx]", ENTER),
        ("only watch?", ENTER),
        FILES,
        ("(apiKey): ", account.secret("access_key")),
        ("(secret): ", account.secret("secret_key")),
        CHECK,
    )
    assert code == 0, said
    assert accounts_in(config)["htx"]["options"] == options


def as_set_flags(key, value):
    if not isinstance(value, dict):
        return [f"--set={key}={json.dumps(value)}"]
    return [flag for name, inner in value.items() for flag in as_set_flags(f"{key}.{name}", inner)]


async def test_a_failed_check_keeps_the_account_and_login_mends_it(account):
    wrong_keys = [("(access_key): ", account.secret("access_key")), ("(secret_key): ", "not-the-secret")]
    code, said = await init(account.urls, *account.opening(), FILES, *wrong_keys, CHECK)
    assert code == 3
    assert "ordertui login htx" in said
    assert "--drill" not in said

    await ordertui("login", "htx", stdin=f"{account.secret('access_key')}\n{account.secret('secret_key')}\n")
    assert (await ordertui("doctor")).code == 0


@pytest.mark.parametrize("venue", ["synthetix"])
async def test_a_key_of_the_wrong_shape_is_asked_for_again(account):
    half_a_key = account.secret("private_key")[:30]
    answers = [*account.opening(), *account.settings(), FILES, ("(private_key): ", half_a_key), *account.keys()]
    code, said = await init(account.urls, *answers, CHECK)
    assert code == 0
    assert "must be 64 hex digits" in said
    assert half_a_key not in said


async def test_ctrl_c_at_the_last_key_saves_nothing(account, config):
    with Dialogue("init", *account.urls) as dialogue:
        await dialogue.reply(*account.every_answer()[:-1])
        await dialogue.asks("(secret_key): ")
        dialogue.type("\x03")
        assert await dialogue.end() == 1
    assert not config.parent.exists()


async def test_ctrl_c_during_the_check_keeps_the_account(account, config):
    account.sim.inject("htx", "drop_reply", on="list", times=None)
    with Dialogue("init", *account.urls) as dialogue:
        await dialogue.reply(*account.every_answer(), CHECK)
        await until(lambda: account.sim.requests, 40)
        dialogue.type("\x03")
        assert await dialogue.end() == 1
        assert "htx is saved, but not checked" in dialogue.said
    assert "htx" in accounts_in(config)


async def test_a_config_that_cannot_be_written_is_refused_before_any_question(tmp_path):
    (tmp_path / "in-the-way").write_text("")
    code, said = await init(["--config", tmp_path / "in-the-way" / "config.toml"])
    assert code == 2
    assert "Venue" not in said


async def test_the_private_file_of_another_config_is_not_overwritten(account, config):
    other_key = config.parent / "ordertui-secrets" / "htx.secret_key"
    other_key.parent.mkdir(parents=True)
    other_key.write_text("another config's")
    code, _ = await init(account.urls, *account.every_answer(), CHECK)
    assert code == 0
    assert other_key.read_text() == "another config's"


async def test_the_next_step_names_a_config_that_was_chosen(account, tmp_path):
    path = tmp_path / "my desk.toml"
    _, said = await init([*account.urls, "--config", path], *account.every_answer(), NO_CHECK)
    assert f"ordertui doctor --drill htx --config '{path}'" in said


VARIABLES = [("Keep them in", "env"), ("[HTX_ACCESS_KEY]", ENTER), ("[HTX_SECRET_KEY]", ENTER)]


async def test_keys_may_be_in_environment_variables(account):
    env = {"HTX_ACCESS_KEY": account.secret("access_key"), "HTX_SECRET_KEY": account.secret("secret_key")}
    code, said = await init(account.urls, *account.opening(), *VARIABLES, CHECK, env=env)
    assert code == 0, said


async def test_variables_that_are_not_set_yet_are_named(account):
    _, said = await init(account.urls, *account.opening(), *VARIABLES)
    assert "Set HTX_ACCESS_KEY and HTX_SECRET_KEY" in said


async def test_a_key_that_is_pasted_as_a_variables_name_stays_out_of_the_config(account, config):
    key = "vmPq8Zx3Lk7Tn2Wb9Rc4Yd6Hf1Js5GaE"
    await init(account.urls, *account.opening(), VARIABLES[0], ("[HTX_ACCESS_KEY]", key), *VARIABLES[1:])
    assert key not in config.read_text()


async def test_keys_may_stay_in_the_users_own_files_named_from_the_current_folder(account, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.getcwd())
    monkeypatch.chdir(account.sim.directory)
    places = [
        ("Keep them in", "other"),
        ("(access_key)", "file:htx.access_key"),
        ("(secret_key)", "file:htx.secret_key"),
    ]
    code, said = await init(account.urls, *account.opening(), *places, CHECK)
    assert code == 0, said


HUNG_KEYRING = patched(
    "import keyring, time",
    "from ordertui.settings import system_keyring",
    "system_keyring.TIMEOUT_SECONDS = 0.2",
    "keyring.set_password = lambda *entry: time.sleep(600)",
)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({}, "There is no keyring on this host."),
        ({"env": {"PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring"}}, "The keyring is turned off"),
        ({"command": HUNG_KEYRING}, "The keyring did not answer"),
    ],
    ids=["missing", "turned off", "hung"],
)
async def test_a_keyring_that_does_not_work_is_not_offered(account, options, problem):
    _, said = await init(account.urls, *account.every_answer(), NO_CHECK, **options)
    assert problem in said
    assert "in this computer's keyring" not in said


async def test_a_working_keyring_is_the_default(account, config, secret_service):
    answers = [*account.opening(), ("Keep them in [keyring]", ENTER), *account.keys()]
    code, said = await init(account.urls, *answers, CHECK)
    assert code == 0, said
    assert accounts_in(config)["htx"]["secret_key"] == "keyring"


def keyring_holding(entries, *more_lines):
    return patched(
        "import keyring",
        f"entries = {entries!r}",
        "keyring.get_password = lambda service, name: entries.get(name)",
        "keyring.set_password = lambda service, name, secret: entries.update({name: secret})",
        "keyring.delete_password = lambda service, name: entries.pop(name)",
        *more_lines,
    )


LOCKS_AFTER_THE_TEST = keyring_holding({}, "keyring.delete_password = lambda *entry: delattr(keyring, 'set_password')")


@pytest.mark.parametrize(
    ("command", "question"),
    [
        (LOCKS_AFTER_THE_TEST, "private files instead? [Y/n]"),
        (keyring_holding({"htx:secret_key": "another config's"}), "Replace them?"),
    ],
    ids=["it fails", "the name is taken"],
)
async def test_keys_that_cannot_go_in_the_keyring_go_in_files_without_being_pasted_again(
    account, config, command, question
):
    answers = [*account.opening(), ("Keep them in [keyring]", ENTER), *account.keys(), (question, ENTER)]
    await init(account.urls, *answers, NO_CHECK, command=command)
    key_file = Path(accounts_in(config)["htx"]["secret_key"].removeprefix("file:"))
    assert key_file.read_text().strip() == account.secret("secret_key")
