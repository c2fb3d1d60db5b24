"""Clouds, images, calibrations and joint angles as messages."""

from collections.abc import Mapping, Sequence

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.msgs.message import Message, header

_POINT = np.dtype(
    [(name, "<f4") for name in ("x", "y", "z", "intensity")] + [("ring", "<u2"), ("time", "<f4")]
)
_DATATYPES = {"uint16": 4, "float32": 7}
_POINT_FIELDS = [
    {"name": name, "offset": offset, "datatype": _DATATYPES[kind.name], "count": 1}
    for name, (kind, offset, *_) in (_POINT.fields or {}).items()
]
_ENCODINGS = {
    ("uint8", 2): "mono8",
    ("uint8", 3): "bgr8",
    ("uint16", 2): "16UC1",
    ("float32", 2): "32FC1",
}


def point_cloud(scan: Scan) -> Message:
    """The layout of Velodyne's ROS 2 driver. Fields that the scan lacks are zero."""
    points = np.zeros(len(scan), _POINT)
    columns = (*scan.points.T, scan.intensity, scan.ring, scan.seconds())
    for name, column in zip(_POINT.names or (), columns, strict=True):
        if column is not None:
            points[name] = column
    fields = {
        "header": header(scan.stamp, scan.frame_id),
        "height": 1,
        "width": len(points),
        "fields": _POINT_FIELDS,
        "point_step": points.itemsize,
        "row_step": points.nbytes,
        "data": points.view(np.uint8),
        "is_dense": all(np.isfinite(column).all() for column in scan.points.T),
    }
    return Message("sensor_msgs/msg/PointCloud2", fields)


def image(stamp: float, frame: str, pixels: Array) -> Message:
    """Grey or BGR bytes, or depth in 16-bit millimetres or float32 metres."""
    fields = {
        "header": header(stamp, frame),
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "encoding": _ENCODINGS[pixels.dtype.name, pixels.ndim],
        "step": pixels[:1].nbytes,
        "data": pixels.ravel().view(np.uint8),
    }
    return Message("sensor_msgs/msg/Image", fields)


def compressed_image(stamp: float, frame: str, pixels: Array, codec: str = "png") -> Message:
    import cv2

    _, data = cv2.imencode(f".{codec}", pixels)
    fields = {"header": header(stamp, frame), "format": codec, "data": data.ravel()}
    return Message("sensor_msgs/msg/CompressedImage", fields)


def camera_info(
    stamp: float,
    frame: str,
    width: int,
    height: int,
    matrix: Array,
    distortion: Sequence[float] = (),
    model: str = "plumb_bob",
) -> Message:
    # Consumers index as many coefficients as the model has.
    count = {"plumb_bob": 5, "rational_polynomial": 8}.get(model, 4)
    fields = {
        "header": header(stamp, frame),
        "width": width,
        "height": height,
        "distortion_model": model,
        "d": np.array([*distortion, *[0.0] * (count - len(distortion))], float),
        "k": np.array(matrix, float).reshape(9),
        "r": np.eye(3).ravel(),
        "p": (np.reshape(matrix, (3, 3)) @ np.eye(3, 4)).ravel(),
    }
    return Message("sensor_msgs/msg/CameraInfo", fields)


def joint_state(
    stamp: float, positions: Mapping[str, float], velocities: Mapping[str, float] | None = None
) -> Message:
    velocity = [velocities.get(name, 0.0) for name in positions] if velocities else []
    fields = {
        "header": header(stamp, ""),
        "name": list(positions),
        "position": np.array(list(positions.values()), float),
        "velocity": np.array(velocity, float),
    }
    return Message("sensor_msgs/msg/JointState", fields)
