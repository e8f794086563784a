"""Encoding, and the oversized payloads that a client has to refuse."""

import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec

MEGABYTE = 1 << 20
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
_LAST_BLOCK = b"\x03\x00"
_FLUSH_MARKER = b"\x00\x00\xff\xff"

encode = msgspec.json.Encoder(decimal_format="number").encode

HTML_PAGE = b"""<!DOCTYPE html>
<html><head><title>Request blocked</title></head>
<body><h1>Request blocked</h1>
<p>The edge server could not complete this request.</p></body></html>
"""


def gzip(payload: bytes) -> bytes:
    """Stored blocks: compressing would cap a storm's rate, and make a huge frame small on the wire."""
    return zlib.compress(payload, 0, 16 + zlib.MAX_WBITS)


@cache
def _deflated_megabyte() -> bytes:
    # A full flush makes the block self-contained, so it can be repeated instead of compressed again.
    compressor = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    return compressor.compress(b" " * MEGABYTE) + compressor.flush(zlib.Z_FULL_FLUSH)


@cache
def _gzip_trailer(megabytes: int) -> bytes:
    checksum, block = 0, b" " * MEGABYTE
    for _ in range(megabytes):
        checksum = zlib.crc32(block, checksum)
    return struct.pack("<II", checksum, megabytes * MEGABYTE % 2**32)


@dataclass(frozen=True)
class Bomb:
    """A small payload that inflates to this many megabytes of spaces."""

    megabytes: int

    def as_gzip(self) -> bytes:
        return _GZIP_HEADER + _deflated_megabyte() * self.megabytes + _LAST_BLOCK + _gzip_trailer(self.megabytes)

    def as_deflated_message(self) -> bytes:
        return (_deflated_megabyte() * self.megabytes).removesuffix(_FLUSH_MARKER)


def oversized(fault: str, options: Mapping[str, Any]) -> bytes | Bomb:
    if "bomb" in fault:
        return Bomb(options["megabytes"])
    if "deep" in fault:
        return b'{"data":%s%s}' % (b"[" * options["depth"], b"]" * options["depth"])
    return b'{"padding":"%s"}' % (b"x" * options["megabytes"] * MEGABYTE)
