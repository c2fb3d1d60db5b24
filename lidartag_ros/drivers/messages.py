"""Scans from the serialised bytes of VelodyneScan and Livox CustomMsg messages.

A library would make one Python object for each packet or point, which cannot keep up.
"""

import statistics
import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers.packets import SECOND, Faults, Packet, Report
from lidartag_ros.drivers.velodyne import PACKET_SIZE, VelodyneAssembler
from lidartag_ros.io.wire import Wire

VELODYNE_SCAN = "velodyne_msgs/msg/VelodyneScan"
PACKET_TYPES = frozenset(
    {
        VELODYNE_SCAN,
        "livox_ros_driver/msg/CustomMsg",
        "livox_ros_driver2/msg/CustomMsg",
        "livox_interfaces/msg/CustomMsg",
    }
)
_CUSTOM_POINT_SIZE = 19


class MessageDecoder:
    """Decodes the messages of one topic, whose type is one of PACKET_TYPES."""

    def __init__(
        self, msgtype: str, warn: Report, *, model: str = "auto", faults: Faults | None = None
    ) -> None:
        """Skipped packets are counted in `faults` if that is given, else `warn` hears of them."""
        faults = faults or Faults(warn)
        self._name = msgtype.rpartition("/")[2]
        self._velodyne = (
            _WholeMessages("", faults, model=model) if msgtype == VELODYNE_SCAN else None
        )

    def decode(self, raw: bytes | memoryview, *, ros1: bool) -> Scan:
        """From ROS 1 bytes, or from CDR with its four-byte header."""
        wire = Wire(raw, ros1)
        try:
            stamp, frame_id = wire.header()
            scan = self._velodyne.read(wire, stamp) if self._velodyne else _read_custom(wire)
        except struct.error:
            raise LidartagError(f"the {self._name} is shorter than its header says") from None
        return replace(scan, stamp=stamp, frame_id=frame_id)


def _take(wire: Wire, size: int) -> memoryview:
    wire.position += size
    if wire.position > len(wire.raw):
        raise struct.error
    return wire.raw[wire.position - size : wire.position]


def _read_custom(wire: Wire) -> Scan:
    if not wire.ros1:
        wire.position += (4 - wire.position) % 8  # CDR aligns from the end of its own header.
    wire.position += 16  # A time base and a count that others repeat, and the lidar's id.
    count = wire.uint32()
    step = _CUSTOM_POINT_SIZE + (not wire.ros1)
    data = _take(wire, max(0, (count - 1) * step + _CUSTOM_POINT_SIZE))
    point = [("time", wire.order + "u4"), ("xyz", wire.order + "f4", (3,)), ("reflectivity", "u1")]
    points = np.ndarray(count, np.dtype(point), data, strides=(step,))
    return Scan(points["xyz"], points["reflectivity"], time=points["time"], time_unit=1 / SECOND)


class _WholeMessages(VelodyneAssembler):
    """The driver that sent the message has already chosen where the scan ends."""

    def read(self, wire: Wire, stamp: float) -> Scan:
        scans = []
        self.reset()
        for _ in range(wire.uint32()):
            arrival = wire.uint32() + wire.uint32() / SECOND
            scans += self.feed(bytes(_take(wire, PACKET_SIZE)), arrival)
        scans += self.finish()
        if not scans:
            raise LidartagError("the VelodyneScan holds no good packet")
        scan = max(scans, key=len)  # There are several only if the sensor's clock jumped.
        # Drivers stamp the first packet or the last. Some leave the packets' own stamps empty.
        lead = stamp - scan.stamp
        return replace(scan, time_zero=lead if abs(lead) < 1 else 0.0)

    def _starts_scan(self, packets: Sequence[Packet], packet: Packet) -> bool:
        return False

    def _decode(self, packets: Sequence[Packet]) -> Scan:
        start = statistics.median(
            packet.arrival - (packet.time - packets[0].time) / SECOND for packet in packets
        )
        return replace(super()._decode(packets), stamp=start)
