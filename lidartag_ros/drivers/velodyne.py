"""Velodyne packets. velodyne-decoder does the geometry; we check, order and identify them."""

import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lidartag_ros.core.errors import LidartagError, require
from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers.packets import SECOND, Assembler, BadPacket, Faults, Packet

PACKET_SIZE = 1206
PRODUCT_IDS = {"hdl32e": 0x21, "vlp16": 0x22, "vlp16_hires": 0x24, "vlp32c": 0x28, "vls128": 0xA1}
BEHIND = 180.0

_POSITION_PACKET_SIZE = 512
_HOUR = 3600 * SECOND
_TURN = 36_000
_LONGEST_SCAN = SECOND // 4
_DUAL_RETURN = 0x39
# Nanoseconds between single-return packets; dual returns halve them.
_INTERVALS = {"vlp16": 1_327_104, "hdl32e": 552_960}


def load_library() -> Any:
    return require("velodyne_decoder", "reading Velodyne packets", "velodyne-decoder")


class VelodyneAssembler(Assembler):
    """One scan a turn, cut at `cut_angle` degrees clockwise from the sensor's x axis."""

    def __init__(
        self, frame_id: str, faults: Faults, *, model: str = "auto", cut_angle: float = BEHIND
    ) -> None:
        super().__init__(frame_id, faults)
        self._forced = PRODUCT_IDS.get(model)
        self._cut_azimuth = round(cut_angle * 100)
        self._product: int | None = None
        self._decoder: Any = None

    @staticmethod
    def parse(payload: bytes, arrival: float) -> Packet | None:
        if len(payload) == _POSITION_PACKET_SIZE:
            return None
        if len(payload) != PACKET_SIZE:
            raise BadPacket("of the wrong length")
        many_banks = payload[-1] == PRODUCT_IDS["vls128"]
        end = 800 if many_banks and payload[-2] == _DUAL_RETURN else 1200
        time = int.from_bytes(payload[1200:1204], "little") * 1000
        if (
            payload[0:end:100].strip(b"\xff")
            or payload[1:end:100].strip(b"\xee\xdd\xcc\xbb" if many_banks else b"\xee")
            or max(payload[3:end:100]) > _TURN >> 8
            or time > _HOUR + SECOND
        ):
            raise BadPacket("corrupt")
        return Packet(payload, time, arrival, _HOUR)

    def _starts_scan(self, packets: Sequence[Packet], packet: Packet) -> bool:
        if packet.time - packets[0].time > _LONGEST_SCAN:
            return True
        # It takes two packets to tell the model by their interval.
        return len(packets) > 1 and self._past_cut(packet) < self._past_cut(packets[-1]) - 100

    def _past_cut(self, packet: Packet) -> int:
        return (int.from_bytes(packet.data[2:4], "little") - self._cut_azimuth) % _TURN

    def _decode(self, packets: Sequence[Packet]) -> Scan:
        library = load_library()
        product = self._forced or self._identify(packets)
        if product != self._product:
            config = library.Config(min_range=0, max_range=1000, timestamp_first_packet=True)
            self._product, self._decoder = product, library.ScanDecoder(config)
        batch, product_byte = library.PacketVector(), bytes([product])
        for packet in packets:
            item = library.VelodynePacket(0.0, packet.data[:-1] + product_byte)
            item.stamp.device = (packet.time - packets[0].time) / SECOND
            batch.append(item)
        _, cloud = self._decoder.decode(batch)
        field = library.PointField
        return Scan(
            cloud[:, :3],
            intensity=cloud[:, field.intensity],
            ring=cloud[:, field.ring].astype(np.uint16),
            time=cloud[:, field.time],
            stamp=packets[0].stamp,
            frame_id=self.frame_id,
        )

    def _identify(self, packets: Sequence[Packet]) -> int:
        """Some VLP-16s give the HDL-32E's product id, and early HDL-32Es none: timing tells."""
        stated = Counter(packet.data[-1] for packet in packets).most_common(1)[0][0]
        if stated in PRODUCT_IDS.values() and stated != PRODUCT_IDS["hdl32e"]:
            return stated
        if stated in (0, PRODUCT_IDS["hdl32e"]) and len(packets) > 1:
            interval = statistics.median_low(b.time - a.time for a, b in pairwise(packets))
            returns = 2 if packets[0].data[-2] == _DUAL_RETURN else 1
            for model, expected in _INTERVALS.items():
                if abs(interval * returns - expected) < 0.01 * expected:
                    return PRODUCT_IDS[model]
        if self._product is not None:
            return self._product
        if stated not in PRODUCT_IDS.values():
            raise LidartagError(
                f"the Velodyne packets have the product id {stated:#04x}, which is none of "
                f"{', '.join(PRODUCT_IDS)}"
            )
        return stated
