"""Cloud files of every kind, told apart by their content."""

import io
import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError, require
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.cloud_fields import check_count, plain_name, scan_from_columns
from lidartag_ros.io.pcd import is_pcd, parse_pcd
from lidartag_ros.io.ply import is_ply, parse_ply
from lidartag_ros.io.table import NoTable, in_metres, parse_table
from lidartag_ros.io.text import FilePath, decode_text, naming, read_text

HEAD_BYTES = 4096
MAX_FILE_BYTES = 8_000_000_000
_MAX_LAS_RECORDS = 10_000
_UNKNOWN = (
    "unknown kind of file: it is not a cloud (PCD, PLY, LAS, .bin, CSV, .npy), "
    "a bag, a packet capture, an image or a video"
)
_USUAL_PCD = re.compile(rb"# \.PCD|VERSION [\d.]+\r?\nFIELDS ")
_UNNAMED = ("x", "y", "z", "intensity", "ring")


def read_cloud(path: FilePath) -> Scan:
    """PCD, PLY, LAS, NumPy's .npy, KITTI's and nuScenes' .bin, or a table such as CSV."""
    with naming(path):
        with open(path, "rb") as file:
            head, size = file.read(HEAD_BYTES), os.fstat(file.fileno()).st_size
        if not head:
            raise LidartagError("the file is empty")
        if size > MAX_FILE_BYTES:
            raise LidartagError(f"the file has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
        if reader := _reader(found := Path(path), head):
            return reader(found)
        raise LidartagError(_UNKNOWN)


def is_usual_pcd(head: bytes) -> bool:
    """A quick test, which spares decoding the points after the header as text."""
    return bool(_USUAL_PCD.match(head))


def is_cloud(path: Path, head: bytes) -> bool:
    return _reader(path, head) is not None


def is_table(path: Path, head: bytes) -> bool:
    """Any text may turn out to be a table of points."""
    return _reader(path, head) is _read_rows


def _reader(path: Path, head: bytes) -> Callable[[Path], Scan] | None:
    if head.startswith(b"LASF"):
        return _read_las
    if head.startswith(b"\x93NUMPY"):
        return _read_npy
    if is_usual_pcd(head):
        return _read_pcd
    text = decode_text(head)
    if is_ply(text[:200]):
        return lambda path: parse_ply(path.read_bytes())
    if is_pcd(text):
        return _read_pcd
    if text and not re.search(r"[\0-\x08\x0e-\x1f]", text):
        return _read_rows
    return _read_bin if path.suffix.lower() == ".bin" else None  # It has no header to go by.


def _read_pcd(path: Path) -> Scan:
    return parse_pcd(path.read_bytes())


def _read_rows(path: Path) -> Scan:
    try:
        table = parse_table(read_text(path))
    except NoTable:
        raise LidartagError(f"{_UNKNOWN}; it is text with no rows of numbers") from None
    if any(map(plain_name, table.names)):
        columns = zip(table.names, table.values.T, strict=False)
        return scan_from_columns((name, in_metres(name, values)) for name, values in columns)
    return _from_matrix(table.values)


def _read_npy(path: Path) -> Scan:
    try:
        # Mapping checks the header against the file's length before anything is allocated.
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy hands on whatever its header's parser raises.
        raise LidartagError(f"the array is cut off, or does not hold numbers ({error})") from None
    if names := stored.dtype.names:
        check_count(stored.size)
        records = np.array(stored).ravel()
        numeric = [name for name in names if records.dtype[name].kind in "fiu"]
        return scan_from_columns((name, records[name]) for name in numeric)
    if stored.ndim < 2 or stored.dtype.kind not in "fiu" or not stored.shape[-1]:
        raise LidartagError(f"expected N × 4 numbers, not {stored.dtype} of shape {stored.shape}")
    check_count(stored.size // stored.shape[-1])
    return _from_matrix(np.array(stored).reshape(-1, stored.shape[-1]))


def _read_bin(path: Path) -> Scan:
    size = path.stat().st_size
    check_count(size // 20)
    values = np.fromfile(path, "<f4")
    if size % 20 == 0 and (path.name.lower().endswith(".pcd.bin") or _are_rings(values[4::5])):
        width = 5
    elif size % 16 == 0:
        width = 4
    else:
        raise LidartagError(
            f"the file is cut off, or not a cloud: {size:,} bytes are not whole points "
            "of KITTI (4 floats) or of nuScenes (5)"
        )
    matrix = values.reshape(-1, width)
    with np.errstate(invalid="ignore"):
        if (np.isfinite(matrix) & (np.abs(matrix) > 1e9)).mean() > 0.05:
            raise LidartagError("unknown kind of file: its bytes are not KITTI or nuScenes floats")
    return _from_matrix(matrix)


def _read_las(path: Path) -> Scan:
    laspy = require("laspy", "reading a LAS file")
    data = path.read_bytes()
    # laspy would go on reading as many records as the header claims, long past the file's end.
    if int.from_bytes(data[100:104], "little") > _MAX_LAS_RECORDS:
        raise LidartagError(f"the LAS header claims over {_MAX_LAS_RECORDS:,} records")
    try:
        with laspy.open(io.BytesIO(data), read_evlrs=False) as reader:
            header = reader.header
            check_count(header.point_count)
            if header.are_points_compressed:
                require("lazrs", "reading a LAZ file")
            elif len(data) < header.offset_to_point_data + (
                header.point_count * header.point_format.size
            ):
                raise LidartagError(f"the file is cut off before its {header.point_count:,} points")
            cloud = reader.read_points(header.point_count)
    except LidartagError:
        raise
    except Exception as error:  # laspy's own error covers only some of what a bad header causes.
        raise LidartagError(f"the LAS file is cut off or damaged ({error})") from None
    names = ["x", "y", "z", *cloud.point_format.dimension_names]
    used = [name for name in names if plain_name(name) and name not in ("X", "Y", "Z")]
    with np.errstate(all="ignore"):  # A damaged scale gives points that are not finite.
        return scan_from_columns((name, np.asarray(cloud[name])) for name in used)


def _from_matrix(matrix: Array) -> Scan:
    """Columns without names are x, y, z, intensity and, if it looks like one, a ring."""
    if matrix.shape[1] < 3:
        raise LidartagError(f"a point needs x, y, z and intensity, not {matrix.shape[1]} values")
    has_ring = matrix.shape[1] > 4 and _are_rings(matrix[:, 4])
    return scan_from_columns(zip(_UNNAMED[: 4 + has_ring], matrix.T, strict=False))


def _are_rings(values: Array) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(((values >= 0) & (values < 1024) & (values == np.floor(values))).all())
