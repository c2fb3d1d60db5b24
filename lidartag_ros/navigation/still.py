"""The mean corners of cameras that stand still.

With no odometry to say that the robot stands, the mean loses nothing, whereas a filter stays bound
to the poses at which it linearised its first, noisy frames.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.core.arrays import Array

_FEWEST_FRAMES, _MOST_FRAMES = 15, 150
_MOVED = 35.0
"""The χ² of eight coordinates that noise exceeds once in 40,000 frames."""


@dataclass(frozen=True, eq=False)
class _Mean:
    marker: Marker
    last: Array
    drift: Array | float = 0.0
    """How far the recent corners are from the mean, which shows a slow motion early."""
    count: int = 1
    scatter: float = 0.0
    """The variance of a corner, by how it jumps from frame to frame apart from the others."""

    def add(self, marker: Marker, noise: float) -> "_Mean | None":
        """None if the marker has moved."""
        miss, count = marker.corners - self.marker.corners, min(self.count + 1, _MOST_FRAMES)
        drift = 0.75 * self.drift + 0.25 * miss
        squares = max(np.square(miss).sum(), 7 * np.square(drift).sum())  # Alike for pure noise.
        if squares > _MOVED * max(noise * marker.sigma**2, self.scatter) * (1 + 4 / count):
            return None
        jump = float((marker.corners - self.last).var(axis=0, ddof=1).mean()) / 2
        scatter = self.scatter + (jump - self.scatter) / (count - 1)
        corners, sigma = self.marker.corners + miss / count, marker.sigma / math.sqrt(count)
        mean = replace(marker, corners=corners, sigma=sigma)
        return _Mean(mean, marker.corners, drift, count, scatter)


class Stillness:
    def __init__(self) -> None:
        self._means: dict[tuple[str, str], tuple[View, _Mean]] = {}
        self._has_moved = False

    def add(self, views: Sequence[View], noise: float) -> list[View]:
        """A view for each mean marker, or none while moving. `noise` is as in `Sighting`."""
        seen = {(view.frame_id, m.name): (view, m) for view in views for m in view.markers}
        counts = []
        for key, (view, marker) in seen.items():
            earlier = self._means.get(key)
            mean = earlier[1].add(marker, noise) if earlier else _Mean(marker, marker.corners)
            if mean is None:
                self._means.clear()
                self._has_moved = True
                return []
            self._means[key] = view, mean
            counts.append(mean.count)
        for key, (view, _) in list(self._means.items()):
            if view.stamp < views[0].stamp - 1:
                del self._means[key]
        if max(counts) < (_FEWEST_FRAMES if self._has_moved else 2):
            return []
        return [replace(view, markers=[mean.marker]) for view, mean in self._means.values()]
