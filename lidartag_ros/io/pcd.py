"""PCL's point cloud files: ASCII, binary and compressed."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError, require
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.atomic import atomic_write
from lidartag_ros.io.cloud_fields import check_count, scan_from_columns
from lidartag_ros.io.cloud_rows import Field, binary_columns, split_header, text_columns
from lidartag_ros.io.text import FilePath

_LAST_LINE = r"^[ \t]*DATA[ \t;,]+\w+"
_LZF_BEST_RATIO = 100
_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")


@dataclass(frozen=True)
class _Header:
    fields: list[Field]
    points: int
    encoding: str


def is_pcd(head: str) -> bool:
    return bool(re.search(r"^\s*(FIELDS|COLUMNS)\s|^# \.PCD", head, re.IGNORECASE | re.MULTILINE))


def parse_pcd(data: bytes) -> Scan:
    lines, body = split_header(data, _LAST_LINE, "DATA")
    header = _parse_header(lines)
    if header.encoding == "ascii":
        columns = text_columns(body, header.fields, header.points, first_line=len(lines) + 1)
    elif header.encoding == "binary":
        columns = binary_columns(body, header.fields, header.points)
    elif header.encoding == "binary_compressed":
        columns = _compressed_columns(body, header)
    else:
        raise LidartagError(f"DATA is {header.encoding!r}, not ascii, binary or binary_compressed")
    return scan_from_columns(columns)


def write_pcd(path: FilePath, scan: Scan) -> None:
    """A binary file with x, y, z and whichever of intensity, ring and time the scan has."""
    scan = replace(scan, time=scan.seconds())
    columns = dict(zip("xyz", scan.points.T.astype("<f4"), strict=True))
    for name, kind in ("intensity", "<f4"), ("ring", "<u2"), ("time", "<f4"):
        if (values := getattr(scan, name)) is not None:
            columns[name] = values.astype(kind)
    header = {
        "VERSION": [0.7],
        "FIELDS": columns,
        "SIZE": [values.itemsize for values in columns.values()],
        "TYPE": [values.dtype.kind.upper() for values in columns.values()],
        "COUNT": [1] * len(columns),
        "WIDTH": [len(scan)],
        "HEIGHT": [1],
        "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
        "POINTS": [len(scan)],
        "DATA": ["binary"],
    }
    text = "".join(" ".join(map(str, [key, *words])) + "\n" for key, words in header.items())
    atomic_write(path, text.encode() + np.rec.fromarrays(list(columns.values())).tobytes())


def _parse_header(lines: list[str]) -> _Header:
    rows = (line.replace(";", " ").replace(",", " ").split() for line in lines)
    words = {row[0].upper(): row[1:] for row in rows if row}
    names = words.get("FIELDS") or words.get("COLUMNS") or []

    def integers(key: str, default: list[int]) -> list[int]:
        given = words.get(key) or list(map(str, default))
        if len(given) != len(default) or not all(n.isdecimal() and len(n) <= 18 for n in given):
            raise LidartagError(f"{key} in the header must be {len(default)} whole number(s)")
        return list(map(int, given))

    sizes, counts = integers("SIZE", [4] * len(names)), integers("COUNT", [1] * len(names))
    kinds = words.get("TYPE", ["F"] * len(names))
    types = [f"{kind.lower()}{size}" for kind, size in zip(kinds, sizes, strict=False)]
    if len(kinds) != len(names) or not set(types) <= set(_TYPES):
        raise LidartagError("TYPE and SIZE in the header do not give each field a known type")
    # Some writers leave WIDTH at 0, and the oldest have no POINTS.
    (points,) = integers("POINTS", [integers("WIDTH", [0])[0] * integers("HEIGHT", [1])[0]])
    check_count(points)
    fields = list(zip(names, (np.dtype(f"<{kind}") for kind in types), counts, strict=True))
    return _Header(fields, points, words["DATA"][0].lower())


def _compressed_columns(body: memoryview, header: _Header) -> list[tuple[str, Array]]:
    """The data are packed by LZF, one whole field after another."""
    if not header.points:
        return binary_columns(body, header.fields, 0)
    packed, size = struct.unpack_from("<II", body) if len(body) >= 8 else (0, 0)
    if len(body) < 8 + packed:
        raise LidartagError(f"the file is cut off: {len(body):,} of {8 + packed:,} bytes of points")
    fields = header.fields
    if size != header.points * sum(kind.itemsize * count for _, kind, count in fields):
        fields = [field for field in fields if field[0] != "_"]  # PCL does not store padding.
    expected = header.points * sum(kind.itemsize * count for _, kind, count in fields)
    data = None
    if size == expected and size <= _LZF_BEST_RATIO * packed:
        lzf = require("lzf", "reading a compressed PCD file", "python-neo-lzf")
        with suppress(ValueError):
            data = lzf.decompress(bytes(body[8 : 8 + packed]), size)
    if data is None or len(data) != size:
        raise LidartagError("the compressed points are damaged, or do not match the header")
    columns, offset = [], 0
    for name, kind, count in fields:
        if count:
            columns.append(
                (name, np.frombuffer(data, kind, header.points * count, offset)[::count])
            )
        offset += header.points * count * kind.itemsize
    return columns
