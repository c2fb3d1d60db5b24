"""Corners from every edge of a marker's pattern, as the lens bends them.

The outline alone is biased: blur from the next cell, gamma and spilt light all move it. Inside
the pattern edges face both ways, so a fit of all of them can tell those effects from size.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.camera import _pattern
from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.patterns import SQUARE, Pattern, circle, pattern_of
from lidartag_ros.core.arrays import Array

# Pixels of error that no fit shows in its residuals: aliasing, paper that is not quite flat.
_SIGMA_FLOOR = 0.02
_LEAST_BLUR, _MOST_BLUR = 0.35, 30.0
_SPIN = np.eye(16)[1] - np.eye(16)[3]


@dataclass(frozen=True)
class _Fit:
    ray_from_tag: Array
    blur: float
    covariance: Array
    score: float


def refine_marker(
    picture: Array, marker: Marker, camera: CameraModel | None = None
) -> Marker | None:
    """The marker with fitted corners, sigma and score; None if its pattern is not there.

    The score is the correlation of the fitted pattern with the pixels.
    """
    camera = camera or CameraModel.from_fov(picture.shape[1], picture.shape[0], 1.0)
    pattern = pattern_of(marker.family, marker.id)
    half_cell = marker.edge / pattern.cells_a_unit / 4
    start = _homography(camera.unproject(marker.corners))
    if start is None:
        return None
    fit = _fit(picture, pattern, camera, start, max(0.8, half_cell / 4), half_cell)
    if fit and half_cell > 2 * (reach := 2 * fit.blur + 1.5):
        fit = _fit(picture, pattern, camera, fit.ray_from_tag, fit.blur, reach)
    if fit is None:
        return None
    corners, by_ray = camera.project_with_jacobian(SQUARE @ fit.ray_from_tag.T)
    if not np.abs(corners - marker.corners).max() < max(2 * half_cell, marker.edge / 6) + 1:
        return None
    by_step = np.einsum("npi,nj->npij", by_ray @ fit.ray_from_tag, SQUARE).reshape(8, 9)[:, :8]
    variance = np.trace(by_step @ fit.covariance @ by_step.T) / 8
    sigma = math.sqrt(max(variance, 0) + _SIGMA_FLOOR**2)
    ellipse = (
        _ellipse(camera.project(circle(32) @ fit.ray_from_tag.T)) if pattern.is_round else None
    )
    return replace(marker, corners=corners, sigma=sigma, score=fit.score, ellipse=ellipse)


def _ellipse(rim: Array) -> Array:
    import cv2

    centre, (width, height), degrees = cv2.fitEllipse(rim.astype(np.float32))
    return np.array([*centre, width / 2, height / 2, math.radians(degrees)])


def _homography(rays: Array) -> Array | None:
    """What carries the pattern's square onto four rays."""
    if not abs(np.linalg.det(np.nan_to_num(rays[:3]))) > 1e-12:
        return None
    depths = np.linalg.solve(rays[:3].T, rays[3]) * (1, -1, 1)
    if not (depths > 0).all():
        return None
    first, second, third = depths[:, None] * rays[:3]
    return np.column_stack([second - first, third - second, first + third])


def _fit(
    picture: Array,
    pattern: Pattern,
    camera: CameraModel,
    ray_from_tag: Array,
    blur: float,
    reach: float,
) -> _Fit | None:
    """Gauss-Newton on the homography, the blur and the shading."""
    pixels, spans = pattern.pixels_near_edges(picture.shape, camera, ray_from_tag, reach)
    grey = picture[pixels[:, 1].astype(int), pixels[:, 0].astype(int)].astype(float)
    if len(grey) < 40 or (variance := float(grey.var())) < 1:
        return None
    tolerance = 2 * math.sqrt(variance)
    shading = np.array([grey.mean() - 0.6 * tolerance, 1.2 * tolerance, 0, 0, 0, 0, 0])
    # A tiny or very sharp tag says little of blur and shading, and a round one nothing of spin.
    damping = np.diag([1e-3] * 8 + [variance] + [0.01] * 7)
    damping += pattern.is_round * 1e12 * np.outer(_SPIN, _SPIN)
    rays, tag_from_ray = camera.unproject(pixels), np.linalg.inv(ray_from_tag)
    design, rows = (pattern.design, pattern.cells_a_unit), np.empty((len(grey), 17))
    settled = 0.01 * float(spans.mean()) / pattern.cells_a_unit
    for _ in range(12):
        points = rays @ tag_from_ray.T
        _pattern.compare(*design, points, blur * spans, shading, grey, tolerance, rows)
        normal = rows.T @ rows
        inverse = np.linalg.inv(normal[:16, :16] + damping)
        step = inverse @ normal[:16, 16]
        moved = float(np.abs(step[:8]).max())
        if not (moved < 0.3 and normal[9, 9] > 0):
            return None
        tag_from_ray = tag_from_ray + np.append(step[:8], 0).reshape(3, 3) @ tag_from_ray
        blur *= math.exp(min(max(step[8], -0.7), 0.7))
        blur = min(max(blur, _LEAST_BLUR), _MOST_BLUR)
        shading += step[9:]
        misfit = normal[16, 16] / normal[9, 9]
        tolerance = max(3 * math.sqrt(misfit), 0.1 * abs(shading[1]), 1.0)
        if moved < settled and (abs(step[8]) < 0.1 or blur == _LEAST_BLUR):
            break
    unexplained = np.mean((rows[:, 16] / np.maximum(rows[:, 9], 1e-9)) ** 2) / variance
    if shading[1] <= 0 or unexplained >= 1:
        return None
    covariance = misfit * inverse[:8, :8]
    return _Fit(np.linalg.inv(tag_from_ray), blur, covariance, math.sqrt(1 - unexplained))
