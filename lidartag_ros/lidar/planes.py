"""Flat patches of a cloud. Range noise lies along each ray, and everything here treats it so."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.lidar import _planes
from lidartag_ros.lidar.cloud import Cloud

ORIGIN = np.zeros(3)
_MIN_GAIN = 1.8  # Less than this is a board's own rim, with its mixed returns.
_POOR_START = math.cos(math.radians(2.5))
_TILT_GATE = 11.0  # χ² with two degrees of freedom: one flat wall in 250 fails it.


@dataclass(frozen=True, eq=False)
class Plane:
    """A pose whose z is the normal on the side of `eye`, from where the rays come."""

    pose: Pose
    noise: float
    eye: Array
    covariance: Array | None = None
    """Of the height and of the slopes along x and y (3, 3), once fitted."""

    @property
    def depth(self) -> float:
        """How far off the plane its own points may be."""
        return 4 * self.noise + 0.01

    def shifted(self, x: float, y: float, angle: float) -> Plane:
        """The same plane about another centre, turned about its normal."""
        return self.moved((x, y, 0), (0, 0, angle))

    def moved(self, shift: Sequence[float], turn: Sequence[float]) -> Plane:
        """After a shift along its own axes, and a roll, pitch and yaw."""
        pose = Pose(*_planes.moved(self.pose.rotation, self.pose.position, shift, turn))
        return Plane(pose, self.noise, self.eye)

    def flatten(
        self, cloud: Cloud, reach: float = math.inf, limit: int = 10**9, among: Array | None = None
    ) -> tuple[Array, Cloud]:
        """Where the points on the plane lie in it (M, 2), and those points, thinned to `limit`."""
        flat, kept = self._frame().flatten(cloud.points, among, self.depth, reach, limit)
        return flat, cloud.select(kept)

    def split(self, points: Array, tolerance: float) -> tuple[Array, float]:
        """A mask of the points that are off the plane, and how far the others reach along it."""
        return self._frame().split(points, tolerance)

    def fitted(self, cloud: Cloud, half_edge: float, surround: float = 0.0) -> Plane | None:
        """Refit to a square about the centre, helped by the surround if that has the same tilt."""
        plane = self._refitted(cloud, half_edge, surround)
        if plane and plane.pose.rotation[:, 2].dot(self.pose.rotation[:, 2]) < _POOR_START:
            return plane._refitted(cloud, half_edge, surround)
        return plane

    def _refitted(self, cloud: Cloud, half_edge: float, surround: float) -> Plane | None:
        frame, has_rings = self._frame(), cloud.rings is not None
        common = frame, cloud.points, cloud.ring, half_edge
        fit = _planes.fit_ranges(*common, 0.0, self.noise + 0.005, has_rings)
        if fit is None:
            return None
        wide = surround and _planes.fit_ranges(*common, surround, fit[2] + 0.002, has_rings)
        if wide and wide[3] > _MIN_GAIN * fit[3] and wide[2] < 1.25 * fit[2] + 0.001:
            change = wide[0][1:] - fit[0][1:]
            if change @ np.linalg.solve(fit[1][1:, 1:], change) < _TILT_GATE:
                fit = wide
        step, covariance, noise, _ = fit
        height, slope_x, slope_y = step.tolist()
        pose = self.moved((0, 0, height), (math.atan(slope_y), -math.atan(slope_x), 0)).pose
        return Plane(pose, noise, self.eye, covariance)

    def _frame(self) -> _planes.Frame:
        return _planes.Frame(self.pose.rotation, self.pose.position, self.eye)


def find_plane(points: Array, tolerance: float, anchor: Array | None = None) -> tuple[Plane, float]:
    """The plane that most of the points (N, 4) lie on, facing the origin, and their share."""
    centre, normal, thickness, share = _planes.find_plane(points, tolerance, anchor)
    return Plane(facing(centre, normal), thickness, ORIGIN), share


def facing(position: Array, normal: Array) -> Pose:
    """A pose with this z axis and, where it can be, a level x axis."""
    a, b, c = normal.tolist()
    level = math.hypot(a, b)
    x, y = (-b / level, a / level) if level > 1e-6 else (1.0, 0.0)
    return Pose(np.array([[x, -c * y, a], [y, c * x, b], [0, a * y - b * x, c]]), position)
