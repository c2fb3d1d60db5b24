"""Corners from every edge of a marker's pattern, as the lens bends them.

The outline alone is biased: blur from the next cell, gamma and spilt light all move it. Inside
the pattern edges face both ways, so a fit of all of them can tell those effects from size.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lidartag_ros.camera import _pattern
from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import family

SIGMA_FLOOR = 0.03
"""Pixels of error that no fit shows in its residuals: aliasing, paper that is not quite flat."""
_SQUARE = np.array([[-1.0, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]])
_PIXELS_AN_EDGE = 24
_BLUR_LIMITS = 0.35, 30.0


@dataclass(frozen=True)
class _Fit:
    ray_from_tag: Array
    blur: float
    covariance: Array
    score: float


def refine_square(picture: Array, marker: Marker, camera: CameraModel) -> Marker | None:
    """The marker with fitted corners, sigma and score; None if the pattern is not there."""
    cells = family(marker.family).bits + 2
    half_cell = marker.edge / cells / 2
    ray_from_tag = _homography(camera.unproject(marker.corners))
    if ray_from_tag is None:
        return None
    fit = _fit(picture, marker, camera, ray_from_tag, max(0.8, half_cell / 4), half_cell)
    if fit and half_cell > 2 * (reach := 2 * fit.blur + 1.5):
        fit = _fit(picture, marker, camera, fit.ray_from_tag, fit.blur, reach)
    if fit is None:
        return None
    corners, by_ray = camera.project_with_jacobian(_SQUARE @ fit.ray_from_tag.T)
    if not np.abs(corners - marker.corners).max() < 2 * half_cell + 1:
        return None
    by_step = np.einsum("npi,nj->npij", by_ray @ fit.ray_from_tag, _SQUARE).reshape(8, 9)[:, :8]
    variance = np.trace(by_step @ fit.covariance @ by_step.T) / 8
    sigma = math.sqrt(max(variance, 0) + SIGMA_FLOOR**2)
    return replace(marker, corners=corners, sigma=sigma, score=fit.score)


def _homography(rays: Array) -> Array | None:
    """What carries (x, y, 1), with the square from -1 to 1 and y down, onto its four rays."""
    if not abs(np.linalg.det(np.nan_to_num(rays[:3]))) > 1e-12:
        return None
    first, second, third = np.linalg.solve(rays[:3].T, rays[3]) * (1, -1, 1)
    if not (first > 0 and second > 0 and third > 0):
        return None
    top_left, top_right, bottom_right = first * rays[0], second * rays[1], third * rays[2]
    return np.column_stack(
        [top_right - top_left, bottom_right - top_right, top_left + bottom_right]
    )


@lru_cache(maxsize=1024)
def _edges(name: str, tag_id: int) -> tuple[Array, Array, Array]:
    """The padded pattern, and the middle (N, 3) and normal axis (N,) of each cell edge in it."""
    pattern = family(name).pattern(tag_id, margin=2).astype(float)
    upright = np.argwhere(np.diff(pattern, axis=1))[:, ::-1] + (1, 0.5)
    level = np.argwhere(np.diff(pattern, axis=0))[:, ::-1] + (0.5, 1)
    middles = (np.vstack([upright, level]) - 2) * 2 / (len(pattern) - 4) - 1
    axes = np.repeat([0, 1], [len(upright), len(level)])
    return pattern, np.column_stack([middles, np.ones(len(middles))]), axes


@lru_cache(maxsize=64)
def _scatter(edges: int) -> Array:
    """Evenly spread places (edges, pixels, 2), across and along each edge, from -1 to 1."""
    index = np.arange(edges * _PIXELS_AN_EDGE).reshape(edges, -1)
    across = index * (math.sqrt(5) - 1) / 2 % 1
    return 2 * np.stack([across, (index % _PIXELS_AN_EDGE + 0.5) / _PIXELS_AN_EDGE], axis=-1) - 1


def _pixels_near_edges(
    picture: Array, marker: Marker, camera: CameraModel, ray_from_tag: Array, reach: float
) -> tuple[Array, Array]:
    """Whole pixels (N, 2) within `reach` of an edge, and the cells (N, 2) that each spans."""
    pattern, middles, axes = _edges(marker.family, marker.id)
    centres, by_ray = camera.project_with_jacobian(middles @ ray_from_tag.T)
    cell = (by_ray @ ray_from_tag[:, :2] * 2 / (len(pattern) - 4)).transpose(0, 2, 1)
    area = np.abs(cell[:, 0, 0] * cell[:, 1, 1] - cell[:, 0, 1] * cell[:, 1, 0])
    spreads = np.linalg.norm(cell, axis=2)[:, ::-1] / area[:, None]
    each = np.arange(len(axes))
    across = cell[each, axes] * np.minimum(reach * spreads[each, axes], 0.5)[:, None]
    frames = np.stack([across, cell[each, 1 - axes] / 2], axis=1)
    pixels = np.rint(centres[:, None] + _scatter(len(axes)) @ frames).reshape(-1, 2)
    x, y = pixels.T
    inside = np.flatnonzero((x >= 0) & (y >= 0) & (x < picture.shape[1]) & (y < picture.shape[0]))
    kept = inside[np.unique(y[inside] * picture.shape[1] + x[inside], return_index=True)[1]]
    return pixels[kept], np.ascontiguousarray(spreads[kept // _PIXELS_AN_EDGE])


def _fit(
    picture: Array,
    marker: Marker,
    camera: CameraModel,
    ray_from_tag: Array,
    blur: float,
    reach: float,
) -> _Fit | None:
    """Gauss-Newton on the homography, the blur and the shading."""
    pixels, spreads = _pixels_near_edges(picture, marker, camera, ray_from_tag, reach)
    if len(pixels) < 40:
        return None
    grey = picture[pixels[:, 1].astype(int), pixels[:, 0].astype(int)].astype(float)
    pattern, rays = _edges(marker.family, marker.id)[0], camera.unproject(pixels)
    variance = float(grey.var())
    if variance < 1:
        return None
    tolerance = 2 * math.sqrt(variance)
    shading = np.array([grey.mean() - 0.6 * tolerance, 1.2 * tolerance, 0, 0, 0, 0, 0])
    # Shading is held loosely to its start: in a tiny or very sharp tag, little else fixes it.
    damping = np.diag([1e-6] * 8 + [variance, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
    tag_from_ray, rows = np.linalg.inv(ray_from_tag), np.empty((len(grey), 17))
    for _ in range(12):
        points = rays @ tag_from_ray.T
        _pattern.compare(pattern, points, spreads, blur, shading, grey, tolerance, rows)
        normal = rows.T @ rows
        inverse = np.linalg.inv(normal[:16, :16] + damping)
        step = inverse @ normal[:16, 16]
        moved = float(np.abs(step[:8]).max())
        if not moved < 0.5:
            return None
        tag_from_ray = tag_from_ray + np.append(step[:8], 0).reshape(3, 3) @ tag_from_ray
        blur = min(
            max(blur * math.exp(max(-0.7, min(step[8], 0.7))), _BLUR_LIMITS[0]), _BLUR_LIMITS[1]
        )
        shading += step[9:]
        misfit = normal[16, 16] / normal[9, 9]
        tolerance = max(3 * math.sqrt(misfit), 0.1 * abs(shading[1]), 1.0)
        if moved * marker.edge < 0.02 and abs(step[8]) < 0.1:
            break
    if shading[1] <= 0:
        return None
    score = math.sqrt(
        max(0.0, 1 - np.mean((rows[:, 16] / np.maximum(rows[:, 9], 1e-9)) ** 2) / variance)
    )
    return _Fit(np.linalg.inv(tag_from_ray), blur, misfit * inverse[:8, :8], score)
