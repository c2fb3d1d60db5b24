"""Our objects from ROS messages, whether rclpy or rosbags made them."""

import math
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Drive, Odometry
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.transforms import TransformTree
from lidartag_ros.io.msgs import Stamp

seconds = Stamp.of


def pose_from_message(message: Any) -> Pose:
    """From a Pose or a Transform, or from a stamped message or a covariance round one."""
    while inner := getattr(message, "pose", None) or getattr(message, "transform", None):
        message = inner
    if hasattr(message, "position"):
        position, turn = message.position, message.orientation
    else:
        position, turn = message.translation, message.rotation
    return Pose.from_quaternion(_vector(position, "position"), (turn.x, turn.y, turn.z, turn.w))


def odometry_from_message(message: Any) -> Odometry:
    twist = message.twist.twist
    return Odometry(
        seconds(message.header.stamp),
        pose_from_message(message),
        np.array([*_vector(twist.linear, "velocity"), *_vector(twist.angular, "turn rate")]),
        _covariance(message.pose.covariance),
        _covariance(message.twist.covariance),
        message.header.frame_id.lstrip("/") or "odom",
        message.child_frame_id.lstrip("/") or "base_link",
    )


def drive_from_message(message: Any) -> Drive:
    """From an AckermannDriveStamped."""
    speed, steering = float(message.drive.speed), float(message.drive.steering_angle)
    if not math.isfinite(speed + steering):
        raise LidartagError(f"the speed is {speed} and the steering angle {steering}")
    return Drive(seconds(message.header.stamp), speed, steering)


def joints_from_message(message: Any) -> dict[str, float]:
    """The positions that a JointState gives."""
    pairs = zip(message.name, message.position, strict=False)
    return {name: float(position) for name, position in pairs if math.isfinite(position)}


def add_transforms(tree: TransformTree, message: Any, *, static: bool) -> None:
    """Enter a TFMessage. A bad transform raises, once the good ones are in."""
    problem = None
    for link in message.transforms:
        stamp = None if static else seconds(link.header.stamp)
        try:
            tree.set(link.header.frame_id, link.child_frame_id, pose_from_message(link), stamp)
        except LidartagError as error:
            problem = f"frame {link.child_frame_id!r}: {error}"
    if problem:
        raise LidartagError(problem)


def _vector(vector: Any, name: str) -> tuple[float, float, float]:
    values = vector.x, vector.y, vector.z
    if not math.isfinite(sum(values)):
        raise LidartagError(f"the {name} {values} is not finite")
    return values


def _covariance(values: Any) -> Array | None:
    """Drivers say "unknown" with zeros, with NaN or with a negative variance."""
    matrix = np.array(values, float).reshape(6, 6)
    known = matrix.any() and np.isfinite(matrix).all() and matrix.diagonal().min() >= 0
    return matrix if known else None
