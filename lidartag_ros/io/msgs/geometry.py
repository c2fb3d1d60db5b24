"""Poses, transforms, detections and drive commands as messages."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.msgs.message import Fields, Message, header

TF = "tf2_msgs/msg/TFMessage"
_THICKNESS = 0.001


def xyz(vector: ArrayLike) -> Fields:
    x, y, z = np.asarray(vector, float).tolist()
    return {"x": x, "y": y, "z": z}


def pose_fields(pose: Pose) -> Fields:
    orientation = dict(zip("xyzw", pose.quaternion.tolist(), strict=True))
    return {"position": xyz(pose.position), "orientation": orientation}


def _uncertain_pose(pose: Pose, covariance: Array) -> Fields:
    return {"pose": pose_fields(pose), "covariance": np.array(covariance, float).reshape(36)}


def _velocity(speed: float, yaw_rate: float) -> Fields:
    return {"linear": xyz((speed, 0, 0)), "angular": xyz((0, 0, yaw_rate))}


def pose_stamped(stamp: float, frame: str, pose: Pose) -> Message:
    fields = {"header": header(stamp, frame), "pose": pose_fields(pose)}
    return Message("geometry_msgs/msg/PoseStamped", fields)


def pose_with_covariance(stamp: float, frame: str, pose: Pose, covariance: Array) -> Message:
    fields = {"header": header(stamp, frame), "pose": _uncertain_pose(pose, covariance)}
    return Message("geometry_msgs/msg/PoseWithCovarianceStamped", fields)


def pose_array(stamp: float, frame: str, poses: Iterable[Pose]) -> Message:
    fields = {"header": header(stamp, frame), "poses": [pose_fields(pose) for pose in poses]}
    return Message("geometry_msgs/msg/PoseArray", fields)


def path(stamp: float, frame: str, poses: Iterable[Pose]) -> Message:
    steps = [pose_stamped(stamp, frame, pose).fields for pose in poses]
    return Message("nav_msgs/msg/Path", {"header": header(stamp, frame), "poses": steps})


def odometry(
    stamp: float, frame: str, child: str, pose: Pose, speed: float = 0.0, yaw_rate: float = 0.0
) -> Message:
    fields = {
        "header": header(stamp, frame),
        "child_frame_id": child,
        "pose": {"pose": pose_fields(pose)},
        "twist": {"twist": _velocity(speed, yaw_rate)},
    }
    return Message("nav_msgs/msg/Odometry", fields)


def transforms(stamp: float, links: Iterable[tuple[str, str, Pose]]) -> Message:
    """Each link is a parent frame, a child frame and `parent_from_child`."""
    stamped = []
    for parent, child, pose in links:
        position, orientation = pose_fields(pose).values()
        stamped.append(
            {
                "header": header(stamp, parent),
                "child_frame_id": child,
                "transform": {"translation": position, "rotation": orientation},
            }
        )
    return Message(TF, {"transforms": stamped})


def twist(speed: float, yaw_rate: float) -> Message:
    return Message("geometry_msgs/msg/Twist", _velocity(speed, yaw_rate))


def twist_stamped(stamp: float, frame: str, speed: float, yaw_rate: float) -> Message:
    fields = {"header": header(stamp, frame), "twist": _velocity(speed, yaw_rate)}
    return Message("geometry_msgs/msg/TwistStamped", fields)


def ackermann(stamp: float, frame: str, speed: float, steering: float) -> Message:
    drive = {"speed": float(speed), "steering_angle": float(steering)}
    fields = {"header": header(stamp, frame), "drive": drive}
    return Message("ackermann_msgs/msg/AckermannDriveStamped", fields)


def detections(stamp: float, frame: str, tags: Iterable[Detection]) -> Message:
    head = header(stamp, frame)
    found = [
        {
            "header": head,
            "id": tag.name,
            "results": [
                {
                    "hypothesis": {"class_id": tag.name, "score": float(tag.score)},
                    "pose": _uncertain_pose(tag.pose, tag.covariance),
                }
            ],
            "bbox": {
                "center": pose_fields(tag.pose),
                "size": xyz((tag.size, tag.size, _THICKNESS)),
            },
        }
        for tag in tags
    ]
    return Message("vision_msgs/msg/Detection3DArray", {"header": head, "detections": found})


def detection_transforms(stamp: float, frame: str, tags: Sequence[Detection]) -> Message:
    """A frame for each tag. One that is seen twice gets none, as it would jump between the two."""
    names = [tag.name for tag in tags]
    return transforms(
        stamp, [(frame, tag.name, tag.pose) for tag in tags if names.count(tag.name) == 1]
    )
