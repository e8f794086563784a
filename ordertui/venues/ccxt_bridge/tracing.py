"""Notes ccxt's requests and sockets in the trace.

ccxt builds URLs for a hundred exchanges, and some put a key or a session token in the path. So a path is recorded only
where it is known to hold no value, and a socket's path never is.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ordertui.venues.transport.tracing import TracedRequest, host_of, note_frame


class Endpoint(NamedTuple):
    """What ccxt was asked to call, before it signed anything."""

    template: str
    """The end of the path, with any values still as `{placeholders}`."""
    params: object


_UNKNOWN_ENDPOINT = Endpoint("", None)
_endpoint: ContextVar[Endpoint] = ContextVar("endpoint", default=_UNKNOWN_ENDPOINT)
request_in_hand: ContextVar[TracedRequest | None] = ContextVar("request_in_hand", default=None)


@contextlib.contextmanager
def calling(endpoint: Endpoint) -> Iterator[None]:
    token = _endpoint.set(endpoint)
    try:
        yield
    finally:
        _endpoint.reset(token)


@contextlib.contextmanager
def traced_request(url: str, method: str) -> Iterator[TracedRequest]:
    endpoint = _endpoint.get()
    with TracedRequest(method, host_of(url), _safe_path(url, endpoint.template), endpoint.params) as request:
        token = request_in_hand.set(request)
        try:
            yield request
        finally:
            request_in_hand.reset(token)


def _safe_path(url: str, template: str) -> str:
    path = urlsplit(url).path
    if template and path.endswith(template):
        return path
    return f"/.../{template}"


def note_frames_of(client: Any) -> None:
    """Have one of ccxt's socket clients note each login and subscription that it sends."""
    send = client.send

    async def send_and_note(message: object) -> Any:
        result = await send(message)
        note_frame(host_of(client.url), message)
        return result

    client.send = send_and_note
