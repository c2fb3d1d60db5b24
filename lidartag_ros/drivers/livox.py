"""Livox point packets, of SDK1 (Mid-40, Mid-70, Horizon, Avia) and SDK2 (Mid-360, HAP)."""

import calendar
import struct
import zlib
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers.packets import SECOND, Assembler, BadPacket, Faults, Packet

SCAN_PERIOD = 0.1
SDK1_HEADER = struct.Struct("<8xBB8s")  # Time type, data type, timestamp.
_SDK2_HEADER = struct.Struct("<BHHH3xB13xIQ")
_SDK1_IMU, _SDK2_IMU = 6, 0
_UTC, _SINCE_PULSE = 3, 4


class _Layout(NamedTuple):
    ray: "np.dtype[Any]"
    unit: float = 0.001


def _cartesian(kind: str = "<i4", *, returns: int = 1, tag: int = 1) -> "np.dtype[Any]":
    echo = np.dtype([("xyz", kind, (3,)), ("reflectivity", "u1"), ("tag", "u1", (tag,))])
    return np.dtype([("echoes", echo, (returns,))])


def _spherical(*, returns: int = 1, tag: int = 1) -> "np.dtype[Any]":
    angles = ("angles", "<u2", (2,))  # Zenith and azimuth in 0.01°.
    depth, rest = ("depth", "<u4"), [("reflectivity", "u1"), ("tag", "u1", (tag,))]
    if returns == 1:
        return np.dtype([("echoes", [depth, angles, *rest], (1,))])
    return np.dtype([angles, ("echoes", [depth, *rest], (returns,))])


# Keyed by SDK1's data types; SDK2's are mapped onto them.
_LAYOUTS = {
    0: _Layout(_cartesian(tag=0)),
    1: _Layout(_spherical(tag=0)),
    2: _Layout(_cartesian()),
    3: _Layout(_spherical()),
    4: _Layout(_cartesian(returns=2)),
    5: _Layout(_spherical(returns=2)),
    7: _Layout(_cartesian(returns=3)),
    8: _Layout(_spherical(returns=3)),
    -1: _Layout(_cartesian("<i2"), 0.01),
}
_SDK2_LAYOUTS = {1: 2, 2: -1, 3: 3, 0x11: 4}
_SDK1_RAYS = {0: 100, 1: 100, 2: 96, 3: 96, 4: 48, 5: 48, 7: 30, 8: 30}
SDK1_SIZES = {
    _SDK1_IMU: SDK1_HEADER.size + 24,
    **{
        kind: SDK1_HEADER.size + rays * _LAYOUTS[kind].ray.itemsize
        for kind, rays in _SDK1_RAYS.items()
    },
}
"""The length of a whole SDK1 packet of each data type."""


def parse_sdk1(payload: bytes, arrival: float) -> Packet | None:
    if len(payload) < SDK1_HEADER.size:
        raise BadPacket("of the wrong length")
    time_type, data_type, timestamp = SDK1_HEADER.unpack_from(payload)
    if len(payload) != SDK1_SIZES.get(data_type):
        raise BadPacket("of the wrong length")
    if data_type == _SDK1_IMU:
        return None
    if time_type > _SINCE_PULSE:
        raise BadPacket("corrupt")
    time = _utc(timestamp) if time_type == _UTC else int.from_bytes(timestamp, "little")
    wrap = SECOND if time_type == _SINCE_PULSE else 0
    return Packet(payload[SDK1_HEADER.size :], time, arrival, wrap, data_type)


def _utc(timestamp: bytes) -> int:
    year, month, day, hour, microseconds = struct.unpack("<4BI", timestamp)
    if not 1 <= month <= 12:
        raise BadPacket("corrupt")
    return calendar.timegm((2000 + year, month, day, hour, 0, 0)) * SECOND + microseconds * 1000


def _parse_sdk2(payload: bytes, arrival: float) -> Packet | None:
    _, _, span, rays, data_type, checksum, time = _SDK2_HEADER.unpack_from(payload)
    # Livox's own SDK never reads the checksum, so firmware that leaves it empty must pass.
    if checksum and checksum != zlib.crc32(payload[28:]):
        raise BadPacket("corrupt")
    packet = sdk2_packet(payload[_SDK2_HEADER.size :], data_type, time, arrival)
    if packet and len(packet.data) != rays * _LAYOUTS[packet.layout].ray.itemsize:
        raise BadPacket("corrupt")
    return packet and packet._replace(span=span * 100)


def sdk2_packet(points: bytes, data_type: int, time: int, arrival: float) -> Packet | None:
    """From the parts that the network's header and an lvx2 file's have in common."""
    if data_type == _SDK2_IMU or not points:
        return None
    layout = _SDK2_LAYOUTS.get(data_type)
    if layout is None or len(points) % _LAYOUTS[layout].ray.itemsize:
        raise BadPacket("corrupt")
    return Packet(points, time, arrival, layout=layout)


class LivoxAssembler(Assembler):
    """These patterns do not repeat, so a scan is whatever came in `period` seconds."""

    def __init__(self, frame_id: str, faults: Faults, *, period: float = SCAN_PERIOD) -> None:
        super().__init__(frame_id, faults)
        self._period = round(period * SECOND)

    @staticmethod
    def parse(payload: bytes, arrival: float) -> Packet | None:
        stated_length = int.from_bytes(payload[1:3], "little")
        if len(payload) == stated_length >= _SDK2_HEADER.size and payload[0] == 0:
            return _parse_sdk2(payload, arrival)
        return parse_sdk1(payload, arrival)

    def _starts_scan(self, packets: Sequence[Packet], packet: Packet) -> bool:
        return packet.time - packets[0].time >= self._period

    def _decode(self, packets: Sequence[Packet]) -> Scan:
        runs = groupby(packets, lambda packet: (packet.layout, len(packet.data)))
        parts = [_unpack(list(run), packets[0].time) for _, run in runs]
        points, intensity, time = (np.concatenate(column) for column in zip(*parts, strict=True))
        scan = Scan(points, intensity, time=time, stamp=packets[0].stamp, frame_id=self.frame_id)
        return scan.select(scan.valid())


def _unpack(packets: Sequence[Packet], start: int) -> tuple[Array, Array, Array]:
    """Points (N, 3), reflectivity and seconds after `start`, of packets of one layout and size."""
    layout = _LAYOUTS[packets[0].layout]
    rays = np.frombuffer(b"".join(packet.data for packet in packets), layout.ray)
    echoes = rays["echoes"]
    if "xyz" in (echoes.dtype.names or ()):
        points = echoes["xyz"] * layout.unit
    else:
        angles = echoes["angles"] if echoes.shape[1] == 1 else rays["angles"][:, None]
        zenith, azimuth = np.moveaxis(np.radians(angles * 0.01), -1, 0)
        level = np.sin(zenith)
        direction = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], -1)
        points = direction * (echoes["depth"] * layout.unit)[..., None]
    times = _ray_times(packets, start, len(rays) // len(packets))
    return (
        points.reshape(-1, 3).astype(np.float32),
        echoes["reflectivity"].ravel().astype(np.float32),
        np.repeat(times, echoes.shape[1]).astype(np.float32),
    )


def _ray_times(packets: Sequence[Packet], start: int, count: int) -> Array:
    firsts = np.array([packet.time - start for packet in packets], float)
    intervals = np.array([packet.span for packet in packets], float) / max(count - 1, 1)
    if not intervals.any() and len(packets) > 1:
        # SDK1 and the files do not give the rate of rays, but that of packets shows it.
        intervals[:] = np.median(np.diff(firsts)) / count
    return (firsts[:, None] + intervals[:, None] * np.arange(count)).ravel() / SECOND
