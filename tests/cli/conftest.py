"""Fixtures for `init`, `login` and `logout`."""

import shutil
import socket
import subprocess

import pytest

from ordertui.testing.trader import until


@pytest.fixture
def no_way_out(own_files, monkeypatch):
    """A check that a test failed to point at loopback meets a proxy that takes no connections."""
    with socket.socket() as dead_end:
        dead_end.bind(("127.0.0.1", 0))
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{dead_end.getsockname()[1]}")
        yield


@pytest.fixture
async def secret_service(tmp_path, monkeypatch):
    """A real, unlocked keyring, on a session bus of the test's own."""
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
                await until(secret_service_is_up)
                yield
            finally:
                daemon.kill()
                bus.kill()


def secret_service_is_up():
    from jeepney.bus_messages import message_bus
    from jeepney.io.blocking import open_dbus_connection

    with open_dbus_connection() as connection:
        return connection.send_and_get_reply(message_bus.NameHasOwner("org.freedesktop.secrets")).body[0]
