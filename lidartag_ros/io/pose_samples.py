"""A table of true and measured camera poses before one tag."""

import math
import re

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.table import Table, read_table
from lidartag_ros.io.text import FilePath, naming
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.learning import Samples

_KINDS = {"true": ("true", "truth", "gt"), "measured": ("measured", "meas")}
_AXES = {"x": ("x",), "y": ("y",), "yaw": ("yaw", "theta", "heading")}
_LENGTHS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
_ANGLES = {"rad": 1.0, "radians": 1.0} | dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)


def read_samples(path: FilePath, size: float | None = None) -> Samples:
    """Read `true_x, true_y, true_yaw, measured_x, measured_y, measured_yaw`.

    The origin is the tag, and x runs along its normal. Units are metres and radians unless a name
    says otherwise, as in `true_x (cm)`. Without yaws the camera is taken to point at the tag.
    """
    table = read_table(path)
    with naming(path):
        columns = {
            f"{kind}_{axis}": _column(table, kind, axis) for kind in _KINDS for axis in _AXES
        }
        found = {name: column for name, column in columns.items() if column is not None}
        missing = [name for name in columns if name not in found]
        if missing not in ([], ["true_yaw", "measured_yaw"]):
            has = f"the columns are {', '.join(table.names)}" if table.names else "it has no header"
            raise LidartagError(f"the table needs {', '.join(missing)}; {has}")
        for name, column in found.items():
            _check(name, column, table.lines)
    return Samples(_viewpoints(found, "true"), _viewpoints(found, "measured"), size)


def _column(table: Table, kind: str, axis: str) -> Array | None:
    units = _ANGLES if axis == "yaw" else _LENGTHS
    pairs = [(first, second) for first in _KINDS[kind] for second in _AXES[axis]]
    spellings = "|".join(f"{first}{second}|{second}{first}" for first, second in pairs)
    for index, name in enumerate(table.names):
        match = re.fullmatch(f"(?:{spellings})(.*)", re.sub(r"[^a-z°]", "", name))
        if match and (not match[1] or match[1] in units):
            return table.values[:, index] * units.get(match[1], 1.0)
    return None


def _check(name: str, column: Array, lines: Array) -> None:
    faults = [(~np.isfinite(column), "has no number")]
    if name == "true_x":
        faults.append((column <= 0, "is not before the tag: x runs along its normal, y along it"))
    if name.endswith("yaw"):
        faults.append((abs(column) > 7, f"is not in radians: name the column `{name} (deg)`"))
    for rows, words in faults:
        if rows.any():
            raise LidartagError(f"line {lines[rows][0]}: {name} {words}")


def _viewpoints(columns: dict[str, Array], kind: str) -> Array:
    x, y = columns[f"{kind}_x"], columns[f"{kind}_y"]
    yaw = columns.get(f"{kind}_yaw", np.arctan2(-y, -x))
    return viewpoint.from_planar(np.column_stack([x, y, yaw]))
