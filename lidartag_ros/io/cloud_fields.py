"""Which of a cloud's fields is the intensity, the ring and the time, whatever wrote it."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import MAX_POINTS, Scan

# In order of preference: Ouster's reflectivity is its intensity without the fall with range.
_INTENSITIES = (
    "reflectivity",
    "intensity",
    "reflectance",
    "remission",
    "signal",
    "intensities",
    "i",
)
_RINGS = ("ring", "channel", "laserid", "laser", "beam")  # Livox's `line` is not a ring.
_TIMES = ("time", "t", "timestamp", "offsettime", "timeoffset", "gpstime")
_USED = frozenset(("x", "y", "z", *_INTENSITIES, *_RINGS, *_TIMES))
_SAMPLES = 13
_LONGEST_SCAN = 20.0


@lru_cache(maxsize=256)
def plain_name(name: str) -> str | None:
    """A field's name without case, units and viewers' prefixes; None if we have no use for it."""
    name = re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.lower())
    name = re.sub(r"^(scalar|points?|pos(ition)?)", "", name)
    return name if name in _USED else None


def check_count(points: int) -> None:
    if not 0 <= points <= MAX_POINTS:
        raise LidartagError(f"the header claims {points:,} points; the limit is {MAX_POINTS:,}")


def scan_from_columns(columns: Iterable[tuple[str, Array]]) -> Scan:
    """From a file's named columns. Its stamp is that of its first point, if the times tell."""
    columns = list(columns)
    fields = {key: values for name, values in reversed(columns) if (key := plain_name(name))}
    if not {"x", "y", "z"} <= fields.keys():
        names = ", ".join(name for name, _ in columns)
        raise LidartagError(f"the cloud needs the fields x, y and z, but has {names or 'none'}")
    points = _side_by_side([fields.pop(axis) for axis in "xyz"])
    return scan_from_fields(points, fields, None, "")


def _side_by_side(axes: list[Array]) -> Array:
    """A view, where each row holds x, y and z in turn. A copy takes longer than the reading."""
    x = axes[0]
    if x.ndim == 1 and x.base is not None:
        view = np.lib.stride_tricks.as_strided(x, (len(x), 3), (x.strides[0], x.itemsize))
        if all(
            axis.base is x.base and axis.__array_interface__ == column.__array_interface__
            for axis, column in zip(axes[1:], view.T[1:], strict=True)
        ):
            return view
    return np.stack(axes, axis=1)


def scan_from_fields(
    points: Array, fields: Mapping[str, Array], stamp: float | None, frame_id: str
) -> Scan:
    """`fields` go by their plain names. Nothing is copied, unless its bytes must be swapped."""
    ring = next((fields[name] for name in _RINGS if name in fields), None)
    time, unit, zero = None, 1.0, 0.0
    if name := next((name for name in _TIMES if name in fields), None):
        time = _native(fields[name])
        unit, zero = _time_scale(name, time, stamp)
    return Scan(
        _native(points),
        _intensity(fields),
        None if ring is None else _native(ring),
        time,
        zero * unit if stamp is None else stamp,
        frame_id,
        unit,
        zero,
    )


def _native(values: Array) -> Array:
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _sample(values: Array) -> list[float]:
    """A few values from all over; this runs for every scan, so it cannot read them all."""
    return values[:: len(values) // _SAMPLES | 1].tolist() + values[-1:].tolist()


def _intensity(fields: Mapping[str, Array]) -> Array | None:
    """The preferred field, unless the driver left that one blank."""
    offered = [fields[name] for name in _INTENSITIES if name in fields]
    for values in offered[:-1]:
        if len(set(_sample(values))) > 1 or (len(values) and values.min() < values.max()):
            return _native(values)
    return _native(offered[-1]) if offered else None


def _time_scale(name: str, time: Array, stamp: float | None) -> tuple[float, float]:
    """The field's unit in seconds, and its value at the stamp."""
    if time.itemsize == 4 and time.dtype.kind != "f":
        return 1e-9, 0.0
    if time.itemsize == 4 and len(time) and 0 < abs(time.item(0)) + abs(time.item(-1)) < 0.3:
        return 1.0, 0.0  # Velodyne's, known without the cost of a sample.
    sample = [value for value in _sample(time) if value and math.isfinite(value)]
    if len(sample) < 2 and time.itemsize == 8:  # Most of the rays may have come back empty.
        sample = _sample(time[np.isfinite(time) & (time != 0)])
    if not sample:
        return 1.0, 0.0
    first, last = min(sample), max(sample)
    unit = _unit(time, last - first, last)
    reach = (last - first) * unit + 1.0
    relative = abs(first) * unit < reach
    on_clock = stamp is not None and abs(first * unit - stamp) < reach
    # Just after a simulation starts both readings fit, and the field's name must decide.
    if stamp is not None and on_clock and (name == "timestamp" or not relative):
        return unit, stamp / unit
    # On a clock other than the header's, the scan is taken to start at its stamp.
    return unit, 0.0 if relative else float(first)


def _unit(time: Array, span: float, last: float) -> float:
    if last > 1e17 or (time.dtype.kind != "f" and last < 1e14 and time.itemsize == 8):
        return 1e-9
    if span < _LONGEST_SCAN and last < 1e11:
        return 1.0
    if span < 2e3 and last < 1e14:
        return 1e-3
    return 1e-6 if span < 5e5 else 1e-9
