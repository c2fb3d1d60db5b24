"""Reads a proposed tag from the raw points: both detectors end here."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar import _levels
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.evidence import Reading
from lidartag_ros.lidar.mismatch import mismatch
from lidartag_ros.lidar.planes import Plane, facing
from lidartag_ros.lidar.shapes import Round, Square

# The noises are themselves estimates from few rings, which gives the errors heavier tails.
_CAUTION = 1.15
_FLOOR = np.diag([2e-4**2] * 3 + [0.0] * 3)  # No print is flatter or truer than this.


@dataclass(frozen=True)
class Reader:
    """Decodes and fits tags of one kind."""

    spec: TagSpec
    method: str
    min_score: float
    surround: float = 0.0
    """How far from a tag's centre its wall may help with the tilt, in sizes."""
    free_size: bool = False

    @cached_property
    def _shape(self) -> Square | Round:
        shape = Square if self.spec.family.is_square else Round
        return shape(self.spec, self.min_score, self.free_size)

    def propose(self, flat: Array, patch: Cloud, plane: Plane, reach: float) -> list[Plane]:
        """The plane centred on each border of the right size within `reach`, best first."""
        level = _levels.equalise(patch.points, patch.ring)
        return [plane.shifted(*place) for place in self._shape.propose(flat, level, reach)]

    def read(self, patch: Cloud, start: Plane) -> Detection | Rejection:
        """Decode and fit the tag whose centre and axes are within about a third of a cell."""
        spec, (plane_reach, pattern_reach) = self.spec, self._shape.reaches
        plane = start.fitted(patch, plane_reach, self.surround * spec.size)
        if plane is None:
            return self._refuse(start, "too few of its points lie on one plane")
        flat, tag = plane.flatten(patch, pattern_reach)
        reading = self._shape.read(flat, _levels.equalise(tag.points, tag.ring), tag.ring)
        if isinstance(reading, str):
            return self._refuse(plane, reading)
        found = self._detection(reading, plane, tag)
        if reading.family != spec.family or (reading.scale != 1 and not self.free_size):
            return mismatch(found, spec)
        if not spec.accepts(found.id):
            reason = f"{found.name} is not among the configured ids"
            return Rejection("id", reason, found.pose.position)
        return found

    def _detection(self, reading: Reading, plane: Plane, tag: Cloud) -> Detection:
        pose = plane.shifted(*reading.placement).pose
        return Detection(
            reading.family.name,
            reading.id,
            self.spec.size * reading.scale,
            self.method,
            reading.score,
            pose if reading.family.is_square else facing(pose.position, pose.rotation[:, 2]),
            _pose_covariance(plane, reading.covariance),
            indices=tag.source,
        )

    def _refuse(self, plane: Plane, doubt: str) -> Rejection:
        position, what = plane.pose.position, "a dark square"
        if not self.spec.family.is_square:
            what = "a dark ring"
        elif self.method == "cluster":
            what = f"a {self.spec.board_edge:.3g} m board"
        return Rejection("decoding", f"{what} at {math.hypot(*position):.1f} m: {doubt}", position)


def _pose_covariance(plane: Plane, in_plane: Array) -> Array:
    """Join the plane's covariance and that of x, y and angle within it, in the sensor's frame."""
    assert plane.covariance is not None
    rotation = plane.pose.rotation
    # An error in the plane's height moves the pattern along the rays, not along the normal.
    x, y, z = ((plane.eye - plane.pose.position) @ rotation).tolist()
    x, y = x / z, y / z
    shifts = (x, 0, 0, 1, 0, 0), (y, 0, 0, 0, 1, 0), (1, 0, 0, 0, 0, 0)
    turns = (0, 0, 1, 0, 0, 0), (0, -1, 0, 0, 0, 0), (0, y / 2, -x / 2, 0, 0, 1)
    jacobian = (rotation @ np.array((shifts, turns), float)).reshape(6, 6)
    joint = np.zeros((6, 6))
    joint[:3, :3], joint[3:, 3:] = plane.covariance, in_plane
    covariance = jacobian.dot(joint).dot(jacobian.T)
    return (covariance + covariance.T) * (_CAUTION / 2) + _FLOOR
