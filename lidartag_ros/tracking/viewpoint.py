"""Where a camera stands before a tag, as seen from above: log range, bearing and aspect.

The bearing is the tag's angle to the left of the optical axis. The aspect is the camera's angle
anticlockwise from the tag's normal. A camera's errors in these three are nearly independent, which
in x, y and yaw they are not, and none of them changes when the whole scene is scaled.
"""

import math

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, wrap_angle

_TINY = 1e-12


def from_planar(poses: Array) -> Array:
    """Viewpoints (..., 3) of camera poses x, y, yaw, where x runs along the tag's normal."""
    x, y, yaw = np.moveaxis(poses, -1, 0)
    aspect = np.arctan2(y, x)
    log_range = np.log(np.hypot(x, y) + _TINY)
    return np.stack([log_range, wrap_angle(aspect + math.pi - yaw), aspect], axis=-1)


def to_planar(viewpoints: Array) -> Array:
    """The inverse of `from_planar`."""
    log_range, bearing, aspect = np.moveaxis(viewpoints, -1, 0)
    x, y = np.exp(log_range) * np.cos(aspect), np.exp(log_range) * np.sin(aspect)
    return np.stack([x, y, wrap_angle(aspect + math.pi - bearing)], axis=-1)


def from_pose(camera_from_tag: Pose) -> Array:
    """The viewpoint (3,) in the plane of the camera's x and z axes."""
    x, _, z = camera_from_tag.position.tolist()
    normal_x, _, normal_z = camera_from_tag.rotation[:, 2].tolist()
    bearing = math.atan2(-x, z)
    aspect = wrap_angle(bearing - math.atan2(normal_x, -normal_z))
    return np.array([math.log(math.hypot(x, z) + _TINY), bearing, aspect])


def moved(camera_from_tag: Pose, change: Array) -> Pose:
    """The tag's pose once `change` (3,) is added to the viewpoint; its height and tilt stay."""
    log_range, bearing, aspect = change.tolist()
    x, y, z = Pose.from_rotvec((0, 0, 0), (0, -bearing, 0)).apply(camera_from_tag.position)
    stretch = math.exp(log_range)
    turn = Pose.from_rotvec((x * stretch, y, z * stretch), (0, aspect - bearing, 0))
    return Pose(turn.rotation @ camera_from_tag.rotation, turn.position)


def variances(camera_from_tag: Pose, covariance: Array) -> Array:
    """The variances (3,) of the viewpoint, from the pose's covariance (6, 6)."""
    x, _, z = camera_from_tag.position.tolist()
    x, z = np.array([x, z]) / (x * x + z * z + _TINY)
    jacobian = np.array([[x, 0, z, 0, 0, 0], [-z, 0, x, 0, 0, 0], [-z, 0, x, 0, 1, 0]])
    return np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)


def difference(first: Array, second: Array) -> Array:
    """`first - second` (..., 3) with the angles wrapped."""
    change = first - second
    change[..., 1:] = wrap_angle(change[..., 1:])
    return change
