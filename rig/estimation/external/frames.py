"""The frames of the serial protocol. docs/serial-protocol.md is its definition."""

import struct
from binascii import crc_hqx
from typing import NamedTuple

VERSION = 1
START, STARTED, STEP, ESTIMATE, REFUSED = b"I", b"i", b"S", b"s", b"e"
END = b"\xc0"

_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_HEAD = struct.Struct("<cH")


class Frame(NamedTuple):
    """One request or reply."""

    kind: bytes
    sequence: int
    payload: bytes


def encode(frame: Frame) -> bytes:
    body = _HEAD.pack(frame.kind, frame.sequence) + frame.payload
    body += _checksum(body)
    return END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


def decode(data: bytes) -> Frame | None:
    """The frame in what came between two `END`s; None if it is damaged."""
    body = data.replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    if len(body) < _HEAD.size + 2 or _checksum(body[:-2]) != body[-2:]:
        return None
    kind, sequence = _HEAD.unpack_from(body)
    return Frame(kind, sequence, body[_HEAD.size : -2])


def _checksum(data: bytes) -> bytes:
    return crc_hqx(data, 0xFFFF).to_bytes(2, "little")
