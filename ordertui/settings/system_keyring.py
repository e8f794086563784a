"""Secrets in the system's keyring, which may be missing, locked or hung."""

import threading
from collections.abc import Callable
from typing import TypeVar

from ordertui.core.errors import SecretError
from ordertui.core.text import one_line

T = TypeVar("T")

SERVICE = "ordertui"
# Seconds to wait for a keyring. Over SSH, one that waits at an unlock prompt on the desktop never answers.
TIMEOUT_SECONDS = 8.0
ALTERNATIVES = "Or refer to the secret with env:NAME, file:PATH or cmd:COMMAND in the config."
_TEST_ENTRY = "check"
_TEST_VALUE = "ordertui tested this keyring, and the entry can be removed"


class KeyringUnusable(SecretError):
    """The keyring cannot be used. `problem` says why, and the whole message adds the remedies."""

    def __init__(self, problem: str, *remedies: str) -> None:
        super().__init__(" ".join([problem, *remedies, ALTERNATIVES]))
        self.problem = problem


def read(account: str, field: str) -> str | None:
    import keyring

    return _within_timeout(lambda: keyring.get_password(SERVICE, _entry(account, field)))


def store(account: str, field: str, secret: str) -> None:
    import keyring

    _within_timeout(lambda: keyring.set_password(SERVICE, _entry(account, field), secret))


def forget(account: str, field: str) -> bool:
    """Remove a secret, and return whether it was there."""
    import keyring

    if read(account, field) is None:
        return False
    _within_timeout(lambda: keyring.delete_password(SERVICE, _entry(account, field)))
    return True


def check_answers() -> None:
    """Raise KeyringUnusable unless the keyring can be read."""
    import keyring

    _within_timeout(lambda: keyring.get_password(SERVICE, _TEST_ENTRY))


def check_keeps_secrets() -> None:
    """Raise KeyringUnusable unless a test entry can be read back. A disabled keyring takes all, and keeps nothing."""
    import keyring

    def keeps_test_entry() -> bool:
        keyring.set_password(SERVICE, _TEST_ENTRY, _TEST_VALUE)
        if keyring.get_password(SERVICE, _TEST_ENTRY) != _TEST_VALUE:
            return False
        keyring.delete_password(SERVICE, _TEST_ENTRY)
        return True

    if not _within_timeout(keeps_test_entry):
        raise KeyringUnusable("The keyring is turned off: it does not keep what it is given.")


def _entry(account: str, field: str) -> str:
    return f"{account}:{field}"


def _within_timeout(call: Callable[[], T]) -> T:
    """Make a call to the keyring on a thread of its own, which is abandoned if it hangs."""
    results: list[T] = []
    errors: list[Exception] = []

    def run() -> None:
        try:
            results.append(call())
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(TIMEOUT_SECONDS)
    if results:
        return results[0]
    if errors:
        raise _explained(errors[0])
    raise KeyringUnusable(f"The keyring did not answer in {TIMEOUT_SECONDS:g}s; it may be waiting at an unlock prompt.")


def _explained(error: Exception) -> KeyringUnusable:
    import keyring.errors

    if isinstance(error, keyring.errors.NoKeyringError):
        return KeyringUnusable("There is no keyring on this host.", "Install one, such as gnome-keyring.")
    if isinstance(error, keyring.errors.KeyringLocked):
        return KeyringUnusable("The keyring is locked.", "Unlock it.")
    return KeyringUnusable(f"The keyring failed: {one_line(error, 100)}.", "Repair it.")
