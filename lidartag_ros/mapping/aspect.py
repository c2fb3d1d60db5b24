"""The paper's yaw from a marker's apparent aspect, which needs no calibration."""

import math

import numpy as np

from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.sighting import Sighting

_FACING = Pose.from_rpy((0, 0, 0), math.pi, 0, 0)  # An upright tag, face-on, in the optical frame.


def _standing(corners: Array) -> tuple[Array, int]:
    """The corners from the one at the picture's top left, and how many places that is on."""
    first = int(np.argmin((corners - np.roll(corners, -2, axis=0)).dot([1, 1])))
    return np.roll(corners, -first, axis=0), first


def apparent_sides(corners: Array) -> tuple[float, float, float]:
    """The apparent width, and the heights of the left and the right side."""
    (x0, y0), (x1, y1), (x2, y2), (x3, y3) = _standing(corners)[0].tolist()
    return (abs(x1 - x0) + abs(x2 - x3)) / 2, abs(y3 - y0), abs(y2 - y1)


def aspect_yaw(corners: Array, bearing: float = 0.0) -> float:
    """The paper's θ from the corners (4, 2) alone: positive if the camera is to the marker's right.

    The paper first turns to centre the marker. Its `bearing`, where known, does as well.
    """
    width, left, right = apparent_sides(corners)
    ratio = 2 * width * math.cos(bearing) / max(left + right, 1e-9)
    return math.copysign(math.acos(min(ratio, 1.0)), right - left)


def sighting_by_aspect(marker: Marker, size: float, camera: CameraModel, depth: float) -> Sighting:
    ray = camera.unproject(marker.centre)
    position, bearing = ray * depth / ray[2], math.atan2(ray[0], ray[2])
    yaw = aspect_yaw(marker.corners, bearing)
    spin = Pose.from_rotvec((0, 0, 0), (0, 0, _standing(marker.corners)[1] * math.pi / 2))
    poses = tuple(
        Pose.from_rotvec(position, (0, bearing + angle, 0)) @ _FACING @ spin
        for angle in (yaw, -yaw)
    )
    _, left, right = apparent_sides(marker.corners)
    aspect_sigma = 3 * marker.sigma / (left + right) + 0.003 + 0.02 * bearing**2
    yaw_sigma = aspect_sigma / max(abs(math.sin(yaw)), math.sqrt(aspect_sigma / 2))
    covariance = np.diag(np.square([*[0.003 * depth] * 3, 0.03, yaw_sigma, 0.03]))
    covariance[:3, :3] += np.outer(position, position) * (aspect_sigma + 0.005) ** 2
    # The other sign would have made the other side the taller by as much.
    expected = (left + right) / 2 * size * abs(math.sin(yaw)) / depth
    doubt = expected * abs(right - left) / marker.sigma**2
    return Sighting((marker.family, marker.id), size, poses, covariance, doubt)
