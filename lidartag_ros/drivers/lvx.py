"""The packets in Livox Viewer's .lvx and .lvx2 files, read as a stream."""

import math
import socket
import struct
from collections.abc import Iterator
from typing import BinaryIO

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers import livox
from lidartag_ros.drivers.packets import BadPacket, Faults, Packet
from lidartag_ros.drivers.records import Damaged, read_exactly, read_start

_SIGNATURE = b"livox_tech"
_MAGIC = 0xAC0EA767
_HEADER = struct.Struct("<16x4sI4xB")  # Version, magic, device count.
_FRAME = struct.Struct("<QQ8x")  # Its own offset, and the next one's.
_PACKAGE = struct.Struct("<x4s2xQ2xBI5x")  # lvx2: lidar id, time, data type, length.


def is_lvx(head: bytes) -> bool:
    return head.startswith(_SIGNATURE)


def read_packets(file: BinaryIO, faults: Faults) -> Iterator[tuple[str, Packet]]:
    """Each packet and its device: an index in lvx, an address in lvx2. May raise Damaged."""
    version, magic, devices = _HEADER.unpack(read_exactly(file, _HEADER.size))
    if magic != _MAGIC:
        raise Damaged
    if version[:2] not in (b"\1\1", b"\2\0"):
        raise LidartagError(f"lvx version {version[0]}.{version[1]} is not 1.1 or 2.0")
    device_size, read_package = (59, _lvx_package) if version[0] == 1 else (63, _lvx2_package)
    read_exactly(file, devices * device_size)
    while header := read_start(file, _FRAME.size):
        start, end = _FRAME.unpack(header)
        if start != file.tell() - _FRAME.size or end < file.tell():
            raise Damaged
        while file.tell() < end:
            try:
                device, packet = read_package(file, end)
            except BadPacket as fault:
                faults.skip(str(fault))
                continue
            if packet:
                yield device, packet


def _lvx_package(file: BinaryIO, end: int) -> tuple[str, Packet | None]:
    header = read_exactly(file, 1 + livox.SDK1_HEADER.size)
    _, data_type, _ = livox.SDK1_HEADER.unpack_from(header, 1)
    points = _body(file, livox.SDK1_SIZES.get(data_type, 0) - livox.SDK1_HEADER.size, end)
    return str(header[0]), livox.parse_sdk1(header[1:] + points, math.nan)


def _lvx2_package(file: BinaryIO, end: int) -> tuple[str, Packet | None]:
    device, time, data_type, length = _PACKAGE.unpack(read_exactly(file, _PACKAGE.size))
    points = _body(file, length, end)
    return socket.inet_ntoa(device), livox.sdk2_packet(points, data_type, time, math.nan)


def _body(file: BinaryIO, size: int, end: int) -> bytes:
    """A package of no sensible length hides where the next begins, so its frame is given up."""
    if not 0 <= size <= end - file.tell():
        read_exactly(file, end - file.tell())
        raise BadPacket("corrupt, each with the rest of its frame")
    return read_exactly(file, size)
