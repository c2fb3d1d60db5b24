"""A scan made ready for searching."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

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
    """x, y, z and intensity (N, 4), as float32."""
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

    def regrouped(self, ring: Array, rings: Rings | None) -> Cloud:
        """The points ring by ring, under new ring numbers."""
        points, ring, order, _ = _cloud.pack(self.points[:, :3], self.points[:, 3], ring)
        return Cloud(points, ring, self.source.take(order), rings)

    def thinned(self, limit: int) -> Cloud:
        """At most `limit` points, taken evenly."""
        if len(self) <= limit:
            return self
        return self.select((np.arange(limit) * (len(self) / limit)).astype(np.intp))


def prepare(scan: Scan, result: Result) -> Cloud | None:
    """Pack the valid returns ring by ring, or note why no tag can be seen."""
    if scan.intensity is None:
        if scan.valid().any():
            raise LidartagError("the cloud has no intensity field, so no printed pattern shows")
        scan = Scan(scan.points, np.zeros(len(scan)))
    # A sensor without rings may still have the field, all zero.
    numbered = scan.ring is not None and any(scan.ring[:: len(scan) // 32 | 1].tolist())
    points, ring, source, result.points = _cloud.pack(
        _cast(scan.points, np.float32),
        _cast(scan.intensity, np.float32),
        _cast(scan.ring, np.uint16) if numbered else None,
    )
    if not len(points):
        result.rejections.append(Rejection("input", "the cloud has no valid returns"))
        return None
    intensity = points[:, 3]
    sample = intensity[:: len(points) // 64 | 1].tolist()
    if min(sample) == max(sample) and not np.ptp(intensity):
        reason = f"the intensity is constant ({sample[0]:g}), so no printed pattern shows"
        result.rejections.append(Rejection("input", reason))
        return None
    if min(sample) < 0:  # Some scanners give reflectance in decibels.
        intensity -= intensity.min()
    found, rings = find_rings(points, ring if numbered else None) or (None, None)
    if found is None and numbered:
        ring.fill(0)
    cloud = Cloud(points, ring, source, rings)
    if found is not None and found is not ring:
        cloud = cloud.regrouped(found, rings)
    result.lap("rings")
    return cloud


def _cast(values: Any, dtype: type) -> Array:
    if values.dtype == dtype:
        return np.asarray(values)
    with np.errstate(all="ignore"):
        return np.asarray(values, dtype)
