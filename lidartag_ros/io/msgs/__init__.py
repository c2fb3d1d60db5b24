"""ROS messages built from our objects, without ROS: nodes publish them and bags store them."""

from lidartag_ros.io.msgs.geometry import (
    TF,
    ackermann,
    detection_transforms,
    detections,
    odometry,
    path,
    pose_array,
    pose_stamped,
    pose_with_covariance,
    transforms,
    twist,
    twist_stamped,
)
from lidartag_ros.io.msgs.markers import line_marker, tag_markers
from lidartag_ros.io.msgs.message import Message, Stamp, definitions, header
from lidartag_ros.io.msgs.sensors import (
    camera_info,
    compressed_image,
    image,
    joint_state,
    point_cloud,
)
from lidartag_ros.io.msgs.stored import serialize, to_rosbags, typestore

__all__ = [
    "TF",
    "Message",
    "Stamp",
    "ackermann",
    "camera_info",
    "compressed_image",
    "definitions",
    "detection_transforms",
    "detections",
    "header",
    "image",
    "joint_state",
    "line_marker",
    "odometry",
    "path",
    "point_cloud",
    "pose_array",
    "pose_stamped",
    "pose_with_covariance",
    "serialize",
    "tag_markers",
    "to_rosbags",
    "transforms",
    "twist",
    "twist_stamped",
    "typestore",
]
