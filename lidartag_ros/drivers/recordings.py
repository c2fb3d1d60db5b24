"""Scans from a packet capture or a Livox file, whichever sensors it holds."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers import lvx, pcap
from lidartag_ros.drivers.livox import LivoxAssembler
from lidartag_ros.drivers.packets import Assembler, BadPacket, Faults, Packet, Report
from lidartag_ros.drivers.records import Damaged
from lidartag_ros.drivers.sensors import SensorSettings, make_assembler
from lidartag_ros.drivers.velodyne import VelodyneAssembler

MAX_SENSORS = 64
_KINDS: dict[str, type[Assembler]] = {"velodyne": VelodyneAssembler, "livox": LivoxAssembler}

_Sourced = tuple[str, str, Packet]  # The sensor's name, its kind, and a packet of its.


def is_recording(head: bytes) -> bool:
    """Whether a file that begins with these 12 or more bytes is pcap, pcapng, lvx or lvx2."""
    return pcap.is_capture(head) or lvx.is_lvx(head)


def read_recording(
    path: str | Path, warn: Report, sensor: str = "", settings: SensorSettings | None = None
) -> Iterator[Scan]:
    """Every scan, partial ones too. `sensor` keeps one sensor, by its address or index."""
    reader = _Reader(sensor, settings or SensorSettings(), lambda text: warn(f"{path}: {text}"))
    with open(path, "rb") as file:
        try:
            yield from reader.scans(file)
        except LidartagError as error:
            raise LidartagError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, wanted: str, settings: SensorSettings, warn: Report) -> None:
        self._wanted, self._settings, self._warn = wanted, settings, warn
        self._assemblers: dict[str, Assembler] = {}
        self._seen: set[str] = set()
        self._frames: Counter[str] = Counter()
        self._faults = Faults()
        self._other_traffic: Counter[tuple[int, int]] = Counter()

    def scans(self, file: BinaryIO) -> Iterator[Scan]:
        damage = ""
        try:
            for name, kind, packet in self._packets(file):
                self._seen.add(name)
                if len(self._seen) > MAX_SENSORS:
                    raise LidartagError(f"it has more than the limit of {MAX_SENSORS} sensors")
                if self._wanted in ("", name, name.partition(":")[0]):
                    yield from (self._assemblers.get(name) or self._add(name, kind)).add(packet)
        except Damaged:
            damage = f"it is cut off or damaged near byte {file.tell():,}"
        if not self._assemblers:
            raise LidartagError(damage if damage and not self._seen else self._why_nothing())
        for assembler in self._assemblers.values():
            yield from assembler.finish()
        if damage:
            self._warn(f"{damage}; the part before that was read")
        for line in self._faults.summary():
            self._warn(line)

    def _packets(self, file: BinaryIO) -> Iterator[_Sourced]:
        head = file.read(12)
        file.seek(0)
        if lvx.is_lvx(head):
            packets = lvx.read_packets(file, self._faults)
            return ((name, "livox", packet) for name, packet in packets)
        if pcap.is_capture(head):
            return self._captured(file)
        raise LidartagError("it is not a pcap, pcapng, lvx or lvx2 file")

    def _captured(self, file: BinaryIO) -> Iterator[_Sourced]:
        """A sender and port become a sensor with their first good packet, whatever the port."""
        kinds: dict[str, str] = {}
        for time, sender, port, payload in pcap.read_datagrams(file):
            name = f"{sender}:{port}"
            for kind in [kinds[name]] if name in kinds else _KINDS:
                try:
                    packet = _KINDS[kind].parse(payload, time)
                except BadPacket as fault:
                    if name in kinds:
                        self._faults.skip(str(fault))
                    continue
                if packet:
                    kinds[name] = kind
                    yield name, kind, packet
                    break
            if not kinds and len(self._other_traffic) < 1000:
                self._other_traffic[port, len(payload)] += 1

    def _add(self, name: str, kind: str) -> Assembler:
        assembler = self._assemblers[name] = make_assembler(kind, self._settings, self._faults)
        self._frames[assembler.frame_id] += 1
        if (number := self._frames[assembler.frame_id]) > 1:
            assembler.frame_id += f"_{number}"
            self._warn(f"it has several sensors; {name} gets the frame {assembler.frame_id}")
        return assembler

    def _why_nothing(self) -> str:
        if self._seen:
            return f"it has no sensor {self._wanted!r}, only {', '.join(sorted(self._seen))}"
        traffic = ", ".join(
            f"{count} of {size} bytes to port {port}"
            for (port, size), count in self._other_traffic.most_common(3)
        )
        return "it has no Velodyne or Livox point packets" + (traffic and f", only {traffic}")
