"""A simulated VLP-32C's packets through `lidar_bridge` and `lidartag_detector`, as processes.

With --namespaces the detector has its own network stack and /dev/shm, like a second computer.
"""

import argparse
import os
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.table import print_table, verdict
from lidartag_ros.core.arrays import Array
from lidartag_ros.drivers.packets import Faults
from lidartag_ros.drivers.velodyne import VelodyneAssembler
from lidartag_ros.sim.beam import trace
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenes import board_scene

PACKETS, PACKET_MICROSECONDS, TICK = 150, 663.552, 0.004
TURN = PACKETS * PACKET_MICROSECONDS / 1e6
BLOCK = np.dtype(
    [("flag", "<u2"), ("azimuth", "<u2"), ("rays", [("ticks", "<u2"), ("level", "u1")], 32)]
)
WARM_UP = 50


def packets(blocks: Array, turn: int) -> Iterator[bytes]:
    for index, twelve in enumerate(blocks.reshape(PACKETS, 12), turn * PACKETS):
        past_hour = round(index * PACKET_MICROSECONDS) % 3_600_000_000
        yield twelve.tobytes() + struct.pack("<IBB", past_hour, 0x37, 0x28)


def turns(count: int) -> list[Array]:
    """The Board scene as blocks of packets, ray-cast along the rays that the decoder gives them."""
    blank = np.zeros(PACKETS * 12, BLOCK)
    blank["flag"], blank["azimuth"] = 0xEEFF, (18_000 + 20 * np.arange(len(blank))) % 36_000
    blank["rays"]["ticks"] = 2500
    assembler = VelodyneAssembler("", Faults(print))
    rays = assembler._decode([assembler.parse(data, 0) for data in packets(blank, 0)]).points
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    lidar, made = LIDARS["vlp32c"], []
    for seed in range(count):
        shot = board_scene(seed, 4 + 2 * (seed % 5), 0.5 * (seed % 2), duration=0.001)
        pose, rng = shot.map_from_lidar, np.random.default_rng(seed)
        hits = trace(shot.world, pose.position[:, None], pose.rotation @ rays.T, lidar.divergence)
        ranges, levels = lidar.measure(*hits[:2], np.arange(len(rays)) % 32, rng, seed)
        made.append(blank.copy())
        made[-1]["rays"]["ticks"] = np.where(ranges < 200, ranges / TICK, 0).reshape(-1, 32).round()
        made[-1]["rays"]["level"] = np.nan_to_num(levels).clip(0, 255).reshape(-1, 32)
    return made


def send(scenes: list[Array], count: int, port: int) -> None:
    """In real time, five packets at once, with a new scene each second."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        start = time.monotonic()
        for turn in range(count):
            for index, packet in enumerate(packets(scenes[turn // 10 % len(scenes)], turn)):
                if index % 5 == 0:
                    time.sleep(max(0, start + (turn + index / PACKETS) * TURN - time.monotonic()))
                udp.sendto(packet, ("127.0.0.1", port))


@contextmanager
def second_computer() -> Iterator[list[str]]:
    """Gives the words that run a command in a new namespace, cabled to ours."""
    script = "mount -t tmpfs none /dev/shm && echo ready && cat"
    command = ["unshare", "--net", "--mount", "sh", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        there = ["nsenter", f"--target={holder.pid}", "--net", "--mount", f"--wd={Path.cwd()}"]
        cable = f"ip link add cable type veth peer name cable netns {holder.pid}"
        subprocess.run(cable.split(), check=True)
        for host, prefix in enumerate([[], there], 1):
            steps = "link set lo up", f"addr add 192.0.2.{host}/24 dev cable", "link set cable up"
            for step in *steps, "route add 224.0.0.0/4 dev cable":
                subprocess.run([*prefix, "ip", *step.split()], check=True)
        yield there


def usage(process: Any) -> tuple[float, float]:
    """Resident megabytes, without DDS's shared memory, and CPU seconds so far."""
    folder = Path(f"/proc/{process.process.pid}")
    resident, shared = map(int, (folder / "statm").read_text().split()[1:3])
    ticks = sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:13]))
    return (resident - shared) * os.sysconf("SC_PAGESIZE") / 1e6, ticks / os.sysconf("SC_CLK_TCK")


def free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def harness(logs: Path, discovery: str = "LOCALHOST") -> Iterator[Any]:
    """The tests' way to run nodes, in a DDS domain of their own."""
    sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
    from ros_harness import Ros, own_domain

    with own_domain() as domain, closing(Ros(domain, logs, discovery)) as ros:
        yield ros


def measure(ros: Any, seconds: float, prefix: list[str]) -> list[tuple[str, ...]]:
    scenes, count, port = turns(10), round(seconds / TURN), free_port()
    nodes = [
        ros.start("lidar_bridge", host_address="127.0.0.1", port=port),
        ros.start("lidartag_detector", boards=["tag16h6:1.22"], prefix=prefix),
    ]
    sent: dict[bytes, int] = {}
    answered: dict[bytes, tuple[int, int]] = {}

    def on_cloud(data: bytes, info: Any) -> None:
        sent[data[4:12]] = info["source_timestamp"]

    def on_tags(data: bytes, info: Any) -> None:
        answered[data[4:12]] = info["source_timestamp"], len(data)

    for kind, topic, callback in (
        ("sensor_msgs/msg/PointCloud2", "/points", on_cloud),
        ("vision_msgs/msg/Detection3DArray", "/lidartag_detector/detections", on_tags),
    ):
        ros.node.create_subscription(ros.message_class(kind), topic, callback, 50, raw=True)
    for node in nodes:
        ros.parameters(node)

    sender = threading.Thread(target=send, args=(scenes, WARM_UP + count + 5, port))
    samples = []
    sender.start()
    ros.until(lambda: len(sent) >= WARM_UP)
    each = lambda: samples.append([usage(node) for node in nodes])  # noqa: E731
    ros.until(lambda: not sender.is_alive(), each=each, period=1, timeout=seconds + 60)

    stamps = [stamp for stamp in list(sent)[WARM_UP : WARM_UP + count] if stamp in answered]
    if not stamps:
        sys.exit("no scan was answered")
    latencies = [1e-6 * (answered[stamp][0] - sent[stamp]) for stamp in stamps]
    with_tag = sum(answered[stamp][1] > 300 for stamp in stamps)
    median, worst = np.percentile(latencies, [50, 99])
    share = len(stamps) / count
    rows = [
        ("scans answered", f"{len(stamps)} of {count}", "99%", verdict(share >= 0.99)),
        ("with the board found", str(with_tag), "", ""),
        ("latency, median", f"{median:.1f} ms", "", ""),
        ("latency, 99th percentile", f"{worst:.1f} ms", "15 ms", verdict(worst < 15)),
    ]
    for node, (memory, cpu) in zip(nodes, np.transpose(samples, (1, 2, 0)), strict=True):
        early, late = (np.median(part) for part in np.array_split(memory, 10)[1::8])
        flat = verdict(late - early < 2)
        rows.append((f"{node.name} memory", f"{early:.0f} → {late:.0f} MB", "flat", flat))
        rows.append((f"{node.name} CPU", f"{(cpu[-1] - cpu[0]) / seconds:.0%} of a core", "", ""))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--namespaces", action="store_true")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    # The cable is laid only in a fresh namespace, which has no way out.
    if arguments.namespaces and not arguments.inside:
        as_root = ["--map-root-user"] if os.getuid() else []
        again = [sys.executable, "-m", "benchmarks.live", *sys.argv[1:], "--inside"]
        os.execvp("unshare", ["unshare", *as_root, "--net", *again])

    with (
        second_computer() if arguments.namespaces else nullcontext([]) as prefix,
        tempfile.TemporaryDirectory() as logs,
        harness(Path(logs), "SUBNET" if prefix else "LOCALHOST") as ros,
    ):
        rows = measure(ros, arguments.seconds, prefix)
        print(ros.logs(), file=sys.stderr)
    where = "two network namespaces" if prefix else "one computer"
    title = (
        f"VLP-32C at 10 Hz for {arguments.seconds:g} s, {where}; latency is cloud sent to tags sent"
    )
    print_table(title, ["", "measured", "target", ""], rows)


if __name__ == "__main__":
    main()
