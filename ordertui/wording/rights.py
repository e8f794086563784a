"""A key's right to cancel, in words."""

from collections.abc import Iterable

from ordertui.core.accounts.account import Account
from ordertui.core.text import plain


def cannot_cancel(accounts: Iterable[Account]) -> list[str]:
    """A line for each account whose key is known to lack the right."""
    return [
        plain(f"{account.name}: this key cannot cancel: {account.rights.refusal}")
        for account in accounts
        if account.rights.refusal
    ]


def not_known(accounts: Iterable[Account]) -> list[str]:
    """A line for each account whose check failed. One that has an error of its own is reported for that."""
    return [
        plain(f"{account.name}: the key's rights could not be checked: {account.rights.failure}")
        for account in accounts
        if account.rights.failure and not account.rights.refusal and not account.error
    ]
