"""Solids that rays can hit. Rays come as origins (3, N) or (3, 1) and unit directions (3, N)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.sim.prints import Cells, Rings

PAPER = 1e-6  # Enough for a sheet to cover the wall that it lies on.


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    """`pose` is `map_from_shape`, and `half` holds the half edges of the box round it."""

    pose: Pose
    half: Array
    reflectivity: float

    def local(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """Rays in the shape's own frame."""
        turn = self.pose.rotation.T
        return turn @ (origins - self.pose.position[:, None]), turn @ directions

    @abstractmethod
    def hit(self, origins: Array, directions: Array, grow: float = 0.0) -> tuple[Array, Array]:
        """Ranges (infinite for a miss) and cosines of incidence of local rays.

        `grow` moves the outline outwards by that many metres.
        """

    def distance(self, points: Array) -> Array:
        """From local points (N, 3) to the surface."""
        return np.asarray(np.linalg.norm(np.maximum(np.abs(points) - self.half, 0), axis=1))


@dataclass(frozen=True, eq=False)
class Panel(Shape):
    """A thin rectangle in its x-y plane, with its print, if any, towards +z."""

    print: Cells | Rings | None = None
    tag: MappedTag | None = None

    def hit(self, origins: Array, directions: Array, grow: float = 0.0) -> tuple[Array, Array]:
        ranges = ((PAPER if self.print else 0) - origins[2]) / directions[2]
        inside = ranges > 0
        for axis in 0, 1:
            inside &= np.abs(origins[axis] + ranges * directions[axis]) <= self.half[axis] + grow
        return np.where(inside, ranges, np.inf), np.abs(directions[2])


class Box(Shape):
    def hit(self, origins: Array, directions: Array, grow: float = 0.0) -> tuple[Array, Array]:
        middle, span = -origins / directions, (self.half[:, None] + grow) / np.abs(directions)
        entries = middle - span
        ranges = entries.max(axis=0)
        inside = (ranges > 0) & (ranges <= (middle + span).min(axis=0))
        return np.where(inside, ranges, np.inf), _along(directions, entries == ranges)


class Room(Shape):
    """A box seen from within."""

    def hit(self, origins: Array, directions: Array, grow: float = 0.0) -> tuple[Array, Array]:
        exits = (np.copysign(self.half[:, None], directions) - origins) / directions
        ranges = exits.min(axis=0)
        return np.where(ranges > 0, ranges, np.inf), _along(directions, exits == ranges)

    def distance(self, points: Array) -> Array:
        """To the nearest wall; negative outside."""
        return np.asarray((self.half - np.abs(points))[:, :2].min(axis=1))


class Cylinder(Shape):
    """Elliptic, along its z axis, with flat ends."""

    def hit(self, origins: Array, directions: Array, grow: float = 0.0) -> tuple[Array, Array]:
        half = np.maximum(self.half + grow, 1e-9)[:, None]
        (x, y, z), (dx, dy, dz) = origins / half, directions / half
        steep, towards = dx * dx + dy * dy, x * dx + y * dy
        root = np.sqrt(towards * towards - steep * (x * x + y * y - 1))
        side, end = (-towards - root) / steep, -z / dz - 1 / np.abs(dz)
        ranges = np.maximum(side, end)
        leave = np.minimum((root - towards) / steep, end + 2 / np.abs(dz))
        cosines = np.where(side > end, root / np.sqrt(steep), np.abs(directions[2]))
        return np.where((ranges > 0) & (ranges <= leave), ranges, np.inf), cosines

    def distance(self, points: Array) -> Array:
        outward = np.hypot(points[:, 0], points[:, 1]) - self.half[:2].max()
        above = np.abs(points[:, 2]) - self.half[2]
        return np.asarray(np.hypot(np.maximum(outward, 0), np.maximum(above, 0)))


def _along(directions: Array, faces: Array) -> Array:
    return np.asarray(np.abs(directions * faces).max(axis=0))
