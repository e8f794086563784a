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
"""An empty deflate block, which ends the stream."""
_FLUSH_MARKER = b"\x00\x00\xff\xff"
"""A flush ends with these bytes, which a compressed WebSocket message leaves out."""

encode = msgspec.json.Encoder(decimal_format="number").encode

HTML_PAGE = b"""<!DOCTYPE html>
<html><head><title>Request blocked</title></head>
<body><h1>Request blocked</h1>
<p>The edge server could not complete this request.</p></body></html>
"""


def gzip(payload: bytes) -> bytes:
    """Wrap a payload as gzip without compressing it, which would cap a storm's rate and make a huge frame small."""
    with_gzip_header = 16 + zlib.MAX_WBITS
    return zlib.compress(payload, level=0, wbits=with_gzip_header)


@cache
def _deflated_megabyte() -> bytes:
    # A full flush makes the block self-contained, so it can be repeated instead of compressed again.
    compressor = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    return compressor.compress(b" " * MEGABYTE) + compressor.flush(zlib.Z_FULL_FLUSH)


@cache
def _gzip_trailer(megabytes: int) -> bytes:
    """Return the checksum and length that end a gzip stream of this many megabytes of spaces."""
    block = b" " * MEGABYTE
    checksum = 0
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
    """Return the payload of a fault such as `gzip_bomb`, `deep_frame` or `huge_reply`."""
    if "bomb" in fault:
        return Bomb(options["megabytes"])
    if "deep" in fault:
        return b'{"data":%s%s}' % (b"[" * options["depth"], b"]" * options["depth"])
    return b'{"padding":"%s"}' % (b"x" * options["megabytes"] * MEGABYTE)
