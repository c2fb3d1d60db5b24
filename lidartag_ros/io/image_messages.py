"""Camera messages, from rclpy or a bag of either ROS, without cv_bridge."""

import re
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from lidartag_ros.camera.frames import Marker, check_picture_size
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.io.camera_files import make_camera
from lidartag_ros.io.images import decode_grey, decode_image, to_grey

_CHANNELS = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
# OpenCV names a Bayer pattern by its second row.
_BAYER = {"bayer_rggb": "BG", "bayer_bggr": "RG", "bayer_gbrg": "GR", "bayer_grbg": "GB"}
_LUMA_OFFSET = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0, "yuy2": 0}
_LUMA_FIRST = ("nv12", "nv21", "nv24", "i420", "yuv420")
_DEPTH_HEADER = 12


def picture_from_message(message: Any) -> Array:
    """A grey uint8 picture from an Image or a CompressedImage."""
    compressed = not hasattr(message, "encoding")
    encoding = _encoding(message)
    picture = decode_grey(bytes(message.data)) if compressed else _raw_grey(message, encoding)
    pattern = _BAYER.get(encoding.rstrip("0123456789"))
    if pattern is None or min(picture.shape) < 3:
        return picture
    import cv2

    return cv2.cvtColor(picture, getattr(cv2, f"COLOR_Bayer{pattern}2GRAY"))


def is_depth(message: Any) -> bool:
    """Whether an image holds distances. `mono16` is taken for a picture."""
    named = "compresseddepth" in getattr(message, "format", "").lower()
    return named or _encoding(message) in ("16uc1", "32fc1", "64fc1")


def depth_from_message(message: Any) -> Array:
    """Metres along the optical axis as float32, NaN for holes. Integers are millimetres."""
    raw = hasattr(message, "encoding")
    values = _samples(message, *_layout(_encoding(message))) if raw else _unpack_depth(message)
    if values.shape[2:] not in ((), (1,)) or values.itemsize < 2:
        raise LidartagError(f"depth must be 16UC1, mono16 or 32FC1, not {_encoding(message)!r}")
    with np.errstate(all="ignore"):
        metres = values.reshape(values.shape[:2]).astype(np.float32)
        if values.dtype.kind != "f":
            metres[metres == 65535] = 0
            metres /= 1000
        metres[~(np.isfinite(metres) & (metres > 0))] = np.nan
    return metres


def is_rectified(topic: str) -> bool:
    """By image_proc's names: `image_rect`, `image_rect_color` and their kin."""
    return bool(re.search(r"(^|[/_])rect(ified)?($|[/_])", topic))


def camera_from_info(message: Any, *, rectified: bool = False) -> CameraModel:
    """The model of the raw or the rectified picture, after CameraInfo's binning and crop."""
    k, d, p = (getattr(message, name if hasattr(message, name) else name.upper()) for name in "kdp")
    matrix, projection = np.reshape(k, (3, 3)), np.reshape(p, (3, 4))[:, :3]
    if rectified and projection[0, 0] > 0:
        matrix = projection
    if not (matrix[0, 0] > 0 and matrix[1, 1] > 0):
        raise LidartagError("CameraInfo has no focal length; calibrate the camera")
    lens = ("", ()) if rectified else (message.distortion_model, d)
    camera = make_camera(message.width, message.height, matrix, *lens)
    roi = message.roi
    if roi.width and roi.height:
        cx, cy = camera.cx - roi.x_offset, camera.cy - roi.y_offset
        camera = replace(camera, width=int(roi.width), height=int(roi.height), cx=cx, cy=cy)
    across, down = max(int(message.binning_x), 1), max(int(message.binning_y), 1)
    if across * down > 1 and camera.width >= across and camera.height >= down:
        camera = camera.resized(camera.width // across, camera.height // down)
    return camera


def markers_from_apriltags(message: Any) -> list[Marker]:
    """The rectified corners of an AprilTagDetectionArray, without families that we lack."""
    markers = []
    for tag in message.detections:
        try:
            kind = family(tag.family)
        except LidartagError:
            continue
        corners = np.array([(point.x, point.y) for point in tag.corners], float)
        if corners.shape == (4, 2) and np.isfinite(corners).all():
            markers.append(Marker(kind.name, int(tag.id), corners[::-1].copy()))
    return markers


def _encoding(message: Any) -> str:
    """A compressed image's format starts with the encoding that it had."""
    text = message.encoding if hasattr(message, "encoding") else message.format
    return str(text).partition(";")[0].strip().lower()


def _raw_grey(message: Any, encoding: str) -> Array:
    if encoding in _LUMA_OFFSET:
        return np.ascontiguousarray(_samples(message, "u1", 2)[..., _LUMA_OFFSET[encoding]])
    if encoding in _LUMA_FIRST:
        return to_grey(_samples(message, "u1", 1))
    return to_grey(_samples(message, *_layout(encoding)), rgb=encoding.startswith("rgb"))


def _layout(encoding: str) -> tuple[str, int]:
    """NumPy's name for one value, and the values in a pixel."""
    if (named := re.fullmatch(r"(\D+)(8|16)", encoding)) and named[1] in _CHANNELS | _BAYER:
        return f"u{int(named[2]) // 8}", _CHANNELS.get(named[1], 1)
    if typed := re.fullmatch(r"(8u|8s|16u|16s|32s|32f|64f)(?:c([1-4]))?", encoding):
        kind = typed[1][-1].replace("s", "i")
        return f"{kind}{int(typed[1][:-1]) // 8}", int(typed[2] or 1)
    raise LidartagError(
        f"the image encoding {encoding!r} is not supported; use mono, RGB, BGR, Bayer or YUV"
    )


def _samples(message: Any, kind: str, channels: int) -> Array:
    """A view (height, width, channels) of a raw image's bytes."""
    width, height = int(message.width), int(message.height)
    check_picture_size(width, height)
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    data, pixel = np.frombuffer(message.data, np.uint8), channels * dtype.itemsize
    # Some drivers leave the step at zero, or count it in pixels.
    step = max(int(message.step), width * pixel)
    if len(data) < (needed := step * (height - 1) + width * pixel):
        raise LidartagError(
            f"a {width} × {height} {message.encoding} image needs {needed:,} bytes, "
            f"but the message has {len(data):,}"
        )
    return np.ndarray((height, width, channels), dtype, data, 0, (step, pixel, dtype.itemsize))


def _unpack_depth(message: Any) -> Array:
    """compressed_depth_image_transport: a header, then a PNG of millimetres or inverse depths."""
    import cv2

    data = bytes(message.data)
    if "rvl" in message.format.lower():
        raise LidartagError("RVL depth is not supported; record it as PNG or raw")
    if not data.startswith(b"\x89PNG", _DEPTH_HEADER):
        return decode_image(data, cv2.IMREAD_UNCHANGED)
    values = decode_image(data[_DEPTH_HEADER:], cv2.IMREAD_UNCHANGED)
    if _encoding(message) != "32fc1":
        return values
    scale, offset = struct.unpack_from("<ff", data, 4)
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values - offset), np.nan)
