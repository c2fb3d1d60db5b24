"""Which ring each point is on, from the data alone. Point order is never trusted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.lidar import _rings

UP = np.array([0.0, 0.0, 1.0])
_HISTOGRAM_SAMPLES = 12_000
_MAX_BANDS = 1000
_NEARBY_BINS = 65


@dataclass(frozen=True, eq=False)
class Rings:
    """Cones about the sensor's spin axis."""

    axis: Array
    sines: Array
    """Each ring's sine of elevation; NaN for an unused number."""

    @cached_property
    def spacing(self) -> float:
        """The angle between rings where they lie densest."""
        gaps = np.diff(np.arcsin(np.sort(self.sines[np.abs(self.sines) <= 1])))
        return float(np.sort(gaps)[len(gaps) // 4]) if len(gaps) else math.pi


def find_rings(points: Array, field: Array | None) -> tuple[Array, Rings] | None:
    """Each point's ring and the rings' layout, or None for a sensor that has none.

    The cloud's own field counts where it agrees with the elevations about some axis.
    """
    if field is not None:
        axis, sines, unexplained = _rings.fit_cones(points, field)
        if unexplained < 0.05 and sum(map(math.isfinite, sines.tolist())) > 2:
            return field, Rings(axis, sines)
    counts = _rings.elevation_histogram(points, UP, _HISTOGRAM_SAMPLES)
    if not _is_striped(counts):
        return None
    table = _rings.split_at_valleys(counts)
    if table[-1] < 3:
        return None
    sines = np.bincount(table, counts * _bin_sines(counts)) / np.bincount(table, counts)
    return _rings.label(points, UP, table), Rings(UP, sines)


def cut_into_bands(points: Array) -> tuple[Array, Rings]:
    """Stand-ins for rings in a scattered cloud: bands about as tall as the rays are apart."""
    counts = _rings.elevation_histogram(points, UP, _HISTOGRAM_SAMPLES)
    sample = points[:: len(points) // 2000 + 1]
    sectors = np.unique(np.floor(np.arctan2(sample[:, 1], sample[:, 0]) / 0.05))
    solid_angle = 0.05 * len(sectors) * len(_occupied(counts)) * 2 / len(counts)
    height = max(1.5 * math.sqrt(solid_angle / len(points)), 2 / _MAX_BANDS)
    table = ((_bin_sines(counts) + 1) / height).astype(np.uint16)
    sines = (np.arange(table[-1] + 1) + 0.5) * height - 1
    return _rings.label(points, UP, table), Rings(UP, sines)


def _bin_sines(counts: Array) -> Array:
    return (np.arange(len(counts)) + 0.5) * (2 / len(counts)) - 1


def _occupied(counts: Array) -> Array:
    """The bins from the first to the last percentile."""
    running = np.cumsum(counts)
    first, last = np.searchsorted(running, (0.01 * running[-1], 0.99 * running[-1]))
    return counts[first : last + 1]


def _is_striped(counts: Array) -> bool:
    """Whether nearby bins differ far more than by chance, and most are nearly empty."""
    difference, used = (counts[2:] - counts[:-2]).astype(float), _occupied(counts)
    if difference @ difference < 5 * 2 * counts.sum():
        return False
    if (median := np.median(used)) >= 0.66 * used.mean():
        return False
    # A Livox's rays may crowd a part of its view, but leave no gaps there.
    around = np.convolve(used, np.ones(_NEARBY_BINS) / _NEARBY_BINS)[_NEARBY_BINS // 2 :]
    return bool(not median or np.median(used / (around[: len(used)] + 1e-9)) < 0.8)
