"""Edges, clustering and fill-in: from a cloud to the groups of points that could be boards."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import ORIGIN, facing
from lidartag_ros.lidar.rings import cut_into_bands
from lidartag_ros.lidartag import _clusters, _edges

# A ring may run on from a board over a hand, or over a neighbouring board.
_LONGEST_RUN = 2.2


@dataclass(frozen=True, eq=False)
class Edges:
    """The rings, cut at range edges into runs."""

    cloud: Cloud
    """Where the sensor has no rings, its ring numbers are bands of elevation."""
    order: Array
    starts: Array
    """Where each ring begins in `order`."""
    rank: Array
    """Each ring's place, from the lowest."""
    runs: Array
    """First and last place in `order`, the ring, and both ends' azimuth columns (M, 5)."""
    count: int
    noise: float
    threshold: float


@dataclass(frozen=True, eq=False)
class Clusters:
    """Linked runs. A cluster is named by one of its runs, which indexes the measures."""

    edges: Edges
    of_run: Array
    points: Array
    rings: Array
    diagonals: Array

    def payload_edges(self, wanted: Array, min_contrast: float, cell: float) -> tuple[Array, Array]:
        """Intensity edges on each run, and in each cluster, for the clusters in a mask."""
        edges, mask = self.edges, wanted.view(np.uint8)
        return _clusters.count_payload_edges(
            edges.cloud.points,
            edges.order,
            edges.starts,
            edges.runs,
            self.of_run,
            mask,
            min_contrast,
            cell,
        )

    def fill_in(self, runs: Array) -> Array:
        """The indices of the points on and between the runs in a mask, ring by ring."""
        return _clusters.fill_in(self.edges.order, self.edges.runs, runs.nonzero()[0])


def find_edges(cloud: Cloud, board_edge: float, threshold: float = 0.0) -> Edges:
    """Without a threshold, an edge is a step that the cloud's own range noise cannot explain."""
    lines = cloud.rings
    if lines is None:
        bands, lines = cut_into_bands(cloud.points)
        cloud = cloud.regrouped(bands, None)
    axes = facing(ORIGIN, lines.axis).rotation
    order, starts = _edges.sort_by_azimuth(cloud.points, cloud.ring, axes)
    noise = min(max(_edges.range_noise(cloud.points, order), 0.005), 0.04)
    threshold = threshold or max(5.5 * noise, 0.06)
    rising = lines.sines.argsort()
    runs, count = _edges.cut_runs(
        cloud.points, order, starts, rising, axes, threshold, _LONGEST_RUN * board_edge
    )
    return Edges(cloud, order, starts, rising.argsort(), runs, count, noise, threshold)


def cluster_edges(edges: Edges, board_edge: float) -> Clusters:
    points, linkage = edges.cloud.points, board_edge * math.sqrt(2) / 4
    of_run = _clusters.link(points, edges.order, edges.runs, linkage, edges.threshold)
    return Clusters(edges, of_run, *_clusters.measure(points, edges.order, edges.runs, of_run).T)
