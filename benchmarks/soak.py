"""All seven nodes on lost, late, repeated and corrupt messages, from peers that are killed.

The sensors replay a simulated robot that sways before one tag. The navigator and the mapper always
have a goal, so only the state of their inputs keeps them from commanding motion.
"""

import argparse
import itertools
import math
import os
import pickle
import random
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.live import PACKETS, TURN, free_port, harness, packets, turns, usage
from benchmarks.soak_peer import PERIOD, Peer, Stream
from benchmarks.table import print_table, verdict
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io import msgs
from lidartag_ros.io.map_file import write_map
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.scenes import board_scene

LOOP_TICKS, KILL_EVERY, GOAL_EVERY = 120, 15, 4
MEMORY_CAP = 3 << 30  # A length that is corrupt must not take the machine down.
WORLD = props.room((0, 8), (-4, 4)) + props.sheet("tag36h11", 0, 0.3, props.facing((0, 0, 0.3), 0))
MARKERS, POSE = "visualization_msgs/msg/MarkerArray", "geometry_msgs/msg/PoseWithCovarianceStamped"
TAGS, TWIST = "vision_msgs/msg/Detection3DArray", "geometry_msgs/msg/Twist"
RESULTS = {
    "lidar_bridge": ("/points", "sensor_msgs/msg/PointCloud2"),
    "lidartag_detector": ("/lidartag_detector/detections", TAGS),
    "iilfm_detector": ("/iilfm_detector/detections", TAGS),
    "apriltag_navigator": ("/apriltag_navigator/pose", POSE),
    "apriltag_tracker": ("/apriltag_tracker/pose", POSE),
    "aruco_mapper": ("/aruco_mapper/pose", POSE),
    "simulator": ("/sim/camera/camera_info", "sensor_msgs/msg/CameraInfo"),
}
DRIVERS = "apriltag_navigator", "aruco_mapper"
MAY_BE_FRESH = "whole", "flipped"


def stream(topic: str, messages: list[msgs.Message], every: int = 1) -> Stream:
    loop = [[bytes(msgs.serialize(message))] for message in messages]
    return Stream(topic, messages[0].type, [m for one in loop for m in [one, *[[]] * (every - 1)]])


def robot_peers() -> dict[str, Peer]:
    camera, mount = Camera(pinhole(320, 240, 1.1)), optical((0.1, 0, 0.3))
    phases = np.linspace(0, math.tau, LOOP_TICKS, endpoint=False)
    poses = [Pose.from_planar(1.8 + 0.3 * math.sin(phase), 0.4, math.pi + 0.1) for phase in phases]
    pictures = [camera.image(WORLD, pose @ mount, n) for n, pose in enumerate(poses[::2])]
    wheels = (
        stream("/odom", [msgs.odometry(0, "odom", "base_link", pose) for pose in poses]),
        stream("/joint_states", [msgs.joint_state(0, {"gimbal_yaw": 0.0})], 2),
        stream("/sim/cmd_vel", [msgs.twist(0.2, 0.5)], 2),
    )
    images = (
        stream(
            "/camera/camera_info", [msgs.camera_info(0, "eye", 320, 240, camera.model.matrix)], 2
        ),
        stream("/camera/image_raw", [msgs.image(0, "eye", picture) for picture in pictures], 2),
    )
    links = [("base_link", "eye", mount), ("base_link", "lidar", Pose())]
    static = bytes(msgs.serialize(msgs.transforms(0, links)))
    return {"wheels": Peer(wheels), "camera": Peer(images, static)}


def lidar_peer(port: int) -> Peer:
    """The 48° around a board: as packets at 10 Hz, and as clouds at 2 Hz."""
    shot = board_scene(0, 4)
    scan, (x, y, _) = shot.scan, shot.tags[0].pose.position
    middle = round(PACKETS * (0.5 - math.atan2(y, x) / math.tau))  # A turn starts behind.
    ahead = (2 * list(packets(turns(1)[0], 0)))[(middle - 10) % PACKETS :][:20]
    kept = abs(np.angle((scan.points[:, 0] + 1j * scan.points[:, 1]) / (x + 1j * y))) < 0.42
    cloud = Scan(scan.points[kept], scan.intensity[kept], scan.ring[kept], frame_id="lidar")
    udp = Stream(str(port), "udp", [ahead, *[[]] * (round(TURN / PERIOD) - 1)])
    return Peer((udp, stream("/clouds", [msgs.point_cloud(cloud)], 10)))


VIEWER = Peer(
    listens=(
        ("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray"),
        ("/lidartag_detector/markers", MARKERS),
        ("/iilfm_detector/image", "sensor_msgs/msg/Image"),
        ("/apriltag_navigator/path", "nav_msgs/msg/Path"),
        ("/apriltag_tracker/particles", "geometry_msgs/msg/PoseArray"),
        ("/aruco_mapper/markers", MARKERS),
    )
)


class Peers:
    """One at a time is killed; it starts again at once, which takes it about a second."""

    def __init__(self, ros: Any, folder: Path, peers: dict[str, Peer], end: float) -> None:
        self._ros, self._folder, self._end, self._seeds = ros, folder, end, itertools.count()
        for name, peer in peers.items():
            (folder / name).write_bytes(pickle.dumps(peer))
        self._running = {name: self._start(name) for name in peers}
        self._rng, self.kills = random.Random(0), 0

    def _start(self, name: str) -> Any:
        words = self._folder / name, next(self._seeds), self._end
        return self._ros.run(name, [sys.executable, "-m", "benchmarks.soak_peer", *map(str, words)])

    def kill_one(self) -> None:
        name = self._rng.choice(list(self._running))
        self._running[name].stop(signal.SIGKILL)
        self._running[name], self.kills = self._start(name), self.kills + 1

    def end(self) -> list[list[str]]:
        """The time, topic and fate of every message."""
        for process in self._running.values():
            process.stop(signal.SIGKILL)
        texts = (journal.read_text() for journal in self._folder.glob("*.journal"))
        return [line.split() for text in texts for line in text.splitlines()]


def start_nodes(ros: Any, folder: Path, port: int) -> list[Any]:
    write_map(tag_map := folder / "map.yaml", TagMap(tuple(WORLD.tags)))
    apart = {"__ns": "/sim", "/tf": "/sim/tf", "/tf_static": "/sim/tf_static"}
    nodes = [
        ros.start("lidar_bridge", host_address="127.0.0.1", port=port, frame_id="lidar"),
        ros.start("lidartag_detector", boards=["tag16h6:1.22"]),
        ros.start("iilfm_detector", boards=["tag16h6:1.22"], remap={"points": "clouds"}),
        ros.start("apriltag_navigator", map=tag_map, remap={"cmd_vel": "~/cmd_vel"}),
        ros.start("apriltag_tracker", map=tag_map, publish_tf=False),
        ros.start("aruco_mapper", tags=["tag36h11:0.3"], remap={"cmd_vel": "~/cmd_vel"}),
        ros.start("simulator", scenario="dock", remap=apart),
    ]
    for node in nodes:
        resource.prlimit(node.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    return nodes


def watch(ros: Any) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """When each node sent a result, such as a tag or a pose, and when a command to move."""
    results, motions = defaultdict(list), defaultdict(list)

    def note(times: list[float], topic: str, kind: str) -> None:
        def take(data: bytes, info: Any) -> None:
            is_zero = kind == TWIST and not np.frombuffer(data, "<f8", 6, 4).any()
            if not (is_zero or (kind == TAGS and len(data) < 300)):  # Or no tag is in it.
                times.append(1e-9 * info["source_timestamp"])

        ros.node.create_subscription(ros.message_class(kind), topic, take, 200, raw=True)

    for name, (topic, kind) in RESULTS.items():
        note(results[name], topic, kind)
    for name in DRIVERS:
        note(motions[name], f"/{name}/cmd_vel", TWIST)
    return results, motions


def input_ages(times: list[float], journal: list[list[str]]) -> Any:
    """At each time, the seconds since both odometry and a picture were last sent fresh."""
    ages = []
    for topic in "/odom", "/camera/image_raw":
        fresh = [float(at) for at, to, fate in journal if to == topic and fate in MAY_BE_FRESH]
        sent = np.sort([-math.inf, *fresh])
        ages.append(times - sent[np.searchsorted(sent, times) - 1])
    return np.max(ages, axis=0)


def soak(ros: Any, folder: Path, seconds: float) -> bool:
    port = free_port()
    scripts = robot_peers() | {"lidar": lidar_peer(port), "viewer": VIEWER}
    nodes = start_nodes(ros, folder, port)
    results, motions = watch(ros)
    goals = {
        "/goal_pose": msgs.pose_stamped(0, "map", Pose.from_planar(-20, 0, 0)),
        "/aruco_mapper/dock": msgs.Message("std_msgs/msg/Int32", {"data": 0}),
    }
    peers = Peers(ros, folder, scripts, time.time() + seconds + 300)
    ros.until(lambda: all(results.values()), "a result from every node", timeout=240)
    start, samples = time.time(), []

    def each_second() -> None:
        samples.append([usage(node) for node in nodes])
        if len(samples) % GOAL_EVERY == 0:
            for topic, goal in goals.items():
                ros.publish(topic, goal)
        if len(samples) % KILL_EVERY == 0:
            peers.kill_one()

    # This fails, with the logs, as soon as a node ends.
    ros.until(lambda: time.time() > start + seconds, each=each_second, period=1, timeout=math.inf)
    end, journal = time.time(), peers.end()
    fates = ", ".join(f"{n} {fate}" for fate, n in Counter(f for *_, f in journal).most_common())
    title = f"Soak of {seconds:g} s; {peers.kills} peers killed; messages: {fates}"

    rows, verdicts = [], []
    for node, (memory, cpu) in zip(nodes, np.transpose(samples, (1, 2, 0)), strict=True):
        # The least, because the mapper's memory rises and falls with each build.
        early, late = (part.min() for part in np.array_split(memory, 4)[1::2])
        times = [start, *(at for at in results[node.name] if start < at < end), end]
        silence, moving = max(np.diff(times)), motions.get(node.name)
        age = max(input_ages(moving, journal)) if moving else 0.0
        # `explain` words what no check of ours foresaw like this.
        bugs = set(re.findall(r"\w+ at \w+\.pyx?:\d+", node.log))
        has_moved = bool(moving) or node.name not in DRIVERS
        is_up = node.process.poll() is None and silence < 60
        verdicts.append(is_up and late - early < 2 and age < 0.3 and has_moved and not bugs)
        rows.append(
            (
                f"`{node.name}`",
                len(times) - 2,
                f"{silence:.1f} s",
                f"{early:.1f} → {late:.1f} MB",
                f"{memory.max():.0f} MB",
                f"{(cpu[-1] - cpu[0]) / seconds:.0%}",
                f"{len(moving)}, {age:.2f} s" if moving else "",
                ", ".join([verdict(verdicts[-1]), *bugs]),
            )
        )
    header = ["node", "results", "longest gap", "memory", "peak", "CPU", "moves, oldest input", ""]
    print_table(title, header, rows)
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200)
    parser.add_argument("--logs", type=Path, help="a new folder to keep the logs in")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    # A killed process leaves its shared memory behind, so the soak has a /dev/shm of its own.
    if not arguments.inside:
        as_root = ["--map-root-user"] if os.getuid() else []
        again = [sys.executable, "-m", "benchmarks.soak", *sys.argv[1:], "--inside"]
        os.execvp("unshare", ["unshare", *as_root, "--mount", *again])
    subprocess.run(["mount", "-t", "tmpfs", "none", "/dev/shm"], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.logs or Path(scratch, "logs")
        folder.mkdir()
        with harness(folder) as ros:
            return 0 if soak(ros, folder, arguments.seconds) else 1


if __name__ == "__main__":
    sys.exit(main())
