"""Finds two names in the config that reach one account, which means that another is not reached at all."""

import itertools
from collections.abc import Iterable, Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.text import some

# How many of an account's orders are looked for in another. Duplicates share them all, so a few are enough.
_ORDERS_SAMPLED = 5


def duplicate_account_warnings(accounts: Iterable[Account]) -> list[str]:
    """A warning for each group of open accounts that are really one."""
    groups: list[list[Account]] = []
    for account in accounts:
        if account.adapter is None:
            continue
        for group in groups:
            if _are_duplicates(group[0], account):
                group.append(account)
                break
        else:
            groups.append([account])
    return [_warning(group) for group in groups if len(group) > 1]


def _warning(group: Sequence[Account]) -> str:
    names = [account.name for account in group]
    subject = " and ".join(names) if len(names) == 2 else some(names)
    return (
        f"{subject} are the same account ({group[0].identity}): "
        "its orders show under each name, and any account that was meant instead is not reached. Check their keys"
    )


def _are_duplicates(first: Account, second: Account) -> bool:
    if first.venue != second.venue:
        return False
    return _have_same_login(first, second) or _share_an_order(first, second)


def _have_same_login(first: Account, second: Account) -> bool:
    """One key may serve several subaccounts or networks, so every setting that both have must agree."""
    ours = first.keys.fingerprint
    theirs = second.keys.fingerprint
    if not ours or not theirs:
        return False
    # A subaccount may differ from its owner only in a setting that the owner lacks.
    if first.identity != second.identity:
        return False
    return all(value == theirs[name] for name, value in ours.items() if name in theirs)


def _share_an_order(first: Account, second: Account) -> bool:
    """An id alone proves nothing, since some venues number each account's orders from one."""
    for key, row in itertools.islice(first.order_cache.rows.items(), _ORDERS_SAMPLED):
        other_row = second.order_cache.rows.get(key)
        if other_row is None or other_row.order is row.order or not row.order.created:
            continue
        if row.order.created == other_row.order.created and row.order.market == other_row.order.market:
            return True
    return False
