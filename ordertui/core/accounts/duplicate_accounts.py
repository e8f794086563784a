"""Finds two names in the config that reach one account, which means that another is not reached at all."""

import itertools
from collections.abc import Iterable

from ordertui.core.accounts.account import Account
from ordertui.core.text import some

_SAMPLED = 5


def duplicate_account_warnings(accounts: Iterable[Account]) -> list[str]:
    groups: list[list[Account]] = []
    for account in (each for each in accounts if each.adapter):
        if group := next((each for each in groups if _are_one(each[0], account)), None):
            group.append(account)
        else:
            groups.append([account])
    return [
        f"{_named([each.name for each in group])} are the same account ({group[0].identity}): "
        "its orders show under each name, and any account that was meant instead is not reached. Check their keys"
        for group in groups
        if len(group) > 1
    ]


def _named(names: list[str]) -> str:
    return " and ".join(names) if len(names) == 2 else some(names)


def _are_one(first: Account, second: Account) -> bool:
    return first.venue == second.venue and (_same_login(first, second) or _share_an_order(first, second))


def _same_login(first: Account, second: Account) -> bool:
    """One key may serve several subaccounts or networks, so no setting may tell them apart."""
    ours, theirs = first.keys.fingerprint, second.keys.fingerprint
    return bool(ours) and all(value == theirs.get(name, value) for name, value in ours.items()) and bool(theirs)


def _share_an_order(first: Account, second: Account) -> bool:
    for key, row in itertools.islice(first.order_cache.rows.items(), _SAMPLED):
        ours, theirs = row.order, second.order_cache.rows.get(key, row).order
        if ours is not theirs and ours.created and (ours.created, ours.market) == (theirs.created, theirs.market):
            return True
    return False
