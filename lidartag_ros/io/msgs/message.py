"""A message as plain data, and its header."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

from lidartag_ros.core.errors import LidartagError

Fields = dict[str, Any]
_GIGA = 1_000_000_000


class Message(NamedTuple):
    """A type such as `std_msgs/msg/String`, and nested fields. Those left out take defaults."""

    type: str
    fields: Fields


class Stamp(float):
    """Seconds that remember their nanoseconds.

    A float is 0.2 µs coarse at today's date, and consumers pair messages by exact stamps.
    """

    nanoseconds: int

    @classmethod
    def of(cls, time: Any) -> Stamp:
        """From a `builtin_interfaces/Time`."""
        stamp = cls(time.sec + time.nanosec / _GIGA)
        stamp.nanoseconds = int(time.sec) * _GIGA + int(time.nanosec)
        return stamp


def header(stamp: float, frame: str) -> Fields:
    if not -(2**31) <= stamp < 2**31:
        raise LidartagError(f"the time {stamp:g} s does not fit a ROS stamp")
    if isinstance(stamp, Stamp):
        nanoseconds = stamp.nanoseconds
    else:
        whole = math.floor(stamp)
        nanoseconds = whole * _GIGA + round((stamp - whole) * _GIGA)
    sec, nanosec = divmod(nanoseconds, _GIGA)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def definitions() -> dict[str, str]:
    """The `.msg` text of each type that we use from outside ROS's common interfaces."""
    return {
        f"{file.parents[1].name}/msg/{file.stem}": file.read_text()
        for file in sorted(Path(__file__).with_name("definitions").glob("*/msg/*.msg"))
    }
