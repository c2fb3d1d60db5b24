"""What a recording says of mounts and motion, read a little ahead of its scans and pictures."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Drive, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.core.transforms import TransformTree
from lidartag_ros.io import messages
from lidartag_ros.io.bag import Bag, Warn
from lidartag_ros.io.bag_message import TRANSFORMS, Message
from lidartag_ros.io.follower import Follower

_ODOMETRY = "nav_msgs/msg/Odometry"
_POSES = (
    _ODOMETRY,
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
)
_TRUTH = re.compile(r"truth|true|(^|[/_])gt($|[/_])|reference|mocap|vicon|optitrack", re.IGNORECASE)
_FIRST_TRANSFORMS = 300


class Motion:
    """Mounts, odometry, speed and steering, and joint angles round the current moment."""

    def __init__(self) -> None:
        self.transforms = TransformTree()
        self.odometry = OdometryBuffer()
        self.drive: Timeline[Drive] = Timeline()
        self.joints: dict[str, Timeline[float]] = defaultdict(Timeline)
        self.base_frame: str | None = None
        self.is_measured = False
        """Whether there is odometry, or speed and steering."""
        self._followers: list[Follower] = []

    def attach(self, bag: Bag, sensors: Sequence[str], odometry: str | None, warn: Warn) -> None:
        """Start on a bag. Mounts carry over, since only a split bag's first part has them."""
        for buffer in self.odometry, self.drive, self.joints:
            buffer.clear()
        links = [topic.name for topic in bag.topics_of(TRANSFORMS)]
        fixed = [name for name in links if name.endswith("tf_static")]
        moving = [name for name in links if name.rpartition("/")[2] == "tf"]
        _load_transforms(self.transforms, bag.messages(fixed), warn)

        odometry = _choose(bag, _ODOMETRY, odometry, warn)
        drive = _choose(bag, "ackermann_msgs/msg/AckermannDriveStamped", None, warn)
        takers = {odometry: self._take_odometry, drive: self._take_drive}
        for topic in bag.topics_of(["sensor_msgs/msg/JointState"]):
            takers[topic.name] = self._take_joints
        child = _child_frame(bag, odometry)
        self.base_frame = _base_frame(self.transforms, child, sensors)
        if moving and not self._are_fixed(sensors):
            takers |= dict.fromkeys(moving, self._take_transforms)
            sample = TransformTree()
            _load_transforms(sample, bag.messages(fixed), warn)
            _load_transforms(sample, islice(bag.messages(moving), _FIRST_TRANSFORMS), warn)
            base = _base_frame(sample, child, sensors)
            if base and any(sample.find(base, sensor) for sensor in sensors):
                self.base_frame = base
        self.is_measured = bool(odometry or drive)
        self._followers = [
            Follower(bag.messages([topic]), take, warn) for topic, take in takers.items() if topic
        ]

    def advance(self, time: float, stamp: float) -> None:
        for follower in self._followers:
            follower.advance(time, stamp)

    def _are_fixed(self, sensors: Sequence[str]) -> bool:
        base, tree = self.base_frame or "", self.transforms
        return all(
            tree.find(base, sensor) and tree.known_until(base, sensor) == math.inf
            for sensor in sensors
        )

    def _take_odometry(self, message: Message) -> None:
        self.odometry.add(messages.odometry_from_message(message.decode()))

    def _take_drive(self, message: Message) -> None:
        sample = messages.drive_from_message(message.decode())
        self.drive.add(sample.stamp, sample)

    def _take_joints(self, message: Message) -> None:
        state = message.decode()
        for name, position in messages.joints_from_message(state).items():
            self.joints[name].add(messages.seconds(state.header.stamp), position)

    def _take_transforms(self, message: Message) -> None:
        messages.add_transforms(self.transforms, message.decode(), static=False)


def read_poses(bag: Bag, topic: str | None, warn: Warn) -> list[tuple[float, Pose]]:
    """A topic of true poses. Unnamed, it is the only one whose name or type suggests that."""
    offered = bag.topics_of(_POSES)
    if topic:
        names = [found.name for found in offered if found.name.strip("/") == topic.strip("/")]
    else:
        names = [found.name for found in offered if _TRUTH.search(found.name)]
        names = names or [found.name for found in offered if found.type != _ODOMETRY]
    if not names:
        wanted = f"topic {topic} of poses" if topic else "topic of true poses"
        raise LidartagError(f"the bag has no {wanted}; it holds {bag.describe()}")
    if len(names) > 1:
        raise LidartagError(f"name the topic that holds the true poses: {', '.join(names)}")
    poses = []
    for message in bag.messages(names):
        try:
            poses.append((message.header()[0], messages.pose_from_message(message.decode())))
        except LidartagError as error:
            warn(message.skipped(error))
    return poses


def _choose(bag: Bag, kind: str, named: str | None, warn: Warn) -> str | None:
    names = [topic.name for topic in bag.topics_of([kind])]
    if named:
        for name in names:
            if name.strip("/") == named.strip("/"):
                return name
        raise LidartagError(f"the bag has no odometry on {named}; it holds {bag.describe()}")
    names = [name for name in names if not _TRUTH.search(name)]
    # A measurement before a command, and the plain name before a longer one.
    names.sort(key=lambda name: (bool(re.search("cmd|command|/drive$", name)), len(name)))
    if len(names) > 1:
        hint = "; choose with --odometry" if kind == _ODOMETRY else ""
        warn(f"of {', '.join(names)}, motion is taken from {names[0]}{hint}")
    return names[0] if names else None


def _load_transforms(tree: TransformTree, source: Iterator[Message], warn: Warn) -> None:
    for message in source:
        try:
            messages.add_transforms(tree, message.decode(), static=True)
        except LidartagError as error:
            warn(f"{message.topic}: a transform was skipped: {error}")


def _child_frame(bag: Bag, odometry: str | None) -> str | None:
    first: Any = next(bag.messages([odometry]), None) if odometry else None
    try:
        return first and messages.odometry_from_message(first.decode()).child_frame_id
    except LidartagError:
        return None


def _base_frame(tree: TransformTree, child: str | None, sensors: Sequence[str]) -> str | None:
    """The frame that the robot goes by, or the one that a rig's sensors hang from."""
    frames = {*tree.frames, *sensors}
    for name in child, "base_link", "base_footprint":
        if name in frames:
            return name
    if named := sorted(frame for frame in frames if frame.endswith("/base_link")):
        return named[0]
    if len(set(sensors)) < 2:
        return None
    lines = [tree.ancestry(sensor) for sensor in sensors]
    return next((frame for frame in lines[0] if all(frame in line for line in lines)), None)
