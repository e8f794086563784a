"""HTX signature version 2."""

import base64
import calendar
import hmac
import re
from collections.abc import Mapping, Sequence
from random import Random
from urllib.parse import quote

from ordertui.sim.calls import Refusal

AUTH_PARAMETERS = ("AccessKeyId", "SignatureMethod", "SignatureVersion", "Timestamp")
TOLERANCE_SECONDS = 300
"""How far HTX lets a request's timestamp be from its own clock."""
_TIMESTAMP = re.compile(r"([12]\d{3})-(0[1-9]|1[0-2])-(\d\d)T(\d\d):(\d\d):(\d\d)")


def failure(code: int, message: str) -> Refusal:
    """Return a refusal. HTX sends these with HTTP status 200."""
    return Refusal(200, code, message)


def _draw_key(random: Random) -> str:
    return "-".join(random.randbytes(4).hex() for _ in range(4))


class Keys:
    """An account's access key and secret key."""

    def __init__(self, random: Random) -> None:
        self.issue(random)

    def issue(self, random: Random) -> None:
        self.access = _draw_key(random)
        self.secret = _draw_key(random)

    def check(self, method: str, host: str, paths: Sequence[str], given: Mapping[str, object], now: float) -> None:
        """Refuse the request unless its parameters hold a fresh signature for one of these paths."""
        values: dict[str, str] = {}
        for name in (*AUTH_PARAMETERS, "Signature"):
            value = given.get(name)
            if not isinstance(value, str):
                raise failure(403, "Verification failure: an authentication parameter is missing")
            values[name] = value
        if values["AccessKeyId"] != self.access:
            raise failure(403, "Incorrect Access key")
        if values["SignatureMethod"] != "HmacSHA256" or values["SignatureVersion"] != "2":
            raise failure(12003, "Incorrect signature method or version")
        _check_timestamp(values["Timestamp"], now)
        query = "&".join(f"{name}={quote(values[name], safe='')}" for name in AUTH_PARAMETERS)
        valid_signatures = [self._sign(method, host.lower(), path, query) for path in paths]
        if values["Signature"] not in valid_signatures:
            raise failure(403, "Verification failure")

    def _sign(self, *lines: str) -> str:
        digest = hmac.digest(self.secret.encode(), "\n".join(lines).encode(), "sha256")
        return base64.b64encode(digest).decode()


def _check_timestamp(timestamp: str, now: float) -> None:
    match = _TIMESTAMP.fullmatch(timestamp)
    if not match:
        raise failure(12006, "Incorrect timestamp format")
    signed_at = calendar.timegm(tuple(int(part) for part in match.groups()))
    if abs(signed_at - now) > TOLERANCE_SECONDS:
        raise failure(12001, "Invalid submission time")
