"""Undoes a sensor's motion during a scan."""

import math
from dataclasses import replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose, skew
from lidartag_ros.core.scan import Scan
from lidartag_ros.lidar._deskew import move_points

_KNOT_SPACING = 0.02
"""Blending transforms this many seconds apart costs 0.5 mm at 10 m and 1 rad/s."""
_LONGEST_SCAN = 20.0
_STILL = 1e-5
_USUAL_SCAN, _USUAL_RANGE, _VISIBLE_SKEW = 0.1, 5.0, 0.02
_ODOMETRY_ERROR = 0.02
"""As a share of the way: a covariance in the messages is that of the whole drive, if any."""


def deskew(scan: Scan, odometry: OdometryBuffer, base_from_sensor: Pose | None = None) -> Scan:
    """The scan as if every point had been measured at its stamp.

    Raises if the scan has times that the odometry does not cover.
    """
    seconds = scan.seconds()
    if seconds is None or not len(scan):
        return scan
    first, last = _span(scan, seconds)
    count = max(math.ceil((last - first) / _KNOT_SPACING), 1) + 1
    mount = base_from_sensor or Pose()
    poses = [
        odometry.pose_at(scan.stamp + time) for time in (0.0, *np.linspace(first, last, count))
    ]
    if not all(poses):
        raise LidartagError(
            f"the odometry does not cover {scan.stamp + first:.3f} s to {scan.stamp + last:.3f} s"
        )
    at_stamp, *during = (pose @ mount for pose in poses if pose)
    sensor_from_odom = at_stamp.inverse()
    knots = np.array([_matrix(sensor_from_odom @ pose) for pose in during], np.float32)
    if np.abs(knots - _matrix(Pose())).max() < _STILL:
        return scan
    seconds -= first
    seconds *= (count - 1) / (last - first) if last > first else 0.0
    with np.errstate(over="ignore"):
        points = move_points(np.asarray(scan.points, np.float32), seconds, knots)
    return replace(scan, points=points, time=None)


def is_moving(stamp: float, odometry: OdometryBuffer) -> bool:
    """Whether the motion round a stamp would shift a tag by centimetres within one scan."""
    motion = odometry.motion(stamp - _USUAL_SCAN / 2, stamp + _USUAL_SCAN / 2)
    if motion is None:
        return False
    shift, turn = motion.error_to(Pose())
    return shift + _USUAL_RANGE * turn > _VISIBLE_SKEW


def with_odometry_error(detection: Detection, motion: Pose) -> Detection:
    """Widen the covariance of a tag that was carried over `motion` to the scan's stamp."""
    turn = _ODOMETRY_ERROR * motion.rotvec
    swing = np.concatenate([skew(turn) @ detection.pose.position, turn])
    shift = (_ODOMETRY_ERROR * np.linalg.norm(motion.position)) ** 2
    added = np.outer(swing, swing) + np.diag([shift] * 3 + [0.0] * 3)
    return replace(detection, covariance=detection.covariance + added)


def _span(scan: Scan, seconds: Array) -> tuple[float, float]:
    """The times of the first and the last return."""
    first, last = float(seconds.min()), float(seconds.max())
    if not last - first < 0.25:  # Missing returns may have a time of zero or NaN.
        real = seconds[scan.valid() & np.isfinite(seconds)]
        first, last = (float(real.min()), float(real.max())) if len(real) else (0.0, 0.0)
    if last - first > _LONGEST_SCAN:
        raise LidartagError(f"the points' times span {last - first:.3g} s, which is not one scan")
    return first, last


def _matrix(pose: Pose) -> Array:
    return np.hstack([pose.rotation, pose.position[:, None]]).ravel()
