"""Where a marker's edges lie, and which pixels show them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import family

SQUARE = np.array([[-1.0, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]])
"""A marker's corners in the homogeneous coordinates of its pattern, where y points down."""
_PIXELS_AN_EDGE = 24
_ARCS = 16
_BANDS_A_RADIUS = 8


@dataclass(frozen=True, eq=False)
class Pattern:
    """Cells or radii as the kernel takes them, and their boundaries cut into N short edges."""

    design: Array
    cells_a_unit: float
    middles: Array
    """(N, 3)."""
    sides: Array
    """(N, 2, 2): the two sides of a cell at each edge."""
    normals: Array
    """(N,): which of those sides crosses the edge."""

    @property
    def is_round(self) -> bool:
        return len(self.design) == 1

    def pixels_near_edges(
        self, shape: tuple[int, ...], camera: CameraModel, ray_from_tag: Array, reach: float
    ) -> tuple[Array, Array]:
        """Whole pixels (M, 2) within `reach` of an edge, and the cells (M, 2) that each spans."""
        centres, by_ray = camera.project_with_jacobian(self.middles @ ray_from_tag.T)
        sides = self.sides @ (by_ray @ ray_from_tag[:, :2]).transpose(0, 2, 1)
        area = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0])
        spans = np.linalg.norm(sides, axis=2)[:, ::-1] / np.maximum(area, 1e-9)[:, None]
        each, normals = np.arange(len(sides)), self.normals
        across = sides[each, normals] * np.minimum(reach * spans[each, normals], 0.5)[:, None]
        strips = np.stack([across, sides[each, 1 - normals] / 2], axis=1)
        pixels = np.rint(centres[:, None] + _scatter(len(sides)) @ strips).reshape(-1, 2)
        x, y = pixels.T
        inside = np.flatnonzero((x >= 0) & (y >= 0) & (x < shape[1]) & (y < shape[0]))
        kept = inside[np.unique(y[inside] * shape[1] + x[inside], return_index=True)[1]]
        return pixels[kept], np.ascontiguousarray(spans[kept // _PIXELS_AN_EDGE])


@lru_cache(maxsize=1024)
def pattern_of(name: str, tag_id: int) -> Pattern:
    kind = family(name)
    if kind.is_square:
        return _cells(kind.pattern(tag_id, margin=2).astype(float))
    return _rings(kind.ring_radii(tag_id))


def _cells(design: Array) -> Pattern:
    upright = np.argwhere(np.diff(design, axis=1))[:, ::-1] + (1, 0.5)
    level = np.argwhere(np.diff(design, axis=0))[:, ::-1] + (0.5, 1)
    cells_a_unit = (len(design) - 4) / 2
    middles = (np.vstack([upright, level]) - len(design) / 2) / cells_a_unit
    sides = np.tile(np.eye(2) / cells_a_unit, (len(middles), 1, 1))
    normals = np.repeat([0, 1], [len(upright), len(level)])
    return Pattern(design, cells_a_unit, _homogeneous(middles), sides, normals)


def _rings(radii: Array) -> Pattern:
    outward = np.tile(circle(_ARCS)[:, :2], (len(radii), 1))
    middles = outward * np.repeat(radii, _ARCS)[:, None]
    arcs = middles[:, ::-1] * (-1, 1) * math.tau / _ARCS
    sides = np.stack([outward / _BANDS_A_RADIUS, arcs], axis=1)
    design = radii[None] * _BANDS_A_RADIUS
    return Pattern(design, _BANDS_A_RADIUS, _homogeneous(middles), sides, np.zeros(len(sides), int))


def circle(count: int) -> Array:
    """Homogeneous points (count, 3) round the unit circle."""
    angles = np.arange(count) * math.tau / count
    return np.column_stack([np.cos(angles), np.sin(angles), np.ones(count)])


def _homogeneous(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


@lru_cache(maxsize=64)
def _scatter(edges: int) -> Array:
    """Evenly spread places (edges, pixels, 2), across and along each edge, from -1 to 1."""
    index = np.arange(edges * _PIXELS_AN_EDGE).reshape(edges, -1)
    across = index * (math.sqrt(5) - 1) / 2 % 1
    return 2 * np.stack([across, (index % _PIXELS_AN_EDGE + 0.5) / _PIXELS_AN_EDGE], axis=-1) - 1
