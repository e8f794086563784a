import codecs
import threading

import keyring
import pytest

from ordertui import registry
from ordertui.core.errors import SecretError, UsageError
from ordertui.core.text import redact
from ordertui.settings import private_files, secrets, system_keyring
from ordertui.settings.config import load_config

KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
CLEAN = """# my desk
[accounts.snx]
venue = "synthetix"
subaccount_id = "1867542890123456789"
[accounts.nado]
venue = "nado"
address = "0x00e7e376e7c213b7e7e7e46cc70a5dd086daff2a"
private_key = "env:NADO_KEY"
"""
SAVED_AS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "spaces": lambda text: text.replace("\n", "  \n").encode() + b"\n\n",
}


def settings_of(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    config = load_config(path, registry.installed())
    if config.mistakes or config.blemishes:
        raise UsageError((config.mistakes + config.blemishes)[0])
    settings = {}
    for account in config.accounts:
        config.account(account.name)  # Raises for a mistake in it.
        venue = registry.installed()[account.venue].load()
        settings[account.name] = account.settings(venue.fields)
    return settings


@pytest.mark.parametrize(
    "data",
    [
        *(save(CLEAN) for save in SAVED_AS.values()),
        CLEAN.replace('venue = "nado"', 'Venue = " NADO "')
        .replace("private_key", "Private-Key")
        .replace("env:", "ENV: "),
        CLEAN.replace('"1867542890123456789"', "1867542890123456789"),
        CLEAN.replace('"0x00e7e376e7c213b7e7e7e46cc70a5dd086daff2a"', "0x00E7E376E7C213B7E7e7e46cc70A5dD086DAff2A"),
    ],
    ids=[*SAVED_AS, "case", "id as a number", "address without quotes"],
)
def test_a_config_as_people_save_it_reads_like_a_clean_one(tmp_path, data):
    assert settings_of(tmp_path / "a.toml", data) == settings_of(tmp_path / "b.toml", CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"synthetix"', '"synthetics"', r"accounts.snx.venue .* Did you mean 'synthetix'\? Installed venues: .*htx"),
        ("subaccount_id", "subacount_id", "accounts.snx.subacount_id is not a setting. Did you mean 'subaccount_id'"),
        ('subaccount_id = "1867542890123456789"', "", "accounts.snx.subaccount_id is missing. Add subaccount_id"),
        ('"1867542890123456789"', "1.867542890123457e18", "whole number with every digit"),
        ('"synthetix"', "“synthetix”", r"line 3.*curly quotes"),
        ('"nado"\n', '"nado"\ngateway_url = "http://gateway.example/v1"\n', "loopback only"),
        ('"nado"\n', '"nado"\ntheme = "light"\n', "Move it to the top"),
        ('"nado"\n', '"nado"\nsubaccount = "thirteen-bytes"\n', "at most 12 bytes"),
        ('"nado"\n', '"nado"\nread_only = "maybe"\n', "true or false"),
        ('"nado"\n', '"vertex"\n', "gateway_url is missing.*Vertex has closed"),
        ("# my desk", '[filters]\nall = ""', "filters.all is empty"),
        ("[accounts.snx]", "[accounts]", r"its own \[accounts.NAME\]"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(UsageError, match=message) as error:
        settings_of(tmp_path / "config.toml", CLEAN.replace(old, new))
    assert str(error.value).startswith(str(tmp_path / "config.toml"))


def test_a_legacy_code_page_is_named_not_guessed(tmp_path):
    with pytest.raises(UsageError, match="line 1 is not UTF-8"):
        settings_of(tmp_path / "config.toml", CLEAN.replace("my desk", "café").encode("cp1252"))


@pytest.mark.parametrize(
    "pasted",
    [f'private_key = "0x{KEY}"', f"private_key = 0x{KEY}", f"private_key = {KEY}", f'private_key = "env:{KEY}"',
     f'note = "{KEY}"', f'{KEY} = "x"', f'private_key = "{KEY[:40]}"'],
    ids=range(7),
)  # fmt: skip
def test_a_pasted_key_is_refused_without_being_echoed(tmp_path, pasted):
    with pytest.raises(UsageError) as error:
        settings_of(tmp_path / "config.toml", CLEAN.replace('private_key = "env:NADO_KEY"', pasted))
    assert KEY[:12] not in str(error.value)


def read(source, folder, warn=lambda text: None):
    return secrets.read_secret("snx", "private_key", source, folder, warn)


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("prefix", ["", "0x"])
def test_a_secret_file_as_people_save_it(tmp_path, save, prefix):
    (tmp_path / "key").write_bytes(save(f"{prefix}{KEY}\n"))
    field = registry.installed()["synthetix"].load().fields[1]
    assert registry.check_secret(field, read("file:key", tmp_path)) == KEY
    assert redact(f"leaked {KEY}") == "leaked ***"


def test_a_secret_file_that_others_can_read_gives_a_warning(tmp_path):
    warnings = []
    path = tmp_path / "key"
    path.write_text(KEY)
    for mode in (0o600, 0o644):
        path.chmod(mode)
        read(f"file:{path}", tmp_path, warnings.append)
    assert warnings == [f"{path} can be read by other users. Run: chmod 600 {path}"]


def test_a_secret_from_the_environment_loses_the_space_around_it(tmp_path, monkeypatch):
    monkeypatch.setenv("A_KEY", " from-env\n")
    assert read("env:A_KEY", tmp_path) == "from-env"


def test_a_secret_from_a_command_is_its_first_line(tmp_path):
    assert read("cmd:printf 'from-cmd\\nurl: notes\\n'", tmp_path) == "from-cmd"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("env:NO_SUCH_KEY", "NO_SUCH_KEY is not set"),
        ("file:absent", "cannot read .*absent"),
        ("cmd:true", "is empty"),
        ("cmd:printf 'half%s' secret; exit 3", "exited with 3"),
        ("cmd:sleep 60", "no answer in 0.3s"),
    ],
)
def test_a_secret_that_cannot_be_read_says_why(tmp_path, monkeypatch, source, message):
    monkeypatch.setattr(secrets, "COMMAND_SECONDS", 0.3 if "sleep" in source else 20)
    with pytest.raises(SecretError, match=message) as error:
        read(source, tmp_path)
    assert "halfsecret" not in str(error.value)


@pytest.mark.parametrize(
    ("trouble", "message"), [("missing", "no keyring"), ("locked", "is locked"), ("hung", "did not answer")]
)
def test_keyring_troubles_are_told_apart_and_name_the_alternatives(tmp_path, monkeypatch, trouble, message):
    release = threading.Event()

    def get_password(service, name):
        if trouble == "locked":
            raise keyring.errors.KeyringLocked
        release.wait()

    if trouble != "missing":
        monkeypatch.setattr(keyring, "get_password", get_password)
    if trouble == "hung":
        monkeypatch.setattr(system_keyring, "TIMEOUT_SECONDS", 0.05)
    with pytest.raises(SecretError, match=f"{message}.*env:NAME, file:PATH or cmd:COMMAND"):
        read("keyring", tmp_path)
    release.set()


PEM = "-----BEGIN EC PRIVATE KEY-----\nMHcCAQEEIBVkb2dz\nb3JkZXJ0dWkgdGVzdA==\n-----END EC PRIVATE KEY-----"
PEM_FORMS = {
    "as it is": PEM + "\n",
    "crlf": PEM.replace("\n", "\r\n"),
    "notes below": PEM + "\nurl: exchange",
    "openssl's preamble": "Bag Attributes\n    localKeyID: 01\nKey Attributes: <No Attributes>\n" + PEM,
    "from json": '"' + PEM.replace("\n", "\\n") + '\\n"',
}


@pytest.mark.parametrize("text", PEM_FORMS.values(), ids=PEM_FORMS)
def test_a_pem_key_is_read_whole(tmp_path, monkeypatch, text):
    (tmp_path / "key").write_text(text, newline="")
    (tmp_path / ".env").write_text(f'OTHER=1\nKEY="{PEM}"\n')
    monkeypatch.setenv("A_KEY", text)
    sources = ("file:key", "env:A_KEY", f"cmd:cat {tmp_path}/key", "file:.env#KEY")
    assert [read(source, tmp_path) for source in sources] == [PEM] * 4
    assert "MHcCAQEEIBVkb2dz" not in redact("bad line MHcCAQEEIBVkb2dz")


def test_a_pem_key_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "key").write_text(PEM.partition("\n")[0])
    with pytest.raises(SecretError, match="without its -----END line"):
        read("file:key", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        *(f"WALLET_KEY={KEY}", f"export k={KEY}", f"apikey = {KEY}", f"wallet_key: {KEY}", f"a={KEY}\nB_KEY=2"),
        *(
            f"# keys\nWALLET={KEY}",
            f"#keys\nWALLET={KEY}",
            f"EMPTY_KEY=\nB={KEY}",
            f'{{"wallet":"{KEY}"}}',
            f"[main]\nk={KEY}",
        ),
    ],
    ids=range(10),
)
def test_a_file_of_settings_is_not_taken_for_a_secret(tmp_path, text):
    (tmp_path / ".env").write_text(text)
    for source in ("file:.env", f"cmd:cat {tmp_path}/.env"):
        with pytest.raises(SecretError, match="#NAME") as error:
            read(source, tmp_path)
        assert KEY not in str(error.value)


@pytest.mark.parametrize("secret", ["c2VjcmV0cw==", "QUJDREVGRw=", "ab_cd-ef0=", "#hash9!", "p@ss:word", "[x]y"])
def test_a_secret_may_look_a_little_like_a_setting(tmp_path, secret):
    (tmp_path / "key").write_text(f"{secret}\nurl: notes\napi_key: other\n")
    assert read("file:key", tmp_path) == secret


def test_a_secret_that_is_alone_in_its_file_may_have_an_equals_sign(tmp_path):
    (tmp_path / "key").write_text("my=word")
    assert read("file:key", tmp_path) == "my=word"


def test_a_variable_is_read_with_nothing_expanded(tmp_path):
    (tmp_path / ".env").write_text("HTX_SECRET=a$b\n")
    assert read("file:.env#HTX_SECRET", tmp_path) == "a$b"


def test_a_file_may_have_a_hash_in_its_name(tmp_path):
    (tmp_path / "key#two").write_text("whole")
    assert read("file:key#two", tmp_path) == "whole"


@pytest.mark.parametrize(("name", "message"), [("HTX_SECRT", "Did you mean 'HTX_SECRET'"), ("EMPTY", "EMPTY is empty")])
def test_a_variable_that_is_missing_or_empty_is_named(tmp_path, name, message):
    (tmp_path / ".env").write_text("HTX_SECRET=a$b\nEMPTY=\n")
    with pytest.raises(SecretError, match=message):
        read(f"file:.env#{name}", tmp_path)


@pytest.mark.parametrize("secret", [KEY, PEM, "PASS_WORD=1", '"quoted"', " spaced ", '{"a": 1}', "clé"], ids=range(7))
def test_a_private_file_gives_back_exactly_what_was_stored(tmp_path, secret):
    path = private_files.unused_path(tmp_path / "config.toml", "snx", "private_key")
    private_files.write(path, secret)
    assert read(private_files.reference_to(path), tmp_path) == secret
