"""Cheap tests that leave only flat, patterned clusters of about a board's size (eq. 3 to 6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Rejection, Result
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import Plane, find_plane
from lidartag_ros.lidartag.clusters import Clusters

# Eq. 3 asks for five returns a cell, which a 1.22 m board does not get beyond 12 m.
_POINTS_PER_CELL = 1.0
# Eq. 4 bounds the points. A board shares its cluster with its stand, so the extent is bounded here.
_MAX_DIAGONAL = 40.0
_MIN_PLANE_SHARE = 0.25
_MAX_PLANES = 6
_CENTRES = 24
_MAX_SKIPPED_RINGS = 2
_VOTERS, _MIN_VOTERS = 300, 24
_MAX_POINTS = 1000  # More add nothing: the rings' biases then set the accuracy.


@dataclass(frozen=True, eq=False)
class Board:
    """The flat part of a cluster."""

    plane: Plane
    cloud: Cloud
    flat: Array
    """Where the points lie in the plane (N, 2)."""
    line: Array
    """Their rings, or bands."""

    @property
    def reach(self) -> float:
        return float(np.abs(self.flat).max())


def validate(
    clusters: Clusters, specs: Sequence[TagSpec], min_contrast: float, result: Result
) -> list[Board]:
    cells = min(spec.family.bits for spec in specs) + 4
    edges = [spec.board_edge for spec in specs]
    alive = clusters.points > 0
    left = np.count_nonzero(alive)
    result.counts["clusters"] += int(left)

    def require(passed: Array, stage: str) -> None:
        nonlocal alive, left
        alive &= passed
        before, left = left, np.count_nonzero(alive)
        result.counts[f"rejected: {stage}"] += int(before - left)

    enough = (clusters.points >= _POINTS_PER_CELL * cells**2) & (clusters.rings >= cells // 2)
    require(enough & (clusters.diagonals > 0.4 * min(edges)), "too few returns")
    require(clusters.diagonals < _MAX_DIAGONAL * max(edges), "too large")
    changes, totals = clusters.payload_edges(alive, min_contrast, min(spec.cell for spec in specs))
    crossed = np.zeros(len(alive), bool)  # By a ring that meets a white cell inside the border.
    crossed[clusters.of_run[changes > 2]] = True
    require(crossed & (totals >= 2 * (cells - 2)), "no payload edges")
    result.lap("point check")
    boards = []
    for cluster in alive.nonzero()[0]:
        flat = _flat_parts(clusters, clusters.of_run == cluster, changes > 0, max(edges))
        result.counts["rejected: not flat"] += not flat
        boards += flat
    result.lap("fill-in and plane")
    return boards


def _flat_parts(clusters: Clusters, members: Array, patterned: Array, edge: float) -> list[Board]:
    """The patterned runs choose the planes, so whoever holds a board does not."""
    edges, pattern = clusters.edges, clusters.fill_in(members & patterned)
    voters = edges.cloud.points.take(pattern[:: len(pattern) // _VOTERS + 1], axis=0)
    everything, tolerance = clusters.fill_in(members), 2.5 * edges.noise + 0.01
    boards, crowded = [], False
    for _ in range(_MAX_PLANES):
        if len(voters) < _MIN_VOTERS:
            break
        chosen, others = _densest(voters, edge) if crowded else (voters, voters[:0])
        plane, share = find_plane(chosen, tolerance)
        if share < _MIN_PLANE_SHARE:
            # Joined to much clutter, a board is the main plane only of its own neighbourhood.
            voters, crowded = others if crowded else voters, True
            continue
        off_plane, reach = plane.split(chosen, 2 * tolerance)
        flat, cloud = plane.flatten(edges.cloud, reach + edge / 2, _MAX_POINTS, everything)
        if _skipped_rings(cloud.ring, edges.rank) > _MAX_SKIPPED_RINGS:
            # Close before a wall, some rings show no edge, so fill in from the whole cloud.
            flat, cloud = plane.flatten(edges.cloud, reach + edge / 4, _MAX_POINTS)
        if len(cloud) >= _MIN_VOTERS:
            ringed = cloud if cloud.rings else replace(cloud, ring=np.zeros_like(cloud.ring))
            boards.append(Board(plane, ringed, flat, cloud.ring))
        voters = np.concatenate([chosen.compress(off_plane, axis=0), others])
    return boards


def _skipped_rings(ring: Array, rank: Array) -> int:
    """How many rings are missing among points that come ring by ring, from the lowest."""
    if not len(ring):
        return 0
    return int(rank[ring[-1]] - rank[ring[0]] - np.count_nonzero(ring[1:] != ring[:-1]))


def _densest(voters: Array, edge: float) -> tuple[Array, Array]:
    """The voters in the board-sized ball that holds the most, and the others."""
    centres = voters[:: len(voters) // _CENTRES + 1, None, :3]
    balls = ((voters[:, :3] - centres) ** 2).sum(axis=2) < (0.7 * edge) ** 2
    inside = balls[balls.sum(axis=1).argmax()]
    return voters[inside], voters[~inside]


def too_sparse(clusters: Clusters, spec: TagSpec, min_contrast: float) -> list[Rejection]:
    """Name the patterned things of a board's width that too few rings cross."""
    needed, edges = spec.family.bits + 4, clusters.edges
    wide = (clusters.diagonals > 0.5 * spec.board_edge) & (clusters.diagonals < 3 * spec.board_edge)
    _, totals = clusters.payload_edges(wide & (clusters.rings < needed), min_contrast, spec.cell)
    rejections = []
    for cluster in np.argsort(-totals, kind="stable")[: min(np.count_nonzero(totals > 1), 5)]:
        members = clusters.of_run == cluster
        position = edges.cloud.points[clusters.fill_in(members), :3].mean(axis=0, dtype=float)
        crossing = int(clusters.rings[cluster])
        reason = (
            f"something patterned at {math.hypot(*position):.1f} m has too few rings: {crossing} "
            f"ring{'s cross' if crossing > 1 else ' crosses'} it, {needed} are needed"
        )
        rejections.append(Rejection("rings", reason, position))
    return rejections
