"""Shapes and tags in the map's frame, and the first surface that each ray meets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.sim.shapes import Panel, Room, Shape


@dataclass(frozen=True, eq=False)
class Hits:
    """For each ray (N,): range, cosine of incidence and shape; infinity, 0 and -1 for a miss."""

    ranges: Array
    cosines: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class World:
    """Join worlds with `+`. Rays are origins (3, N) or (3, 1) and unit directions (3, N)."""

    shapes: tuple[Shape, ...] = ()

    def __add__(self, other: World) -> World:
        return World(self.shapes + other.shapes)

    @cached_property
    def tags(self) -> tuple[MappedTag, ...]:
        return tuple(shape.tag for _, shape in self.printed if shape.tag)

    @cached_property
    def printed(self) -> list[tuple[int, Panel]]:
        """The panels that carry a print, with their places in `shapes`."""
        return [(i, s) for i, s in enumerate(self.shapes) if isinstance(s, Panel) and s.print]

    @cached_property
    def scenery(self) -> World:
        """All but the printed panels."""
        printed = dict(self.printed)
        return World(tuple(shape for i, shape in enumerate(self.shapes) if i not in printed))

    @cached_property
    def reflectivities(self) -> Array:
        """By shape; the last, which a miss's -1 selects, is zero."""
        return np.array([*(shape.reflectivity for shape in self.shapes), 0.0])

    def tag_map(self, home: int | None = None) -> TagMap:
        return TagMap(self.tags, home=home)

    def clearance(self, places: ArrayLike, height: float = 0.2) -> float:
        """The least distance from places (2,) or (N, 2) to anything but the floor."""
        flat = np.atleast_2d(np.asarray(places, float))
        points = np.column_stack([flat, np.full(len(flat), height)])
        distances = [
            shape.distance((points - shape.pose.position) @ shape.pose.rotation).min()
            for shape in self.shapes
            if not (isinstance(shape, Panel) and shape.pose.rotation[2, 2] > 0.99)
        ]
        return float(min(distances, default=math.inf))

    def cast(self, origins: Array, directions: Array) -> Hits:
        count = directions.shape[1]
        hits = Hits(np.full(count, np.inf), np.zeros(count), np.full(count, -1))
        with np.errstate(divide="ignore", invalid="ignore"):
            for index, rays, local in self._near(origins, directions, 0.0):
                ranges, cosines = self.shapes[index].hit(*local)
                closer = np.flatnonzero(ranges < hits.ranges[rays])
                rays = rays[closer]
                hits.ranges[rays], hits.cosines[rays] = ranges[closer], cosines[closer]
                hits.shapes[rays] = index
        return hits

    def grazing(self, origins: Array, directions: Array, ranges: Array, angle: float) -> Array:
        """Which rays pass within `angle` of an outline that is not behind their `ranges`."""
        found = np.zeros(directions.shape[1], bool)
        with np.errstate(divide="ignore", invalid="ignore"):
            for index, rays, (starts, ways) in self._near(origins, directions, angle):
                shape = self.shapes[index]
                if isinstance(shape, Room):
                    continue
                gap = np.abs(starts[:, 0]) - shape.half
                grow = angle * math.hypot(*np.maximum(gap, 0))
                near = np.flatnonzero(shape.hit(starts, ways, grow)[0] < ranges[rays] + 1e-3)
                core = shape.hit(pick(starts, near), ways[:, near], -grow)[0]
                found[rays[near[np.isinf(core)]]] = True
        return np.flatnonzero(found)

    def _near(
        self, origins: Array, directions: Array, angle: float
    ) -> Iterator[tuple[int, Array, tuple[Array, Array]]]:
        """For each shape, the rays inside its bounding cone, also in the shape's frame."""
        if not self.shapes or not directions.size:
            return
        centres, radii = self._spheres
        travel = math.hypot(*np.ptp(origins, axis=1))
        offsets = centres - origins[:, 0]
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
        sines = (radii + travel) / distances + 2 * angle
        limits = np.where(sines < 1, np.sqrt(np.abs(1 - sines**2)) - 1e-6, -2).tolist()
        axes, coarse = (offsets / distances[:, None]).astype("f4"), directions.astype("f4")
        for index, shape in enumerate(self.shapes):
            rays = np.flatnonzero(axes[index] @ coarse >= limits[index])
            if len(rays) == directions.shape[1]:
                yield index, rays, shape.local(origins, directions)
            elif len(rays):
                yield index, rays, shape.local(pick(origins, rays), directions.take(rays, axis=1))

    @cached_property
    def _spheres(self) -> tuple[Array, Array]:
        centres = np.array([shape.pose.position for shape in self.shapes])
        return centres, np.array([math.hypot(*shape.half) for shape in self.shapes])


def pick(origins: Array, rays: Array) -> Array:
    """The origins of some rays, where one origin may stand for all."""
    return origins if origins.shape[1] == 1 else origins.take(rays, axis=1)
