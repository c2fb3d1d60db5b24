"""Rigid transforms. Name one by its frames: `map_from_tag = map_from_base @ base_from_tag`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError


def wrap_angle(angle: Any) -> Any:
    """Bring an angle, or an array of them, into [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def skew(vector: ArrayLike) -> Array:
    """The matrix that does `np.cross(vector, ...)`."""
    x, y, z = np.asarray(vector, float).tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


# One pose at a time is converted here and not by SciPy's Rotation, which takes longer to import
# than a hundred scans take to search. Use Rotation for arrays of them.
def _matrix(x: float, y: float, z: float, w: float) -> Array:
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


@dataclass(frozen=True, eq=False)
class Pose:
    """A rotation matrix (3, 3) and a position (3,).

    Covariances of poses are (6, 6) in ROS order: position, then small rotations about the parent
    frame's axes, as `minus` returns them and `plus` takes them.
    """

    rotation: Array = field(default_factory=lambda: np.eye(3))
    position: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def from_quaternion(cls, position: ArrayLike, orientation: ArrayLike) -> Pose:
        """From a position and an x, y, z, w quaternion of any length but zero."""
        quaternion = np.asarray(orientation, float).tolist()
        length = math.hypot(*quaternion)
        if not 1e-9 < length < math.inf:
            raise LidartagError(f"the quaternion {quaternion} is not a rotation")
        return cls(_matrix(*(part / length for part in quaternion)), np.array(position, float))

    @classmethod
    def from_rotvec(cls, position: ArrayLike, rotvec: ArrayLike) -> Pose:
        x, y, z = np.asarray(rotvec, float).tolist()
        angle = math.hypot(x, y, z)
        scale = math.sin(angle / 2) / angle if angle else 0.5
        rotation = _matrix(x * scale, y * scale, z * scale, math.cos(angle / 2))
        return cls(rotation, np.array(position, float))

    @classmethod
    def from_rpy(cls, position: ArrayLike, roll: float, pitch: float, yaw: float) -> Pose:
        """From turns about the fixed x, y and z axes, in that order, as in URDF."""
        (a, b), (c, d), (e, f) = ((math.cos(turn), math.sin(turn)) for turn in (roll, pitch, yaw))
        rotation = [
            [e * c, e * d * b - f * a, e * d * a + f * b],
            [f * c, f * d * b + e * a, f * d * a - e * b],
            [-d, c * b, c * a],
        ]
        return cls(np.array(rotation), np.array(position, float))

    @classmethod
    def from_planar(cls, x: float, y: float, yaw: float) -> Pose:
        cosine, sine = math.cos(yaw), math.sin(yaw)
        rotation = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])
        return cls(rotation, np.array([x, y, 0.0]))

    @property
    def quaternion(self) -> Array:
        """x, y, z, w with w ≥ 0."""
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = self.rotation.tolist()
        # Each row is a multiple of the quaternion; the largest is the best conditioned.
        multiples = (
            (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
            (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
            (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
            (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
        )
        best = multiples[max(range(4), key=lambda row: multiples[row][row])]
        return np.array(best) / math.copysign(math.hypot(*best), best[3])

    @property
    def rotvec(self) -> Array:
        quaternion = self.quaternion
        sine = math.hypot(*quaternion[:3])
        return quaternion[:3] * (2 * math.atan2(sine, quaternion[3]) / sine if sine else 2.0)

    @property
    def planar(self) -> Array:
        """x, y and the yaw of the x axis."""
        yaw = math.atan2(self.rotation[1, 0], self.rotation[0, 0])
        return np.array([self.position[0], self.position[1], yaw])

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.rotation @ other.rotation, self.rotation @ other.position + self.position)

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -self.position @ self.rotation)

    def apply(self, points: ArrayLike) -> Array:
        """Carry points (..., 3) from the child frame to the parent."""
        return np.asarray(points) @ self.rotation.T + self.position

    def plus(self, step: Array) -> Pose:
        """Shift and turn by (6,) along and about the parent's axes."""
        moved = Pose.from_rotvec(self.position + step[:3], step[3:])
        return Pose(moved.rotation @ self.rotation, moved.position)

    def minus(self, other: Pose) -> Array:
        """The step (6,) for which `other.plus(step)` is this pose."""
        turn = Pose(self.rotation @ other.rotation.T).rotvec
        return np.concatenate([self.position - other.position, turn])

    def error_to(self, other: Pose) -> tuple[float, float]:
        """The distance and the angle between two poses."""
        step = self.minus(other)
        return math.hypot(*step[:3]), math.hypot(*step[3:])

    def interpolate(self, other: Pose, fraction: float) -> Pose:
        return self.plus(fraction * other.minus(self))


def align_points(child: Array, parent: Array) -> Pose:
    """The `parent_from_child` that best carries matching points (N, 3): orthogonal Procrustes."""
    child_mean, parent_mean = child.mean(axis=0), parent.mean(axis=0)
    left, _, right = np.linalg.svd((parent - parent_mean).T @ (child - child_mean))
    if np.linalg.det(left @ right) < 0:  # Points on a plane fit their mirror image equally well.
        left[:, 2] *= -1
    rotation = left @ right
    return Pose(rotation, parent_mean - rotation @ child_mean)
