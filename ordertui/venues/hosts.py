"""Tells which of a process's accounts reach the same service."""

from urllib.parse import urlsplit

from ordertui.core.accounts.contract import Context


def first_url_on_host(context: Context, url: str, network: str = "") -> str:
    """Return one URL for all accounts whose URLs differ only in the port, under which they can share prices.

    Rate budgets ignore ports too, since the simulator gives each account its own.
    """
    parts = urlsplit(url)
    return context.shared(("first url", parts.hostname, parts.path, network), lambda: url)
