"""Which pixels see a printed panel, and where on it each of them falls."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.sim.prints import Footprints, square
from lidartag_ros.sim.shapes import Panel
from lidartag_ros.sim.world import Hits, World

_PROBES = np.array([(x, y, 0) for x in np.linspace(-1, 1, 5) for y in np.linspace(-1, 1, 5)])
_COARSE = 16


@lru_cache(maxsize=12)
def pixel_rays(model: CameraModel, step: int = 1) -> Array:
    """Unit rays (rows, columns, 3) through the middle of each block of about `step` pixels."""
    x, y = (
        (np.arange(count := math.ceil(side / step)) + 0.5) * side / count - 0.5
        for side in (model.width, model.height)
    )
    return model.unproject(np.stack(np.meshgrid(x, y), axis=-1)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Patch:
    """A window of the picture round one panel; the arrays have the window's shape."""

    panel: Panel
    window: tuple[slice, slice]
    front: bool
    spots: Footprints
    ranges: Array
    coverage: Array
    hidden: Array
    blockers: Hits | None

    def reflectivity(self) -> Array | float:
        if not (self.front and self.panel.print):
            return self.panel.reflectivity
        return self.panel.print.sample(self.spots).reshape(self.ranges.shape)


def find_patches(world: World, model: CameraModel, map_from_camera: Pose) -> Iterator[Patch]:
    """The printed panels in view, farthest first."""
    camera_from_map = map_from_camera.inverse()
    placed = [(panel, camera_from_map @ panel.pose) for _, panel in world.printed]
    for panel, camera_from_panel in sorted(placed, key=lambda p: -math.hypot(*p[1].position)):
        if window := _window(panel, camera_from_panel, model):
            rays = pixel_rays(model)[window]
            patch = _patch(world, panel, map_from_camera, window, rays)
            if patch.coverage[~patch.hidden].any():
                yield patch


def _window(panel: Panel, pose: Pose, model: CameraModel) -> tuple[slice, slice] | None:
    pixels = model.project(pose.apply(_PROBES * panel.half))
    known = np.isfinite(pixels).all(axis=1)
    if not known.any():
        return None
    pixels, margin = pixels[known], 3 + 0.01 * np.ptp(pixels[known], axis=0).max()
    size = np.array([model.width, model.height])
    if not known.all():  # Partly behind the lens: its outline does not bound it, so search for it.
        rays, back = pixel_rays(model, _COARSE), pose.inverse()
        with np.errstate(divide="ignore", invalid="ignore"):
            ranges, _ = panel.hit(back.position[:, None], back.rotation @ rays.reshape(-1, 3).T)
        blocks = np.argwhere(np.isfinite(ranges).reshape(rays.shape[:2]))[:, ::-1]
        pixels, margin = np.vstack([pixels[model.contains(pixels)], blocks * _COARSE]), 3 * _COARSE
        if not len(pixels):
            return None
    low = np.clip(pixels.min(axis=0) - margin, 0, size).astype(int)
    high = np.clip(pixels.max(axis=0) + margin + 1, 0, size).astype(int)
    return (slice(low[1], high[1]), slice(low[0], high[0])) if (high - low > 1).all() else None


def _patch(
    world: World, panel: Panel, map_from_camera: Pose, window: tuple[slice, slice], rays: Array
) -> Patch:
    shape, panel_from_camera = rays.shape[:2], panel.pose.inverse() @ map_from_camera
    eye = panel_from_camera.position.astype(np.float32)
    ways = panel_from_camera.rotation.astype(np.float32) @ rays.reshape(-1, 3).T
    with np.errstate(divide="ignore", invalid="ignore"):
        ranges = -eye[2] / ways[2]
        centres = eye[:2, None] + ranges * ways[:2]
        centres[:, ~((ranges > 0) & (ranges < 1e4))] = np.nan
        down, right = (
            side.reshape(2, -1) for side in np.gradient(centres.reshape(2, *shape), axis=(1, 2))
        )
    lost = np.flatnonzero(np.isnan(down[0] + right[0] + centres[0]))  # Past the panel's horizon.
    centres[:, lost], down[:, lost], right[:, lost] = 1e3, 0, 0
    spots = Footprints(centres, right + 1e-9, down, square)
    halves = enumerate(panel.half[:2].tolist())
    x, y = (spots.beyond(axis, -half) - spots.beyond(axis, half) for axis, half in halves)
    coverage, ranges = (x * y).reshape(shape), ranges.reshape(shape)
    reach = np.where(coverage > 0, ranges - 1e-3, 0)
    # Few tags are hidden at all, so ask every fourth pixel before asking each.
    hidden, blockers = np.zeros(shape, bool), None
    if _blocked(world, map_from_camera, rays[::4, ::4], reach[::4, ::4])[0].any():
        hidden, blockers = _blocked(world, map_from_camera, rays, reach)
    return Patch(panel, window, bool(eye[2] > 0), spots, ranges, coverage, hidden, blockers)


def _blocked(world: World, map_from_camera: Pose, rays: Array, reach: Array) -> tuple[Array, Hits]:
    directions = map_from_camera.rotation @ rays.reshape(-1, 3).T
    hits = world.cast(map_from_camera.position[:, None], directions)
    return hits.ranges.reshape(reach.shape) < reach, hits
