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
_TIMESTAMP = re.compile(r"([12]\d{3})-(0[1-9]|1[0-2])-(\d\d)T(\d\d):(\d\d):(\d\d)")


def failure(code: int, message: str) -> Refusal:
    """HTX refuses inside an HTTP 200."""
    return Refusal(200, code, message)


class Keys:
    def __init__(self, random: Random) -> None:
        self.issue(random)

    def issue(self, random: Random) -> None:
        self.access, self.secret = ("-".join(random.randbytes(4).hex() for _ in range(4)) for _ in range(2))

    def check(self, method: str, host: str, paths: Sequence[str], given: Mapping[str, object], now: float) -> None:
        values = {name: given.get(name) for name in (*AUTH_PARAMETERS, "Signature")}
        if not all(isinstance(value, str) for value in values.values()):
            raise failure(403, "Verification failure: an authentication parameter is missing")
        if values["AccessKeyId"] != self.access:
            raise failure(403, "Incorrect Access key")
        if (values["SignatureMethod"], values["SignatureVersion"]) != ("HmacSHA256", "2"):
            raise failure(12003, "Incorrect signature method or version")
        timestamp = _TIMESTAMP.fullmatch(str(values["Timestamp"]))
        if not timestamp:
            raise failure(12006, "Incorrect timestamp format")
        if abs(calendar.timegm(tuple(map(int, timestamp.groups()))) - now) > TOLERANCE_SECONDS:
            raise failure(12001, "Invalid submission time")
        query = "&".join(f"{name}={quote(str(values[name]), safe='')}" for name in AUTH_PARAMETERS)
        if values["Signature"] not in [self._sign(method, host.lower(), path, query) for path in paths]:
            raise failure(403, "Verification failure")

    def _sign(self, *lines: str) -> str:
        return base64.b64encode(hmac.digest(self.secret.encode(), "\n".join(lines).encode(), "sha256")).decode()
