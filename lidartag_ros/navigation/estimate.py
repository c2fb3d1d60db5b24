"""What a pose filter gives, and what the node and the command ask of one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from lidartag_ros.camera.frames import View
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose

PLANAR = [0, 1, 5]
"""Where x, y and yaw stand in a covariance."""

# Height, roll and pitch are taken as zero, but consumers invert the covariance.
_OFF_FLOOR = 1e-4 * np.diag([0.0, 0, 1, 1, 1, 0])
_SPREAD = np.eye(6)[:, PLANAR]


@dataclass(frozen=True, eq=False)
class Estimate:
    """`pose` is `map_from_base`, with its covariance (6, 6)."""

    stamp: float
    pose: Pose
    covariance: Array
    ambiguous: bool = False
    """The tag's other planar pose, far from this one, is not yet ruled out."""

    @classmethod
    def on_floor(
        cls, stamp: float, planar: ArrayLike, covariance: Array, ambiguous: bool = False
    ) -> "Estimate":
        """From x, y and yaw, and their covariance (3, 3)."""
        full = _SPREAD @ covariance @ _SPREAD.T + _OFF_FLOOR
        return cls(stamp, Pose.from_planar(*np.asarray(planar).tolist()), full, ambiguous)

    @property
    def position_sigma(self) -> float:
        """The root mean square distance to the true position, in the map's x and y."""
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])

    @property
    def yaw_sigma(self) -> float:
        return math.sqrt(self.covariance[5, 5])


class PoseFilter(Protocol):
    """Turns views of mapped tags, and odometry if the buffer holds any, into a pose."""

    problem: str
    """Why there is no estimate, in words."""

    def update(self, views: Sequence[View], odometry: OdometryBuffer) -> None:
        """Take the views of one stamp, with or without markers."""

    def estimate(self, stamp: float, odometry: OdometryBuffer) -> Estimate | None:
        """The pose carried to a stamp. This changes nothing."""

    def reset(self) -> None:
        """Forget the pose."""
