"""The command frames of Livox's two protocols."""

import binascii
import struct
import zlib
from typing import NamedTuple

_START = 0xAA
_SDK1_PREAMBLE = struct.Struct("<BBHBH")  # Start, version, length, type, sequence.
_SDK1_SEED = 0x564F580A
_SDK1_OVERHEAD = 15
_SDK2_PREAMBLE = struct.Struct("<BBHIHBB6x")  # Start, version, length, sequence, id, type, sender.
_SDK2_OVERHEAD = 24
REQUEST, ANSWER, NOTICE = 0, 1, 2


class Frame(NamedTuple):
    kind: int
    command: int
    """In SDK1, the set times 256 plus the id."""
    payload: bytes


def _crc16_sdk1(data: bytes) -> bytes:
    crc = 0x4C49
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def pack_sdk1(frame: Frame, sequence: int) -> bytes:
    length = _SDK1_OVERHEAD + len(frame.payload)
    preamble = _SDK1_PREAMBLE.pack(_START, 1, length, frame.kind, sequence & 0xFFFF)
    data = preamble + _crc16_sdk1(preamble) + frame.command.to_bytes(2, "big") + frame.payload
    return data + zlib.crc32(data, _SDK1_SEED).to_bytes(4, "little")


def unpack_sdk1(data: bytes) -> Frame | None:
    """None for anything but a whole frame with the right checksums."""
    if len(data) < _SDK1_OVERHEAD:
        return None
    *_, length, kind, sequence = _SDK1_PREAMBLE.unpack_from(data)
    frame = Frame(kind, int.from_bytes(data[9:11], "big"), data[11:-4])
    return frame if length == len(data) and data == pack_sdk1(frame, sequence) else None


def _checksums_sdk2(preamble: bytes, payload: bytes) -> bytes:
    return struct.pack("<HI", binascii.crc_hqx(preamble, 0xFFFF), zlib.crc32(payload))


def pack_sdk2(frame: Frame, sequence: int) -> bytes:
    length = _SDK2_OVERHEAD + len(frame.payload)
    preamble = _SDK2_PREAMBLE.pack(
        _START, 0, length, sequence & 0xFFFF, frame.command, frame.kind, 0
    )
    return preamble + _checksums_sdk2(preamble, frame.payload) + frame.payload


def unpack_sdk2(data: bytes) -> Frame | None:
    """None for anything but a whole frame with the right checksums."""
    preamble, payload = data[: _SDK2_PREAMBLE.size], data[_SDK2_OVERHEAD:]
    if data[_SDK2_PREAMBLE.size : _SDK2_OVERHEAD] != _checksums_sdk2(preamble, payload):
        return None
    start, _, length, _, command, kind, _ = _SDK2_PREAMBLE.unpack(preamble)
    return Frame(kind, command, payload) if (start, length) == (_START, len(data)) else None
