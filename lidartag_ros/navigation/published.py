"""The filter and the ambiguity rule exactly as published, and the paper's baseline "Method A".

`KalmanFilter` is measured against these.
"""

from collections.abc import Callable, Sequence

import numpy as np

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.pose import PoseFit
from lidartag_ros.camera.rig import RigPose, rig_pose
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.navigation.estimate import Estimate

# The paper states neither Q nor R. Q is for one second.
_Q = np.diag([0.01, 0.01, 0.01, 0.5, 0.5, 1.0]) ** 2
_R = np.diag([0.05, 0.05, 0.03, 0.02, 0.02, 0.03]) ** 2

Rule = Callable[[RigPose, Pose | None], PoseFit]
"""Picks one of a rig's poses, given the predicted `map_from_base` if there is one yet."""


def method_a(rig: RigPose, predicted: Pose | None) -> PoseFit:
    """The pose with the lower reprojection error."""
    return min(rig.hypotheses, key=lambda fit: fit.rms)


def papers_rule(rig: RigPose, predicted: Pose | None) -> PoseFit:
    """Eq. 13 to 15: the lower sum of reprojection error (px²) and object-space error (m²)."""
    if predicted is None or rig.bearings is None:
        return method_a(rig, predicted)
    corners, count = np.concatenate([tag.corners for tag in rig.tags]), len(rig.bearings)
    expected = predicted.inverse().apply(corners)

    def cost(fit: PoseFit) -> float:
        return count * fit.rms**2 + np.square(fit.pose.inverse().apply(corners) - expected).sum()

    return min(rig.hypotheses, key=cost)


class PublishedFilter:
    """A `PoseFilter` over x, y, yaw and their rates (eq. 8 to 11), with angles wrapped."""

    problem = "no tag has been seen"

    def __init__(self, tag_map: TagMap, rule: Rule = papers_rule) -> None:
        self._map, self._rule = tag_map, rule
        self.reset()

    def reset(self) -> None:
        self._state, self._covariance = np.zeros(6), _R
        self._stamp: float | None = None
        self.chosen: Pose | None = None
        """What the rule picked in the last frame."""

    def update(self, views: Sequence[View], odometry: OdometryBuffer) -> None:
        stamp, rig = views[0].stamp, rig_pose(views, self._map)
        self.chosen = None
        if self._stamp is None:
            if rig.hypotheses:
                self.chosen = self._rule(rig, None).pose
                self._state[:3], self._stamp = self.chosen.planar, stamp
            return
        self._state, self._covariance = self._predict(stamp - self._stamp)
        self._stamp = stamp
        if odometry.latest and odometry.latest.velocity is not None:
            forward, left, *_, yaw_rate = odometry.latest.velocity
            vx, vy, _ = Pose.from_planar(0, 0, self._state[2]).apply([forward, left, 0])
            self._correct(slice(3, 6), np.array([vx, vy, yaw_rate]) - self._state[3:])
        if rig.hypotheses:
            self.chosen = self._rule(rig, Pose.from_planar(*self._state[:3])).pose
            innovation = self.chosen.planar - self._state[:3]
            innovation[2] = wrap_angle(innovation[2])
            self._correct(slice(0, 3), innovation)

    def estimate(self, stamp: float, odometry: OdometryBuffer) -> Estimate | None:
        if self._stamp is None:
            return None
        state, covariance = self._predict(stamp - self._stamp)
        return Estimate.on_floor(stamp, state[:3], covariance[:3, :3])

    def _predict(self, seconds: float) -> tuple[Array, Array]:
        transition = np.eye(6) + seconds * np.eye(6, k=3)
        covariance = transition @ self._covariance @ transition.T + _Q * abs(seconds)
        return transition @ self._state, covariance

    def _correct(self, measured: slice, innovation: Array) -> None:
        """R is diagonal, so the two halves of the measurement may come one after the other."""
        observes = np.eye(6)[measured]
        spread = observes @ self._covariance @ observes.T + _R[measured, measured]
        gain = self._covariance @ observes.T @ np.linalg.inv(spread)
        self._state = self._state + gain @ innovation
        self._covariance = (np.eye(6) - gain @ observes) @ self._covariance
