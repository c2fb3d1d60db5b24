"""Clouds put together from many scans, in which no one knows where a ray came from."""

import math

import numpy as np

from lidartag_ros.core.pose import Pose
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import Plane

_MORE_THAN_A_SCAN = 1_000_000
_SAMPLES = 3000
_SECTOR = math.radians(2)
_MIN_HIDDEN = 0.1
_FAR = 1000.0
_TURNED_OVER = Pose.from_rotvec((0, 0, 0), (0, math.pi, 0))


def is_stitched(cloud: Cloud) -> bool:
    """Whether the cloud is huge, or holds much that its origin could not see."""
    if cloud.rings is not None:
        return False
    if len(cloud) > _MORE_THAN_A_SCAN:
        return True
    x, y, z, _ = cloud.thinned(_SAMPLES).points.T
    level = np.hypot(x, y)
    sectors = np.floor(np.arctan2(y, x) / _SECTOR) * 200 + np.floor(np.arctan2(z, level) / _SECTOR)
    order = sectors.argsort()
    shared = np.diff(sectors[order]) == 0
    steps = np.abs(np.diff(np.log(np.hypot(level, z)[order])))[shared]
    return bool(np.count_nonzero(steps > 0.25) > _MIN_HIDDEN * len(steps))


def seen_head_on(plane: Plane) -> Plane:
    return Plane(plane.pose, plane.noise, plane.pose.apply((0, 0, _FAR)))


def seen_from_behind(plane: Plane) -> Plane:
    return seen_head_on(Plane(plane.pose @ _TURNED_OVER, plane.noise, plane.eye))
