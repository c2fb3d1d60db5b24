"""The robot's pose from one camera by a particle filter, and a gimbal that follows the tag."""

import math
from collections.abc import Sequence
from typing import Any

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.io import msgs
from lidartag_ros.io.messages import joints_from_message, seconds
from lidartag_ros.navigation.estimate import Estimate
from lidartag_ros.nodes._localization import Localization, read_map_and_model
from lidartag_ros.nodes._node import Node, run
from lidartag_ros.nodes._status import Level, Status
from lidartag_ros.tracking.gimbal import (
    SWEEP_PERIOD,
    GimbalController,
    GimbalSettings,
    bearing_to_tag,
)
from lidartag_ros.tracking.gimbal_mount import GimbalMount
from lidartag_ros.tracking.particle_filter import ParticleFilter, ParticleSettings

_FLOAT = "std_msgs/msg/Float64"
_SHOWN_PARTICLES, _SHOW_EVERY_SECONDS = 200, 0.2


class _Tracking(Localization):
    def __init__(self, node: Node) -> None:
        self._map, model = read_map_and_model(node)
        self._filter = ParticleFilter(self._map, node.settings(ParticleSettings))
        super().__init__(
            node, self._map, self._filter, model, moving_mounts=True, sweep_period=SWEEP_PERIOD
        )
        self._angles: Timeline[float] = Timeline(seconds=10)
        self._other_joints: list[str] = []
        self._controller = GimbalController(node.settings(GimbalSettings, prefix="gimbal"))
        self._gimbal = GimbalMount(self.tree, self._angles, self._controller.settings)
        self._waiting: Frame | View | None = None
        self._shown = -math.inf
        callback = {"sensor_msgs/msg/JointState": self._on_joints}
        # Each driver publishes its own joints here, so the stamps need not be in order.
        node.subscribe("joint_states", callback, optional=True, ordered=False)
        self._command = node.output("gimbal/command", _FLOAT)
        self._particles = node.output("~/particles", "geometry_msgs/msg/PoseArray")
        tags = msgs.tag_markers(0.0, self._map.frame, self._map.tags)
        node.output("~/map", tags.type, latched=True).publish(tags)
        node.add_status("gimbal", self._gimbal_status)

    def on_frame(self, frame: Frame | View) -> None:
        """A frame waits for the joint's next angle, or at most for the next frame."""
        overdue, self._waiting = self._waiting, frame
        if overdue:
            self.process(overdue)
        self._release()

    def mount(self, frame_id: str, stamp: float) -> Pose:
        if self._gimbal.carries(frame_id):
            return self._gimbal.lookup(self.base_frame, frame_id, stamp)
        return super().mount(frame_id, stamp)

    def on_update(self, views: Sequence[View], estimate: Estimate | None) -> None:
        (view,) = views
        if self._gimbal.carries(view.frame_id):
            angle, error = self._gimbal.angle(view.stamp), bearing_to_tag(view, self._map)
            command = self._controller.update(view.stamp, angle, error)
            self._command.publish(msgs.Message(_FLOAT, {"data": command}))
        if self._particles.wanted and abs(view.stamp - self._shown) >= _SHOW_EVERY_SECONDS:
            self._shown = view.stamp
            poses = [Pose.from_planar(*row) for row in self._filter.particles(_SHOWN_PARTICLES)]
            self._particles.publish(msgs.pose_array(view.stamp, self._map.frame, poses))

    def _on_joints(self, message: Any) -> None:
        joints = joints_from_message(message)
        angle = joints.get(self._controller.settings.joint)
        if angle is None:
            self._other_joints = list(joints)
        else:
            self._angles.add(seconds(message.header.stamp), angle)
            self._release()

    def _release(self) -> None:
        frame = self._waiting
        if frame and (
            not self._gimbal.carries(frame.frame_id) or self._angles.stamps[-1] >= frame.stamp
        ):
            self._waiting = None
            self.process(frame)

    def _gimbal_status(self) -> Status:
        if not self._angles:
            joint, others = self._controller.settings.joint, ", ".join(self._other_joints)
            return Status(Level.OK, f"none: joint_states has no {joint}", {"other joints": others})
        values = {"angle (rad)": self._angles.values[-1]}
        if self._controller.sweeping:
            return Status(Level.WARN, "sweeping for the tag", values)
        return Status(Level.OK, "following the tag", values)


class Tracker(Node):
    def __init__(self) -> None:
        super().__init__("apriltag_tracker")
        self._tracking = _Tracking(self)


def main() -> int:
    return run(Tracker)
