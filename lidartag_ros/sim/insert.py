"""Stand simulated things in a recorded scan, using that scan's own rays."""

from dataclasses import replace

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.sim.beam import trace
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.world import World


def stand_in(scan: Scan, world: World, *, seed: int = 0) -> tuple[Scan, int]:
    """The scan as it would be with `world` in its frame, and how many rays hit a tag.

    A ray that had no return has no known direction, and stays missing.
    """
    rays = np.flatnonzero(scan.valid())
    if scan.intensity is None or not len(rays):
        raise LidartagError("a board can only be stood in a scan with points and intensities")
    points, intensity = scan.points.astype(np.float32), scan.intensity.astype(np.float32)
    # Diffuse white is about the brightest thing in a scene, once its few reflectors are left out.
    white = float(np.percentile(intensity[rays], 98)) or 1.0
    lidar = replace(LIDARS["vlp32c"], intensity_scale=white)
    recorded = np.linalg.norm(points[rays].astype(float), axis=1)
    directions = points[rays].T / recorded
    backdrop = recorded, intensity[rays] / white
    ranges, strengths, shapes = trace(
        world, np.zeros((3, 1)), directions, lidar.divergence, backdrop
    )
    new = np.flatnonzero((shapes >= 0) | (ranges < recorded - 1e-3))
    changed, rng = rays[new], np.random.default_rng([seed, 3])
    rings = None if scan.ring is None else np.unique(scan.ring[changed], return_inverse=True)[1]
    ranges, intensity[changed] = lidar.measure(ranges[new], strengths[new], rings, rng, seed)
    points[changed] = (directions[:, new] * ranges).T
    on_tags = np.isin(shapes, [index for index, panel in world.printed if panel.tag])
    return replace(scan, points=points, intensity=intensity), int(on_tags.sum())
