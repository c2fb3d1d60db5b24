"""One LiDAR scan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError

MAX_POINTS = 100_000_000


@dataclass(frozen=True, eq=False)
class Scan:
    """Points (N, 3) in the sensor's frame, in any order, with optional fields (N,).

    The arrays may be read-only, strided and unaligned views of a message, of any numeric type.
    NaN, infinite and zero points stand for missing returns and need not be removed.
    `time` is the sensor's own field: `(time - time_zero) * time_unit` is seconds after `stamp`.
    """

    points: Array
    intensity: Array | None = None
    ring: Array | None = None
    time: Array | None = None
    stamp: float = 0.0
    frame_id: str = ""
    time_unit: float = 1.0
    time_zero: float = 0.0

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or self.points.shape[1] != 3:
            raise LidartagError(f"points must have the shape (N, 3), not {self.points.shape}")
        if len(self) > MAX_POINTS:
            raise LidartagError(f"the cloud has {len(self):,} points; the limit is {MAX_POINTS:,}")
        for name in "intensity", "ring", "time":
            values = getattr(self, name)
            if values is not None and values.shape != (len(self),):
                raise LidartagError(f"{len(self)} points, but {name} has the shape {values.shape}")

    def __len__(self) -> int:
        return len(self.points)

    def seconds(self) -> Array | None:
        """Each point's time after the stamp."""
        if self.time is None:
            return None
        return (self.time.astype(np.float64) - self.time_zero) * self.time_unit

    def valid(self) -> Array:
        """A mask of the real returns."""
        return np.asarray(np.isfinite(self.points).all(axis=1) & self.points.any(axis=1))

    def select(self, which: Array) -> Scan:
        """The points given by a mask or by indices."""
        fields = {name: getattr(self, name) for name in ("points", "intensity", "ring", "time")}
        kept = {name: values[which] for name, values in fields.items() if values is not None}
        return replace(self, **kept)
