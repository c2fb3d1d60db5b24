"""A scan made ready for searching."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.lidar import _cloud
from lidartag_ros.lidar.rings import Rings, find_rings


@dataclass(frozen=True, eq=False)
class Cloud:
    """Valid returns only."""

    points: Array
    """x, y, z and an intensity that is never negative (N, 4), as float32."""
    ring: Array
    """All zero where the sensor has no rings."""
    source: Array
    """Each point's index in the scan."""
    rings: Rings | None
    georeferenced: bool = False
    """If so, the origin is a place of our choosing and no sensor stood there."""

    def __len__(self) -> int:
        return len(self.points)

    def select(self, indices: Array) -> Cloud:
        points = self.points.take(indices, axis=0)
        return Cloud(points, self.ring.take(indices), self.source.take(indices), self.rings)

    def thinned(self, limit: int) -> Cloud:
        """At most `limit` points, taken evenly."""
        if len(self) <= limit:
            return self
        return self.select((np.arange(limit) * (len(self) / limit)).astype(np.intp))


def prepare(scan: Scan, result: Result) -> Cloud | None:
    """Pack the valid returns and find their rings, or note why no tag can be seen."""
    if scan.intensity is None:
        if scan.valid().any():
            raise LidartagError("the cloud has no intensity field, so no printed pattern shows")
        scan = Scan(scan.points, np.zeros(len(scan)))
    with np.errstate(all="ignore"):
        points, ring, source, result.points, low, high = _cloud.pack(
            np.asarray(scan.points, np.float32),
            np.asarray(scan.intensity, np.float32),
            None if scan.ring is None else np.asarray(scan.ring, np.uint16),
        )
    if not len(points):
        result.rejections.append(Rejection("input", "the cloud has no valid returns"))
        return None
    if low == high:
        reason = f"the intensity is constant ({low:g}), so no printed pattern shows"
        result.rejections.append(Rejection("input", reason))
        return None
    if low < 0:  # Some scanners give reflectance in decibels.
        points[:, 3] -= low
    found = find_rings(points, None if scan.ring is None else ring)
    ring, rings = found or (np.zeros_like(ring), None)
    result.lap("rings")
    return Cloud(points, ring, source, rings)
