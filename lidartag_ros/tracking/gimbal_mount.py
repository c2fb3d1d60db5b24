"""Where a camera on a gimbal was when it took an image."""

import math

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.core.transforms import TransformTree
from lidartag_ros.tracking.gimbal import GimbalSettings

_STALE_SECONDS = 0.25


class GimbalMount:
    """Adds the joint's turn to a camera's mount, as far as the transform tree does not hold it.

    A fixed mount is taken to be that at an angle of zero. A moving one, as robot_state_publisher
    gives, may lag behind the joint.
    """

    def __init__(
        self, tree: TransformTree, angles: Timeline[float], settings: GimbalSettings
    ) -> None:
        self._tree, self._angles, self._settings = tree, angles, settings

    def angle(self, stamp: float) -> float:
        if found := self._angles.around(stamp):
            before, after, fraction = found
            return float(before + fraction * wrap_angle(after - before))
        angle = self._angles.nearest(stamp, _STALE_SECONDS)
        if angle is None:
            joint = self._settings.joint
            raise LidartagError(f"joint_states has no angle of {joint!r} near {stamp:.3f} s")
        return angle

    def lookup(self, base: str, camera: str, stamp: float) -> Pose:
        """`base_from_camera`; with no joint angles at all, as the tree has it."""
        if not self.carries(camera):
            return self._tree.lookup(base, camera, stamp)
        known_until = self._tree.known_until(base, camera)
        if stamp <= known_until < math.inf:
            return self._tree.lookup(base, camera, stamp)
        known = min(stamp, known_until)
        turn = self.angle(stamp) - (self.angle(known) if known_until < math.inf else 0.0)
        mount = self._tree.lookup(base, camera, known)
        pivot = Pose(
            position=(self._tree.find(base, self._settings.frame, known) or mount).position
        )
        return pivot @ Pose.from_planar(0, 0, turn) @ pivot.inverse() @ mount

    def carries(self, camera: str) -> bool:
        """Whether the joint has been heard of, and turns this camera."""
        if not self._angles or self._settings.frame not in self._tree.frames:
            return bool(self._angles)
        frame: str | None = camera
        while frame is not None and frame != self._settings.frame:
            frame = self._tree.parent(frame)
        return frame is not None
