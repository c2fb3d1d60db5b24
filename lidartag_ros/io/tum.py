"""Trajectories in the TUM format: `stamp x y z qx qy qz qw`, one pose a line."""

from collections.abc import Iterable

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.atomic import atomic_path
from lidartag_ros.io.table import Table, read_table
from lidartag_ros.io.text import FilePath, naming

_NAMES = (
    ("stamp", "timestamp", "time", "t"),
    *((axis, f"t{axis}", f"p{axis}", f"p_RS_R_{axis}") for axis in "xyz"),
    *((f"q{axis}", f"q_RS_{axis}") for axis in "xyzw"),
)
"""With TUM's and EuRoC's spellings."""


def read_tum(path: FilePath) -> list[tuple[float, Pose]]:
    table = read_table(path)
    with naming(path):
        rows = _in_order(table)
        bad = ~np.isfinite(rows).all(axis=1) | (np.abs(rows[:, 4:]).max(axis=1) < 1e-6)
        if bad.any():
            raise LidartagError(f"line {table.lines[bad.argmax()]} is not a stamp and a pose")
        return [(_seconds(row[0]), Pose.from_quaternion(row[1:4], row[4:])) for row in rows]


def write_tum(path: FilePath, poses: Iterable[tuple[float, Pose]]) -> int:
    """Returns how many poses were written."""
    count = 0
    with atomic_path(path) as temporary, temporary.open("w") as file:
        for stamp, pose in poses:
            position = (f"{value:.6f}" for value in pose.position)
            orientation = (f"{value:.9f}" for value in pose.quaternion)
            print(f"{stamp:.9f}", *position, *orientation, file=file)
            count += 1
    return count


def _in_order(table: Table) -> Array:
    """A header may put w first, or name more columns."""
    places = [table.index(*aliases) for aliases in _NAMES]
    if (width := table.values.shape[1]) != 8 and None in places:
        raise LidartagError(f"a line needs `stamp x y z qx qy qz qw`, not {width} values")
    unnamed = (column for at, column in enumerate(table.values.T) if at not in places)
    named = (table.column(*aliases) for aliases in _NAMES)
    return np.column_stack([next(unnamed) if column is None else column for column in named])


def _seconds(stamp: float) -> float:
    """Only milliseconds, microseconds or nanoseconds since 1970 are this large."""
    while stamp > 1e11:
        stamp /= 1000
    return float(stamp)
