"""What it costs to turn each sensor's bytes into the bridge's cloud, as a share of one core."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.table import print_table, verdict
from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers.messages import MessageDecoder
from lidartag_ros.drivers.packets import Faults
from lidartag_ros.drivers.sensors import SensorSettings, make_assembler
from lidartag_ros.io import msgs

sys.path.append(str(Path(__file__).parents[1] / "test"))
import fake_recordings
import fake_sensors as fake

CUSTOM = "livox_ros_driver2/msg/CustomMsg"
TARGET = 0.5
Second = Callable[[], Iterable[Scan]]


def from_packets(kind: str, packets: Sequence[bytes]) -> Second:
    assembler = make_assembler(kind, SensorSettings(), Faults())

    def second() -> Iterable[Scan]:
        assembler.reset()
        for packet in packets:
            yield from assembler.feed(packet, 0.0)
        yield from assembler.finish()

    return second


def velodyne(model: int, rate: int) -> Second:
    return from_packets("velodyne", list(fake.velodyne_packets(rate, model)))


def livox(pack: Callable[[bytes, int, int], bytes], data_type: int, points: int) -> Second:
    data, rate = fake.livox_points(96)[0], points // 96
    return from_packets("livox", [pack(data, data_type, at * 10**9 // rate) for at in range(rate)])


def custom_messages() -> Second:
    raw = msgs.serialize(msgs.Message(CUSTOM, fake_recordings.custom_message(np.ones((20_000, 3)))))
    decoder = MessageDecoder(CUSTOM, print)
    return lambda: (decoder.decode(raw, ros1=False) for _ in range(10))


def row(name: str, second: Second) -> list[str]:
    costs = []
    for _ in range(5):
        start = time.process_time()
        points = sum(msgs.point_cloud(scan).fields["width"] for scan in second())
        costs.append(time.process_time() - start)
    cost = float(np.median(costs))
    return [name, f"{points:,}", f"{cost:.1%}", f"under {TARGET:.0%}", verdict(cost < TARGET)]


def main() -> None:
    sensors = {
        "VLP-16": velodyne(fake.VLP16, 754),
        "VLP-32C": velodyne(fake.VLP32C, 1507),
        "HDL-32E": velodyne(fake.HDL32E, 1808),
        "VLS-128": velodyne(fake.VLS128, 6254),
        "Avia": livox(fake.sdk1_packet, 2, 240_000),
        "Mid-360": livox(fake.sdk2_packet, 1, 200_000),
        "HAP": livox(fake.sdk2_packet, 1, 452_000),
        "CustomMsg of 20,000 points, 10 Hz": custom_messages(),
    }
    header = "input", "points a second", "share of a core", "target", ""
    print_table("Decoding", header, (row(name, second) for name, second in sensors.items()))


if __name__ == "__main__":
    main()
