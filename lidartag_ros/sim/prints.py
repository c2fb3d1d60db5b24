"""What is printed on a panel, as seen through a beam or a pixel of finite width."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lidartag_ros.core.arrays import Array

Profile = Callable[[Array, Array, Array], Array]


def gaussian(past: Array, first: Array, second: Array) -> Array:
    """The share of a Gaussian beam that lies beyond an edge, given its two projected sigmas."""
    x = past / np.hypot(first, second)
    return 0.5 + 0.5 * np.tanh(0.7978846 * x * (1 + 0.044715 * x * x))  # Within 2e-4 of the CDF.


def square(past: Array, first: Array, second: Array) -> Array:
    """The exact area of a square pixel beyond an edge, given its two projected sides."""
    long = np.maximum(np.abs(first), np.abs(second))
    short = np.maximum(np.minimum(np.abs(first), np.abs(second)), 1e-4 * long)
    depth = np.maximum((long + short) / 2 - np.abs(past), 0)
    corner = np.minimum(depth, short)
    cut = (corner * corner / (2 * short) + depth - corner) / long
    return 0.5 + np.copysign(0.5 - cut, past)


@dataclass(frozen=True, eq=False)
class Footprints:
    """Spots on a panel: centres (2, N), and two axes (2, N) that span each, all in metres."""

    centres: Array
    first: Array
    second: Array
    profile: Profile

    def beyond(self, axis: int, edges: Array | float) -> Array:
        """Each spot's share past edges across x (axis 0) or y (axis 1)."""
        return self.profile(self.centres[axis] - edges, self.first[axis], self.second[axis])


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid of reflectivities, top row first, centred on the panel; its rim goes on for ever."""

    values: Array
    cell: float

    def sample(self, spots: Footprints) -> Array:
        reach = 2 * max(np.abs(spots.first).max(initial=0), np.abs(spots.second).max(initial=0))
        if reach * (2 if spots.profile is gaussian else 0.5) < self.cell / 2:
            return self._by_nearest_edges(spots)
        across, up = (self._shares(spots, axis) for axis in (0, 1))
        return np.asarray(((self._by_xy.T @ across) * up).sum(axis=0))

    @cached_property
    def _by_xy(self) -> Array:
        return np.ascontiguousarray(self.values[::-1].T)

    def _shares(self, spots: Footprints, axis: int) -> Array:
        count = self._by_xy.shape[axis]
        edges = (np.arange(1, count) - count / 2) * self.cell
        return -np.diff(spots.beyond(axis, edges[:, None]), axis=0, prepend=1, append=0)

    def _by_nearest_edges(self, spots: Footprints) -> Array:
        """The same for spots smaller than a cell, which touch four cells at most."""
        (x, right), (y, up) = (self._nearest_edge(spots, axis) for axis in (0, 1))
        values = self._by_xy
        low = values[x - 1, y - 1] * (1 - right) + values[x, y - 1] * right
        high = values[x - 1, y] * (1 - right) + values[x, y] * right
        return np.asarray(low + (high - low) * up)

    def _nearest_edge(self, spots: Footprints, axis: int) -> tuple[Array, Array]:
        count = self._by_xy.shape[axis]
        edge = np.clip(np.rint(spots.centres[axis] / self.cell + count / 2), 1, count - 1)
        return edge.astype(np.intp), spots.beyond(axis, (edge - count / 2) * self.cell)


@dataclass(frozen=True, eq=False)
class Rings:
    """Black rings on white. The radii, in metres, go inwards from the outer black edge."""

    radii: tuple[float, ...]
    black: float
    white: float

    def sample(self, spots: Footprints) -> Array:
        centres = spots.centres + 1e-12
        radius = np.hypot(*centres)
        first, second = ((axis * centres).sum(0) / radius for axis in (spots.first, spots.second))
        inside = spots.profile(np.array(self.radii)[:, None] - radius, first, second)
        ink = inside[::2].sum(axis=0) - inside[1::2].sum(axis=0)
        return np.asarray(self.white + (self.black - self.white) * ink)
