"""Rendered cameras: exact pixel areas on the tags, and a coarse picture of all else."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import ArrayLike

from lidartag_ros.camera.model import BASE_FROM_OPTICAL, CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.sim.patches import Patch, find_patches, pixel_rays
from lidartag_ros.sim.world import Hits, World

_SCENERY_STEP, _DEPTH_STEP = 16, 4
_SKY = 0.6
_DEPTH_RANGE = 0.15, 12.0


def pinhole(width: int, height: int, hfov: float) -> CameraModel:
    return CameraModel.from_fov(width, height, hfov)


def optical(position: ArrayLike, yaw: float = 0.0, pitch: float = 0.0) -> Pose:
    """The optical frame of an upright camera; a positive pitch looks down."""
    return Pose.from_rpy(position, 0, pitch, yaw) @ BASE_FROM_OPTICAL


@dataclass(frozen=True)
class Camera:
    """A lens and its faults; noises are standard deviations. Poses are of the optical frame."""

    model: CameraModel
    blur: float = 0.7
    """In pixels."""
    noise: float = 2.0
    """In grey levels."""
    depth_noise: float = 0.002
    """In metres at 1 m; it grows with the square of the depth."""
    depth_holes: float = 0.05

    def image(self, world: World, map_from_camera: Pose, seed: int = 0) -> Array:
        """Grey uint8 (height, width)."""
        hits, rays = self._scenery(world, map_from_camera, _SCENERY_STEP)
        picture = self._enlarge(_shade(world.scenery, hits).astype(np.uint8), rays)
        patches = list(find_patches(world, self.model, map_from_camera))
        for patch in patches:
            _paint(picture[patch.window], patch, world)
        if self.blur and patches:
            region = picture[_around(patches, math.ceil(4 * self.blur))]
            region[:] = cv2.GaussianBlur(region, (0, 0), self.blur)
        if self.noise:
            picture = cv2.add(picture, _noise(picture.shape, self.noise, seed), dtype=cv2.CV_8U)
        return picture

    def depth(self, world: World, map_from_camera: Pose, seed: int = 0) -> Array:
        """Millimetres along the optical axis as uint16 (height, width); zero is a hole."""
        hits, rays = self._scenery(world, map_from_camera, _DEPTH_STEP)
        # Inverse depth is linear across the picture of a plane, so enlarging it loses nothing.
        depths = hits.ranges.reshape(rays.shape[:2]) * rays[..., 2]
        coarse = np.nan_to_num(1 / depths).astype(np.float32)
        steps = np.abs(cv2.Laplacian(coarse, -1, borderType=cv2.BORDER_REPLICATE)) > 0.05 * coarse
        depth = 1 / self._enlarge(np.where(steps | (coarse <= 0), np.float32("nan"), coarse), rays)
        for patch in find_patches(world, self.model, map_from_camera):
            seen = (patch.coverage > 0.5) & ~patch.hidden
            ahead = pixel_rays(self.model)[patch.window][..., 2]
            depth[patch.window][seen] = (patch.ranges * ahead)[seen]
        wobble = _noise(depth.shape, 1000.0, seed + 1) * np.float32(self.depth_noise)
        draws = np.random.default_rng([seed, 7]).random(coarse.shape, dtype=np.float32)
        valid = self._enlarge(draws, rays, cv2.INTER_NEAREST) >= self.depth_holes
        valid &= (depth > _DEPTH_RANGE[0]) & (depth < _DEPTH_RANGE[1])
        return np.where(valid, depth * (1000 + wobble * depth) + 0.5, 0).astype(np.uint16)

    def corners(
        self, world: World, map_from_camera: Pose, noise: float = 0.0, seed: int = 0
    ) -> list[tuple[MappedTag, Array]]:
        """The corners (4, 2) of each tag that is whole, clear and large enough to be read."""
        rng, eye = np.random.default_rng([seed, 8]), map_from_camera.position
        camera_from_map, found = map_from_camera.inverse(), []
        for tag in world.tags:
            if (eye - tag.pose.position) @ tag.pose.rotation[:, 2] <= 0:
                continue
            pixels = self.model.project(camera_from_map.apply(tag.corners))
            if not self.model.contains(pixels, 2.0).all():
                continue
            if np.linalg.norm(pixels - np.roll(pixels, 1, axis=0), axis=1).min() < 10:
                continue
            sights = (np.vstack([tag.corners, tag.pose.position]) - eye).T
            lengths = np.linalg.norm(sights, axis=0)
            if (world.cast(eye[:, None], sights / lengths).ranges > lengths - 1e-3).all():
                found.append((tag, pixels + noise * rng.standard_normal((4, 2))))
        return found

    def _scenery(self, world: World, map_from_camera: Pose, step: int) -> tuple[Hits, Array]:
        rays = pixel_rays(self.model, step)
        directions = map_from_camera.rotation @ rays.reshape(-1, 3).T
        return world.scenery.cast(map_from_camera.position[:, None], directions), rays

    def _enlarge(self, coarse: Array, rays: Array, method: int = cv2.INTER_LINEAR) -> Array:
        size = self.model.width, self.model.height
        return cv2.resize(coarse.reshape(rays.shape[:2]), size, interpolation=method)


def _shade(world: World, hits: Hits) -> Array:
    lit = world.reflectivities[hits.shapes] * (0.7 + 0.3 * hits.cosines)
    return 255 * np.where(hits.shapes < 0, _SKY, lit)


def _paint(region: Array, patch: Patch, world: World) -> None:
    grey = region + patch.coverage * (255 * patch.reflectivity() - region)
    if patch.blockers:
        grey[patch.hidden] = _shade(world, patch.blockers)[patch.hidden.ravel()]
    region[:] = grey + 0.5


def _around(patches: list[Patch], margin: int) -> tuple[slice, ...]:
    sides: Iterator[tuple[slice, ...]] = zip(*(patch.window for patch in patches), strict=True)
    return tuple(
        slice(max(0, min(s.start for s in side) - margin), max(s.stop for s in side) + margin)
        for side in sides
    )


def _noise(shape: tuple[int, ...], sigma: float, seed: int) -> Array:
    """A random stretch of stored noise: drawing it anew would take longer than the picture."""
    count = math.prod(shape)
    start = np.random.default_rng([seed, 6]).integers(count)
    return _noise_store(2 * count, sigma)[start : start + count].reshape(shape)


@lru_cache(maxsize=8)
def _noise_store(count: int, sigma: float) -> Array:
    draws = np.random.default_rng(0).standard_normal(count, dtype=np.float32)
    return np.rint(sigma * draws).astype(np.int16)
