"""HTX's signature, version 2."""

import base64
import hmac
import time
from urllib.parse import quote, urlencode


class Signer:
    """Signs requests with one API key."""

    def __init__(self, access_key: str, secret_key: str) -> None:
        self._access_key = access_key
        self._secret_key = secret_key.encode()

    def sign(self, method: str, host: str, path: str, now: float, **extra: str) -> dict[str, str]:
        """Return the parameters that authenticate a request. `host` includes the port if the Host header does."""
        params = {
            "AccessKeyId": self._access_key,
            "SignatureMethod": "HmacSHA256",
            "SignatureVersion": "2",
            "Timestamp": time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now)),
            **extra,
        }
        sorted_params = dict(sorted(params.items()))
        text_to_sign = "\n".join((method, host.lower(), path, query(sorted_params)))
        digest = hmac.digest(self._secret_key, text_to_sign.encode(), "sha256")
        return params | {"Signature": base64.b64encode(digest).decode()}


def query(params: dict[str, str]) -> str:
    """Encode parameters as the signature does, with %20 for a space."""
    return urlencode(params, quote_via=quote)
