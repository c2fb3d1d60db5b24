"""`sensor_msgs/PointCloud2` as NumPy views of the message's own bytes."""

import struct
from functools import lru_cache
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.cloud_fields import check_count, plain_name, scan_from_fields
from lidartag_ros.io.msgs import Stamp
from lidartag_ros.io.wire import Wire

_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
_MAX_FIELDS = 1000

_Fields = tuple[tuple[str, int, int], ...]
"""Each field's name, offset and datatype."""


def scan_from_message(message: Any) -> Scan:
    """From a message of rclpy or of rosbags."""
    fields = tuple((field.name, field.offset, field.datatype) for field in message.fields)
    layout = _layout(fields, message.point_step, bool(message.is_bigendian))
    data = bytes(message.data) if isinstance(message.data, list) else message.data
    shape = message.height, message.width, message.row_step
    return layout.scan(data, *shape, Stamp.of(message.header.stamp), message.header.frame_id)


class CloudDecoder:
    """Reads one topic's serialised messages, and parses their list of fields only as it changes."""

    def __init__(self) -> None:
        self._known: tuple[bytes, tuple[int, bool, str], _Layout] | None = None

    def decode(self, raw: bytes | memoryview, *, ros1: bool = False) -> Scan:
        try:
            wire = Wire(raw, ros1)
            stamp, frame_id = wire.header()
            height, width = wire.uint32(), wire.uint32()
            layout = self._layout(wire)
            row_step, data = wire.uint32(), wire.blob()
        except struct.error:
            raise LidartagError("the PointCloud2 message is cut short") from None
        return layout.scan(data, height, width, row_step, stamp, frame_id)

    def _layout(self, wire: Wire) -> "_Layout":
        start, encoding = wire.position, (wire.position % 4, wire.ros1, wire.order)
        if self._known:
            text, known_encoding, layout = self._known
            if encoding == known_encoding and bytes(wire.raw[start : start + len(text)]) == text:
                wire.position += len(text)
                return layout
        if (count := wire.uint32()) > _MAX_FIELDS:
            raise LidartagError(f"the cloud claims {count:,} fields; the limit is {_MAX_FIELDS}")
        fields = [(wire.text(), wire.uint32(), wire.uint8(), wire.uint32()) for _ in range(count)]
        big_endian, step = bool(wire.uint8()), wire.uint32()
        layout = _layout(tuple(field[:3] for field in fields), step, big_endian)
        self._known = bytes(wire.raw[start : wire.position]), encoding, layout
        return layout


class _Layout:
    """Where the fields that we use lie in a point."""

    def __init__(self, fields: _Fields, step: int, big_endian: bool) -> None:
        self._step = step
        self._names = ", ".join(name for name, _, _ in fields) or "none"
        self._fields: dict[str, tuple[np.dtype[Any], int]] = {}
        for name, offset, datatype in fields:
            if (key := plain_name(name)) is None or key in self._fields:
                continue
            if datatype not in _TYPES:
                raise LidartagError(f"the field {name!r} has the unknown datatype {datatype}")
            dtype = np.dtype((">" if big_endian else "<") + _TYPES[datatype])
            if not 0 <= offset <= step - dtype.itemsize:
                raise LidartagError(f"the field {name!r} lies outside the point_step of {step}")
            self._fields[key] = dtype, offset
        self._axes = [self._fields.pop(axis) for axis in "xyz" if axis in self._fields]

    def scan(
        self, data: Any, height: int, width: int, row_step: int, stamp: float, frame_id: str
    ) -> Scan:
        count, step = height * width, self._step
        check_count(count)
        if not count:
            return Scan(np.empty((0, 3), "f4"), np.empty(0, "f4"), stamp=stamp, frame_id=frame_id)
        if len(self._axes) < 3:
            raise LidartagError(f"the cloud needs the fields x, y and z, but has {self._names}")
        if len(data) < count * step:
            raise LidartagError(
                f"the cloud has {len(data):,} bytes, but {count:,} points need {count * step:,}"
            )
        if height > 1 and row_step > width * step and len(data) >= height * row_step:
            data = np.ndarray((height, width * step), "u1", data, 0, (row_step, 1)).copy()
        fields = {
            name: np.ndarray((count,), dtype, data, offset, (step,))
            for name, (dtype, offset) in self._fields.items()
        }
        return scan_from_fields(self._points(data, count), fields, stamp, frame_id)

    def _points(self, data: Any, count: int) -> Array:
        (dtype, x), y, z = self._axes
        size, step = dtype.itemsize, self._step
        if y == (dtype, x + size) and z == (dtype, x + 2 * size):
            return np.ndarray((count, 3), dtype, data, x, (step, size))
        axes = [np.ndarray((count,), kind, data, offset, (step,)) for kind, offset in self._axes]
        return np.stack(axes, axis=1)


_layout = lru_cache(maxsize=32)(_Layout)
