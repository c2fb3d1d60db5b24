"""Calibration files of ROS, OpenCV and Kalibr, and a bare camera matrix."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.table import read_table
from lidartag_ros.io.text import FilePath, naming, read_text
from lidartag_ros.io.yaml_file import MAX_BYTES, Section, read_section

_RATIONAL = ("", "none", "plumb_bob", "rational_polynomial", "radtan", "radial_tangential")
_FISHEYE = ("equidistant", "equi", "fisheye", "kannala_brandt")
_MATRIX = ("camera_matrix", "cameraMatrix", "K", "mtx", "intrinsic_matrix", "intrinsics")
_DISTORTION = (
    *("distortion_coefficients", "distortion_coeffs", "distCoeffs"),
    *("dist_coeffs", "dist_coeff", "dist", "D"),
)


def make_camera(
    width: int, height: int, matrix: Array, model: str, distortion: Iterable[float]
) -> CameraModel:
    """From a matrix (3, 3) and a distortion model under its ROS or Kalibr name."""
    name, coefficients = re.sub(r"[- ]", "_", model.strip().lower()), tuple(distortion)
    if name not in _RATIONAL + _FISHEYE and any(coefficients):
        raise LidartagError(
            f"the distortion model {model!r} is not supported; "
            "use plumb_bob, rational_polynomial or equidistant"
        )
    (fx, _, cx), (_, fy, cy), bottom = matrix.tolist()
    if bottom[0] or bottom[1]:
        raise LidartagError("the camera matrix must end in the row 0 0 1; is it transposed?")
    return CameraModel(int(width), int(height), fx, fy, cx, cy, coefficients, name in _FISHEYE)


def read_cameras(path: FilePath) -> dict[str, CameraModel]:
    """Every camera in a file, by name."""
    with naming(path):
        text = read_text(path, MAX_BYTES)
        if text.lstrip().startswith("<"):
            raise LidartagError("XML is not supported; have OpenCV save the calibration as .yml")
        if not re.search(r"^[^#\n]*:", text, re.MULTILINE):
            return {Path(path).stem: _bare_matrix(path)}
        root = read_section(path)
        if _key(root, _MATRIX):
            return {root.text("camera_name", Path(path).stem): _camera(root)}
        inner = {str(name): part for name, part in root.items() if isinstance(part, Section)}
        cameras = {name: _camera(part) for name, part in inner.items() if _key(part, _MATRIX)}
        if not cameras:
            raise LidartagError("this is no calibration: it has no `camera_matrix` or `intrinsics`")
        return cameras


def read_camera(path: FilePath, name: str | None = None) -> CameraModel:
    """The file's only camera, or the named one of several."""
    cameras = read_cameras(path)
    if len(cameras) == 1:
        return next(iter(cameras.values()))
    if name is None or name not in cameras:
        wanted = "choose one" if name is None else f"none is named {name!r}"
        raise LidartagError(f"{path}: the file holds the cameras {', '.join(cameras)}; {wanted}")
    return cameras[name]


def _bare_matrix(path: FilePath) -> CameraModel:
    values = read_table(path).values
    if values.size != 9:
        raise LidartagError(f"a camera matrix has 9 numbers, not {values.size}")
    return make_camera(0, 0, values.reshape(3, 3), "", ())


def _camera(section: Section) -> CameraModel:
    if (kind := section.text("camera_model", "pinhole").lower()) != "pinhole":
        raise section.error(f"the camera model {kind!r} is not supported", "camera_model")
    matrix = _numbers(section, _MATRIX)
    if len(matrix) == 4:
        fx, fy, cx, cy = matrix
        matrix = np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1])
    if len(matrix) != 9:
        message = f"a camera matrix has 9 numbers (Kalibr's intrinsics 4), not {len(matrix)}"
        raise section.error(message, _key(section, _MATRIX))
    fisheye = section.get("fisheye_model") in (1, True)
    model = section.text("distortion_model", "equidistant" if fisheye else "")
    distortion = _numbers(section, _DISTORTION)
    if len(distortion) > 5 and len(distortion) not in (8, 12, 14):
        message = f"no lens has {len(distortion)} coefficients (write decimals with a point)"
        raise section.error(message, _key(section, _DISTORTION))
    with section.blamed():
        return make_camera(*_size(section), matrix.reshape(3, 3), model, distortion)


def _size(section: Section) -> tuple[int, int]:
    if key := _key(section, ("resolution", "image_size", "imageSize", "cameraResolution")):
        width, height = section.numbers(key, 2)
        return int(width), int(height)
    prefix = "image_" if "image_width" in section else ""
    return section.integer(f"{prefix}width", 0), section.integer(f"{prefix}height", 0)


def _key(section: Section, names: Iterable[str]) -> str | None:
    return next((name for name in names if name in section), None)


def _numbers(section: Section, names: Iterable[str]) -> Array:
    """A list, or a matrix written as `rows`, `cols` and `data`."""
    if (key := _key(section, names)) is None:
        return np.empty(0)
    if not isinstance(matrix := section[key], Section):
        return section.numbers(key)
    values = matrix.numbers("data")
    rows, columns = matrix.integer("rows", 0), matrix.integer("cols", 0)
    if 0 < rows * columns < len(values) and len(values) not in (8, 12, 14):
        message = f"`{key}` has {len(values)} numbers, not {rows} × {columns}"
        raise matrix.error(f"{message} (write decimals with a point)", "data")
    return values
