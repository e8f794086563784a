"""Sorts ccxt's errors into "refused" and "unknown", and cuts them down to one safe line."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence

import aiohttp

from ordertui.core.errors import NotAuthorized, OrdertuiError, Refused, Unreachable, VenueError
from ordertui.core.text import one_line
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.transport import wire
from ordertui.venues.transport.tls import why_no_connection

_MESSAGE_KEYS = ("err_msg", "err-msg", "errorMsg", "failure_reason", "sMsg", "retMsg", "msg", "message", "error")
_CODE_KEYS = ("err_code", "err-code", "sCode", "retCode", "errorCode", "label", "error_code", "code")
_URL_AFTER_HOST = re.compile(r"(\w+://[^/?\s]+)\S*")
_LONGEST = 140

# ccxt raises a bare ExchangeError for any code that it does not know, so that one proves nothing.
REFUSALS = (
    ccxt.ArgumentsRequired,
    ccxt.BadRequest,
    ccxt.InvalidNonce,
    ccxt.InvalidOrder,
    ccxt.NotSupported,
    ccxt.OperationRejected,
)


class InPart(Exception):
    """The failure of one of the listings that make up a family."""

    def __init__(self, name: str, cause: Exception) -> None:
        self.name, self.cause = name, cause


def has_code(error: BaseException, codes: Sequence[str]) -> bool:
    """Whether the reply, which ccxt quotes in its error, carries one of these codes."""
    return any(re.search(rf'"(code|label)":\s*"?{re.escape(code)}["\s,}}]', str(error)) for code in codes)


def complaint(body: object) -> str | None:
    """The message and code in an exchange's JSON. The innermost is the most specific."""
    fields = wire.mapping(body)
    inner = fields.values() if fields else body if isinstance(body, list) else ()
    if found := next(filter(None, map(complaint, inner)), None):
        return found
    message, code = (
        next(filter(None, (wire.text(fields.get(key)) for key in keys)), None) for keys in (_MESSAGE_KEYS, _CODE_KEYS)
    )
    return f"{message} ({code})" if message and code else message


def summary(error: BaseException) -> str:
    """ccxt's own text holds the whole reply, and often the signed URL."""
    text = str(error)
    with contextlib.suppress(ValueError, RecursionError):
        text = complaint(json.loads(text[text.index("{") :])) or text
    return one_line(_URL_AFTER_HOST.sub(r"\1", text).partition("<")[0], _LONGEST) or type(error).__name__


def translate(error: BaseException) -> OrdertuiError:
    if isinstance(error, BaseExceptionGroup):
        return translate(error.exceptions[0])
    if isinstance(error, OrdertuiError):
        return error
    cause = error.__cause__
    if isinstance(cause, aiohttp.ClientConnectorCertificateError):
        return Unreachable(f"cannot connect to {cause.host}: {why_no_connection(cause.certificate_error)}")
    if isinstance(cause, aiohttp.ClientConnectorError):
        return Unreachable(f"cannot connect to {cause.host}: {why_no_connection(cause.os_error)}")
    if isinstance(cause, aiohttp.ClientHttpProxyError):
        return Unreachable(f"the proxy refused the connection (HTTP {cause.status})")
    if isinstance(cause, TimeoutError):
        return VenueError("no reply in time")
    if isinstance(cause, aiohttp.ClientError):
        return VenueError("the connection was cut before a reply")
    if isinstance(error, ccxt.AuthenticationError):
        return NotAuthorized(f"{summary(error)}. Check the key, its permissions and its IP list")
    if isinstance(error, ccxt.BaseError):
        return (Refused if isinstance(error, REFUSALS) else VenueError)(summary(error))
    return wire.not_understood(f"ccxt failed with {type(error).__name__}: {summary(error)}")


@contextlib.contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise translate(error) from None
