"""The UDP datagrams in a pcap or pcapng capture, read as a stream."""

import math
import socket
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.records import Damaged, read_exactly, read_start

# Each gives the byte order, and the ticks in a second.
_PCAP_MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e6),
    b"\xa1\xb2\xc3\xd4": (">", 1e6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e9),
    b"\xa1\xb2\x3c\x4d": (">", 1e9),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14

_ETHERNET = 1
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
# Bytes before the IP header: BSD loopback, raw IP, and `tcpdump -i any` old and new.
_LINK_HEADERS = {_ETHERNET: 14, 0: 4, 108: 4, 101: 0, 228: 0, 113: 16, 276: 20}


class Datagram(NamedTuple):
    time: float
    sender: str
    port: int
    """The port that it was sent to."""
    payload: bytes


class _Interface(NamedTuple):
    link: int
    ticks: int
    offset: int


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP_MAGICS or (head[:4] == _SECTION and head[8:12] in _BYTE_ORDERS)


def read_datagrams(file: BinaryIO) -> Iterator[Datagram]:
    """Raises Damaged where the file stops making sense."""
    magic = read_exactly(file, 4)
    file.seek(0)
    links = set()
    for time, link, frame in _pcapng_frames(file) if magic == _SECTION else _pcap_frames(file):
        links.add(link)
        if link in _LINK_HEADERS and (datagram := _udp(time, link, frame)):
            yield datagram
    if links and links.isdisjoint(_LINK_HEADERS):
        raise LidartagError(f"the capture's link type is {min(links)}; capture on Ethernet")


def _pcap_frames(file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    header = read_exactly(file, 24)
    order, ticks = _PCAP_MAGICS[header[:4]]
    link = struct.unpack_from(order + "I", header, 20)[0] & 0xFFFF
    while record := read_start(file, 16):
        seconds, fraction, length, _ = struct.unpack(order + "4I", record)
        yield seconds + fraction / ticks, link, read_exactly(file, length)


def _pcapng_frames(file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    order = "<"
    interfaces: list[_Interface] = []
    while start := read_start(file, 12):
        if start[:4] == _SECTION:
            order, interfaces = _BYTE_ORDERS.get(start[8:], order), []
        kind, length = struct.unpack_from(order + "II", start)
        block = start + read_exactly(file, length - 12)
        if block[-4:] != block[4:8]:
            raise Damaged
        body = block[8:-4]
        try:
            if kind == _INTERFACE:
                interfaces.append(_interface(body, order))
            elif kind == _ENHANCED_PACKET:
                index, high, low, size = struct.unpack_from(order + "4I", body)
                link, ticks, offset = interfaces[index]
                yield (high << 32 | low) / ticks + offset, link, body[20 : 20 + size]
            elif kind == _SIMPLE_PACKET:
                yield math.nan, interfaces[0].link, body[4:]
        except (struct.error, IndexError):
            raise Damaged from None


def _interface(body: bytes, order: str) -> _Interface:
    (link,) = struct.unpack_from(order + "H", body)
    ticks, offset, at = 10**6, 0, 8
    while at + 4 < len(body):
        option, length = struct.unpack_from(order + "HH", body, at)
        if option == _RESOLUTION_OPTION:
            ticks = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif option == _OFFSET_OPTION:
            (offset,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + length + -length % 4
    return _Interface(link, ticks, offset)


def _udp(time: float, link: int, frame: bytes) -> Datagram | None:
    ip = _LINK_HEADERS[link]
    while link == _ETHERNET and frame[ip - 2 : ip] in _VLAN_TYPES:
        ip += 4
    if len(frame) < ip + 28 or frame[ip] >> 4 != 4 or frame[ip + 9] != socket.IPPROTO_UDP:
        return None
    udp = ip + 4 * (frame[ip] & 0x0F)
    later_fragment = int.from_bytes(frame[ip + 6 : ip + 8], "big") & 0x1FFF
    if later_fragment or len(frame) < udp + 8:
        return None
    # UDP's length, not IP's: some VLP-16s get that one wrong.
    port, length = struct.unpack_from(">HH", frame, udp + 2)
    sender = socket.inet_ntoa(frame[ip + 12 : ip + 16])
    return Datagram(time, sender, port, frame[udp + 8 : udp + length])
