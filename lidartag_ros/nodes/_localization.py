"""Cameras, mounts and odometry in; `~/pose` and map→odom out. For any pose filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io import msgs
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.messages import drive_from_message
from lidartag_ros.io.sensor_model_file import read_sensor_model
from lidartag_ros.navigation.bicycle import Bicycle, DeadReckoning
from lidartag_ros.navigation.estimate import Estimate, PoseFilter
from lidartag_ros.navigation.localizer import Localizer, SensorModel
from lidartag_ros.nodes._cameras import Cameras
from lidartag_ros.nodes._node import Node
from lidartag_ros.nodes._odometry import subscribe_odometry
from lidartag_ros.nodes._status import Level, Status
from lidartag_ros.nodes._transforms import Transforms

_ODOMETRY_JUMP, _TOP_SPEED = 0.2, 15.0
_DIAGNOSIS_PERIOD = 5.0


@dataclass(frozen=True)
class LocalizationSettings(Settings):
    base_frame: str = setting(
        "base_link", "The frame to locate while there is no odom, which names its own."
    )
    publish_tf: bool = setting(True, "Publish map→odom, or with no odom topic, map→base.")


def read_map_and_model(node: Node) -> tuple[TagMap, SensorModel | None]:
    """What the parameters `map` and `sensor_model` name."""
    map_path = node.parameter("map", "", "The tag map file.")
    model_path = node.parameter("sensor_model", "", "A file from `lidartag sensor-model`.")
    if not map_path:
        raise LidartagError("the parameter map is empty; give it the path of a tag map")
    tag_map = read_map(Path(map_path).expanduser())
    return tag_map, read_sensor_model(Path(model_path).expanduser()) if model_path else None


class Localization:
    """With a `bicycle`, speed and steering on `drive_state` stand in for `odom`.

    Override `on_frame`, `mount` or `on_update` to step in.
    """

    def __init__(
        self,
        node: Node,
        tag_map: TagMap,
        pose_filter: PoseFilter,
        sensor_model: SensorModel | None = None,
        *,
        bicycle: Bicycle | None = None,
        moving_mounts: bool = False,
        sweep_period: float = 1.0,
    ) -> None:
        self._settings = node.settings(LocalizationSettings)
        self.localizer = Localizer(tag_map, pose_filter, node.log.warn, sensor_model, sweep_period)
        self.odometry = OdometryBuffer(seconds=10)
        self.base_frame = self._settings.base_frame.lstrip("/")
        self.estimate: Estimate | None = None
        """At the last frame."""
        self._map_frame, self._log, self._has_odom = tag_map.frame, node.log, False
        self.tree = Transforms(node, moving=moving_mounts).tree
        self._motion_inputs = [subscribe_odometry(node, self._on_odom, optional=True)]
        if bicycle:
            self._reckoning = DeadReckoning(bicycle)
            callback = {"ackermann_msgs/msg/AckermannDriveStamped": self._on_drive_state}
            self._motion_inputs.append(node.subscribe("drive_state", callback, optional=True))
        self.cameras = Cameras(node, self.on_frame)
        self._pose = node.output("~/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
        self._tf = node.output("/tf", msgs.TF) if self._settings.publish_tf else None
        node.add_status("pose", self._status)
        node.every(_DIAGNOSIS_PERIOD, self.localizer.diagnose)

    @property
    def age(self) -> float:
        """That of the odometry in use."""
        return self._motion_inputs[0 if self._has_odom else -1].age

    def on_frame(self, frame: Frame | View) -> None:
        self.process(frame)

    def mount(self, frame_id: str, stamp: float) -> Pose:
        """`base_from_camera`."""
        if frame_id == self.base_frame:
            return Pose()
        if mount := self.tree.find(self.base_frame, frame_id, stamp):
            return mount
        raise LidartagError(
            f"the camera {frame_id!r} has no mount: no transform leads to it from "
            f"{self.base_frame!r} (frames: {', '.join(sorted(self.tree.frames)) or 'none'})"
        )

    def on_update(self, views: Sequence[View], estimate: Estimate | None) -> None:
        """Runs after each frame."""

    def process(self, frame: Frame | View) -> None:
        mount = self.mount(frame.frame_id, frame.stamp)
        view = self.localizer.look(frame, mount, self.odometry)
        self.localizer.update([view], self.odometry)
        self.estimate = self.localizer.filter.estimate(frame.stamp, self.odometry)
        if self.estimate:
            self._publish(self.estimate)
        self.on_update([view], self.estimate)

    def _on_odom(self, sample: Odometry) -> None:
        last = self.odometry.latest
        if last and (not self._has_odom or _has_jumped(last, sample)):
            self._log.warn("odom has started anew; so does the pose")
            self.odometry.clear()
            self.localizer.reset()
        self._has_odom, self.base_frame = True, sample.child_frame_id
        self._add(sample)

    def _on_drive_state(self, message: Any) -> None:
        if not self._has_odom:
            self._add(self._reckoning.add(drive_from_message(message)))

    def _add(self, sample: Odometry) -> None:
        if self.odometry.add(sample):
            self.localizer.reset()

    def _publish(self, estimate: Estimate) -> None:
        stamp, frame, pose = estimate.stamp, self._map_frame, estimate.pose
        self._pose.publish(msgs.pose_with_covariance(stamp, frame, pose, estimate.covariance))
        if not self._tf:
            return
        latest, odom_from_base = self.odometry.latest, self.odometry.pose_at(stamp)
        if not self._has_odom:
            self._tf.publish(msgs.transforms(stamp, [(frame, self.base_frame, pose)]))
        elif latest and odom_from_base:
            link = frame, latest.frame_id, pose @ odom_from_base.inverse()
            self._tf.publish(msgs.transforms(stamp, [link]))
        else:
            self._log.warn(
                "odom does not reach the cameras' stamps; has it ended, or its own clock?"
            )

    def _status(self) -> Status:
        if self.estimate is None:
            return Status(Level.WARN, f"no pose: {self.localizer.filter.problem}")
        values = {
            "position sigma (m)": self.estimate.position_sigma,
            "yaw sigma (rad)": self.estimate.yaw_sigma,
        }
        if self.estimate.ambiguous:
            return Status(Level.WARN, "two poses fit the tags", values)
        return Status(Level.OK, "tracking", values)


def _has_jumped(last: Odometry, sample: Odometry) -> bool:
    reach = _ODOMETRY_JUMP + _TOP_SPEED * abs(sample.stamp - last.stamp)
    return math.dist(sample.pose.position, last.pose.position) > reach
