"""Where the robot has driven, and the shortest way along it."""

from collections.abc import Iterable

import numpy as np

from lidartag_ros.core.arrays import Array

REACH = 0.25
"""Two places this close that a robot has both stood on cannot have a wall between them."""

_SPACING = 0.1
_TOLERANCE = 0.04


def _resampled(trail: Array) -> Array:
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(trail, axis=0), axis=1))])
    stops = np.linspace(0, along[-1], int(along[-1] / _SPACING) + 2)
    return np.column_stack([np.interp(stops, along, axis) for axis in trail.T])


def _simplified(points: Array) -> Array:
    """Douglas and Peucker's method, which keeps both ends."""
    chord = points[-1] - points[0]
    offsets = points - points[0]
    along = np.clip(offsets @ chord / max(chord @ chord, 1e-12), 0, 1)
    misses = np.linalg.norm(offsets - along[:, None] * chord, axis=1)
    worst = misses.argmax()
    if misses[worst] < _TOLERANCE:
        return points[[0, -1]]
    return np.vstack([_simplified(points[: worst + 1])[:-1], _simplified(points[worst:])])


class Roadmap:
    """Trails (N, 2) on the floor, joined wherever they meet."""

    def __init__(self, trails: Iterable[Array]) -> None:
        from scipy.sparse import csr_matrix
        from scipy.spatial import cKDTree

        trails = list(trails)
        points = np.vstack([np.zeros((0, 2)), *trails, *map(_resampled, trails)])
        # One point for each small cell, however often it was driven over.
        self._points = points[np.unique(np.floor(points / 0.05), axis=0, return_index=True)[1]]
        self._tree = cKDTree(self._points)
        first, second = self._tree.query_pairs(REACH, output_type="ndarray").T
        lengths = np.linalg.norm(self._points[first] - self._points[second], axis=1)
        # Long steps cost more, or each saving of a map would cut its corners a little further.
        lengths *= 1 + 2 * (lengths / _SPACING) ** 2
        ends = np.concatenate([first, second]), np.concatenate([second, first])
        self._graph = csr_matrix((np.tile(lengths, 2), ends), (len(self._points),) * 2)

    def covers(self, place: Array) -> bool:
        return bool(len(self._points)) and self._tree.query(place)[0] <= REACH

    def route(self, start: Array, end: Array) -> Array | None:
        """The corners (N, 2) of the shortest way, both ends included; None if there is none."""
        from scipy.sparse.csgraph import dijkstra

        gaps, (source, node) = self._tree.query([start, end])
        if gaps.max() > REACH:
            return None
        # Most ways are nearly straight, and a bounded search is much the quicker.
        for limit in 6 * np.linalg.norm(end - start) + 3, np.inf:
            lengths, before = dijkstra(
                self._graph, indices=source, return_predecessors=True, limit=limit
            )
            if np.isfinite(lengths[node]):
                break
        else:
            return None
        nodes = [node]
        while nodes[-1] != source:
            nodes.append(before[nodes[-1]])
        return _simplified(np.vstack([start, self._points[nodes[::-1]], end]))
