"""What all sensors share: putting a stream of packets in order and cutting it into scans."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan

Report = Callable[[str], None]

SECOND = 1_000_000_000
_LATE = SECOND // 20  # A smaller step back is the network's doing, a larger one the clock's.
_GAP = SECOND // 4  # Longer than a turn at the lowest speed.
_PROOF = 4  # Packets that must agree before a jump of the clock is believed.
_MAX_PACKETS = 20_000  # Bounds the memory when a sensor's clock stands still.


class BadPacket(LidartagError):
    """The message is the kind of fault, with no detail, so that it can be counted."""


class Faults:
    """Counts what was wrong with a stream. `report` hears of each fault as it happens."""

    def __init__(self, report: Report = lambda _: None) -> None:
        self.skipped: Counter[str] = Counter()
        self.clock_jumps = 0
        self._report = report

    def skip(self, reason: str, count: int = 1) -> None:
        self.skipped[reason] += count
        self._report(f"skipped a packet: {reason}")

    def jump_back(self) -> None:
        self.clock_jumps += 1
        self._report("the sensor's clock jumped back")

    def summary(self) -> list[str]:
        counts = ", ".join(f"{count} {reason}" for reason, count in self.skipped.items())
        lines = [f"skipped packets: {counts}"] if counts else []
        if self.clock_jumps:
            lines.append(f"jumps back of the sensor's clock: {self.clock_jumps}")
        return lines


class Packet(NamedTuple):
    """One checked packet of points."""

    data: bytes
    time: int
    """Nanoseconds on the sensor's clock."""
    arrival: float
    """Seconds on the host's clock; NaN where a file did not keep them."""
    wrap: int = 0
    """Where the sensor's clock starts again at zero, if it does."""
    layout: int = 0
    """Which of its sensor's formats `data` has."""
    span: int = 0
    """Nanoseconds from the first point to the last, where the sensor says."""

    @property
    def stamp(self) -> float:
        return self.time / SECOND if math.isnan(self.arrival) else self.arrival


def _step(first: Packet, second: Packet) -> int:
    step, wrap = second.time - first.time, second.wrap
    return (step + wrap // 2) % wrap - wrap // 2 if wrap else step


class Assembler(ABC):
    """Turns one sensor's packets into scans."""

    def __init__(self, frame_id: str, faults: Faults) -> None:
        self.frame_id = frame_id
        self._faults = faults
        self._packets: list[Packet] = []
        self._last: Packet | None = None
        self._doubted: list[Packet] = []

    @staticmethod
    @abstractmethod
    def parse(payload: bytes, arrival: float) -> Packet | None:
        """Check a datagram. None is a good one without points; a bad one raises BadPacket."""

    @abstractmethod
    def _starts_scan(self, packets: Sequence[Packet], packet: Packet) -> bool: ...

    @abstractmethod
    def _decode(self, packets: Sequence[Packet]) -> Scan: ...

    def feed(self, payload: bytes, arrival: float) -> list[Scan]:
        """Take a datagram, and give the scans that it completes."""
        try:
            packet = self.parse(payload, arrival)
        except BadPacket as fault:
            self._faults.skip(str(fault))
            return []
        return self.add(packet) if packet else []

    def add(self, packet: Packet) -> list[Scan]:
        """Take a parsed packet, and give the scans that it completes."""
        if self._last is None:
            return self._append(packet)
        step = _step(self._last, packet)
        if not -_LATE <= step <= _GAP:
            return self._doubt(packet, step)
        if step < 0:
            self._faults.skip("late or repeated")
        elif step == 0 and packet.data == self._last.data:
            self._faults.skip("repeated")
        else:
            self._drop_doubted()
            return self._append(packet._replace(time=self._last.time + step))
        return []

    def finish(self) -> list[Scan]:
        """Give what is left when the stream ends or pauses."""
        self._drop_doubted()
        return self._cut()

    def reset(self) -> None:
        """Forget the packets so far."""
        self._packets, self._doubted, self._last = [], [], None

    def _doubt(self, packet: Packet, step: int) -> list[Scan]:
        """Hold a packet whose time jumps until the next ones show whether the clock did."""
        if self._doubted and not 0 <= _step(self._doubted[-1], packet) <= _GAP:
            self._drop_doubted()
        self._doubted.append(packet)
        if len(self._doubted) < _PROOF:
            return []
        proven, self._doubted, self._last = self._doubted, [], None
        if step < 0:
            self._faults.jump_back()
        return self._cut() + [scan for packet in proven for scan in self.add(packet)]

    def _drop_doubted(self) -> None:
        for _ in self._doubted:
            self._faults.skip("out of time")
        self._doubted.clear()

    def _append(self, packet: Packet) -> list[Scan]:
        packets, scans = self._packets, []
        if packets and (len(packets) >= _MAX_PACKETS or self._starts_scan(packets, packet)):
            scans = self._cut()
        self._packets.append(packet)
        self._last = packet
        return scans

    def _cut(self) -> list[Scan]:
        packets, self._packets = self._packets, []
        return [self._decode(packets)] if packets else []
