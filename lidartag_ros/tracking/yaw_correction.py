"""Soft yaw-axis correction (eq. 3 to 7).

These are the paper's axes: x̄ runs to the right along the tag's face and ȳ out of it, which are x
and z of the tag's frame. The correction is the planar case of inverting the tag's pose, and that
general form is what the filters use.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose


class RawReading(NamedTuple):
    """The camera seen from the point where its optical axis meets the tag's plane."""

    x: float
    """From the tag's centre to that point."""
    z: float
    """From that point to the camera."""
    phi: float
    """The angle between the tag's face and the optical axis; π/2 is square on."""

    @classmethod
    def of(cls, camera_from_tag: Pose) -> RawReading:
        centre_x, _, centre_z = camera_from_tag.position
        normal_x, _, normal_z = camera_from_tag.rotation[:, 2]
        if normal_z > -1e-9:
            raise LidartagError("the optical axis does not meet the tag's face")
        phi = math.atan2(-normal_z, -normal_x)
        x = -centre_x / math.sin(phi)
        return cls(x, centre_z - x * math.cos(phi), phi)

    @property
    def position(self) -> tuple[float, float]:
        """x̄ and ȳ without correction: right only while the axis passes through the tag's centre."""
        return self.z * math.cos(self.phi), self.z * math.sin(self.phi)


class CorrectedReading(NamedTuple):
    """The camera seen from the tag's centre."""

    x: float
    y: float
    theta: float
    """The angle between the tag's face and the line to the camera."""
    distance: float
    omega: float
    """The turn to the left that would point the camera at the tag (eq. 3)."""


def correct_yaw(raw: RawReading) -> CorrectedReading:
    """What the camera would read if it pointed at the tag's centre."""
    x = raw.x + raw.z * math.cos(raw.phi)  # Eq. 5
    y = raw.z * math.sin(raw.phi)  # Eq. 6
    theta = math.atan2(y, x)  # Eq. 7
    return CorrectedReading(x, y, theta, distance=math.hypot(x, y), omega=raw.phi - theta)
