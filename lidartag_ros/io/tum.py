"""Trajectories in the TUM format: `stamp x y z qx qy qz qw`, one pose a line."""

from collections.abc import Iterable

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.atomic import atomic_path
from lidartag_ros.io.table import read_table
from lidartag_ros.io.text import FilePath, naming


def read_tum(path: FilePath) -> list[tuple[float, Pose]]:
    table = read_table(path)
    with naming(path):
        if (columns := table.values.shape[1]) != 8:
            raise LidartagError(f"a line needs `stamp x y z qx qy qz qw`, not {columns} values")
        rows = table.values
        named = [table.column(name) for name in ("qx", "qy", "qz", "qw")]
        if all(column is not None for column in named):  # A header may put w first.
            rows = np.column_stack([rows[:, :4], *named])  # type: ignore[list-item]
        bad = ~np.isfinite(rows).all(axis=1) | (np.abs(rows[:, 4:]).max(axis=1) < 1e-6)
        if bad.any():
            raise LidartagError(f"line {table.lines[bad.argmax()]} is not a stamp and a pose")
        return [(float(row[0]), Pose.from_quaternion(row[1:4], row[4:])) for row in rows]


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
