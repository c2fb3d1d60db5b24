"""One look at one marker, in the form that the graph takes from every kind of sensor."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.pose import Pose

MarkerKey = tuple[str, int]
"""A family's name and an id."""


def marker_name(key: MarkerKey) -> str:
    return f"{key[0]}:{key[1]}"


def marker_names(keys: Iterable[MarkerKey], most: int = 40) -> str:
    names = [marker_name(key) for key in sorted(keys)]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


@dataclass(frozen=True, eq=False)
class Corners:
    """A marker's corners (4, 2) in an image, each good to `sigma`, and the lens about them."""

    pixels: Array
    gradient: Array
    """Pixels (4, 2, 3) for each unit of change in the direction of a corner."""
    sigma: float


@dataclass(frozen=True, eq=False)
class Sighting:
    """`poses` are `sensor_from_tag`, best first: a flat marker's image often fits two."""

    key: MarkerKey
    size: float
    poses: tuple[Pose, ...]
    covariance: Array
    doubt: float = 0.0
    """The chi-square by which the second pose fits worse than the first."""
    corners: Corners | None = None
    sensor: str = ""
    mount: Pose | None = field(default_factory=Pose)
    """`base_from_sensor`, or None if nobody says."""

    @classmethod
    def from_detection(cls, found: Detection, sensor: str, mount: Pose | None) -> "Sighting":
        """For a sensor that measures whole poses, as a LiDAR does."""
        key = found.family, found.id
        return cls(key, found.size, (found.pose,), found.covariance, sensor=sensor, mount=mount)

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.poses[0].position))


@dataclass(frozen=True, eq=False)
class Keyframe:
    """All that was seen at one moment."""

    sightings: tuple[Sighting, ...]
    odom_from_base: Pose | None = None
    follows: bool = False
    """Whether odometry ran unbroken since the keyframe before."""
    stored: bool = False
    """Whether this stands for a part of a saved map."""
