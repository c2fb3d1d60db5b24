"""Finds and reads a CCTag among points on a plane. Lengths are in its outer radii."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import Family, family

MARGIN = 1.2  # How far out the paper is taken to be white.
_PIXEL = 0.1
_MIN_CORRELATION = 0.3
_MAX_CENTRES = 4
_BIN = 0.025
_BLURS = 0.02, 0.04, 0.07, 0.11
_SCALES = 1.02 ** np.arange(-13, 11)
_RIVALS = 5
_MIN_POINTS, _MAX_POINTS = 60, 3000
# Of x, y, scale, blur, the swelling of black, and the two grey levels.
_SIGMAS = np.array([0.3, 0.3, 0.1, 0.05, 0.004, 10.0, 10.0])


class CircleFit(NamedTuple):
    family: Family
    id: int
    centre: Array
    covariance: Array
    """Of the centre (2, 2)."""
    scale: float
    score: float
    """The correlation between the intensities and the blurred rings."""
    misfit: float
    points: int
    excess: float
    """The misfit over that of the best radial profile of any kind."""


def find_centres(flat: Array, level: Array, reach: float) -> list[Array]:
    """Where a darker annulus lies round a light middle and within a light margin, best first."""
    import cv2

    half, spread = round(MARGIN / _PIXEL), min(int(reach / _PIXEL), 150)
    width = 2 * (half + spread) + 1
    cells = np.rint(flat / _PIXEL).astype(np.intp) + half + spread
    inside = ((cells >= 0) & (cells < width)).all(axis=1)
    at, shade = cells[inside] @ (1, width), np.minimum(level[inside], 1.1)
    counts, sums, squares = (
        np.bincount(at, weights, width**2).reshape(width, width).astype(np.float32)
        for weights in (None, shade, shade * shade)
    )
    radius = _PIXEL * np.hypot(*np.mgrid[-half : half + 1, -half : half + 1])
    zones = radius < 0.27, (radius > 0.45) & (radius < 0.97), (radius > 1.05) & (radius <= MARGIN)
    totals = [
        [cv2.filter2D(one, -1, zone.astype(np.float32)) for one in (counts, sums, squares)]
        for zone in zones
    ]
    middle, rings, margin = (total / np.maximum(count, 0.5) for count, total, _ in totals)
    count, total, square = np.maximum(np.sum(totals, axis=0), 0.5)
    deviation = np.sqrt(np.maximum(square / count - (total / count) ** 2, 0) + 0.003)
    scores = (np.minimum(middle, margin) - rings) / (2 * deviation) * (totals[1][0] > 20)
    scores = scores[half:-half, half:-half]
    peaks = (scores > _MIN_CORRELATION) & (scores == cv2.dilate(scores, np.ones((9, 9), np.uint8)))
    places = np.argwhere(peaks)[np.argsort(-scores[peaks])[:_MAX_CENTRES], ::-1]
    return list((places - spread) * _PIXEL)


def fit_circles(flat: Array, level: Array) -> list[CircleFit]:
    """The likeliest CCTags within a quarter of a radius of the origin, best first.

    Both families are tried at many sizes, since one id at a wrong size resembles another.
    """
    if len(flat) < _MIN_POINTS:
        return []
    stride = len(flat) // _MAX_POINTS + 1
    flat, level = flat[::stride].astype(float), level[::stride].astype(float)
    centre = np.zeros(2)
    for step in 0.06, 0.02:
        centre = _roundest(flat, level, centre, step)
    radius = np.hypot(*(flat - centre).T)
    near = radius < MARGIN
    # Rays that land on one place tell no more about the rings than one of them does.
    if len(np.unique(np.rint(flat[near] / _BIN) @ (1, 1000))) < _MIN_POINTS:
        return []
    flat, level = flat[near], level[near]
    fits = [
        _refine(flat, level, kind, tag_id, np.array([*centre, scale, blur, 0, 0.2, 0.8]))
        for kind, tag_id, scale, blur in _likely(radius[near], level)
    ]
    return sorted(fits, key=lambda fit: fit.misfit)


def _roundest(flat: Array, level: Array, around: Array, step: float) -> Array:
    """The centre on a grid about which the radius explains most of the intensity."""
    stride = len(flat) // 1000 + 1
    centres, bins = around + step * (np.argwhere(np.ones((9, 9))) - 4), 20
    radius = np.hypot(*(flat[::stride] - centres[:, None]).T).T
    at = np.minimum(radius * (bins / MARGIN), bins).astype(np.intp)
    at += (bins + 1) * np.arange(len(centres))[:, None]
    shade = np.tile(level[::stride] - level.mean(), len(centres))
    counts, sums = (np.bincount(at.ravel(), one, 81 * (bins + 1)) for one in (None, shade))
    explained = (sums * sums / np.maximum(counts, 1)).reshape(len(centres), -1)
    return np.asarray(centres[explained[:, :bins].sum(axis=1).argmax()])


def _steps(offsets: Array) -> Array:
    """A unit step, blurred about as by a Gaussian of unit sigma."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.85 * offsets))


@cache
def _profiles() -> tuple[list[tuple[Family, int]], Array]:
    """Every CCTag, and its whiteness by radius (tags × scales × blurs, bins)."""
    radii, tags, profiles = (np.arange(int(MARGIN / _BIN) + 1) + 0.5) * _BIN, [], []
    for kind in map(family, ("cctag3", "cctag4")):
        tags += [(kind, tag_id) for tag_id in range(kind.count)]
        offsets = (radii - (_SCALES[:, None] * kind.radii[:, None])[..., None]).astype(np.float32)
        signs = np.resize(np.array([1, -1], np.float32), kind.radii.shape[1])
        profiles.append(np.stack([signs @ _steps(offsets / blur) for blur in _BLURS], axis=2))
    return tags, np.concatenate(profiles).reshape(-1, len(radii))


def _likely(radius: Array, level: Array) -> list[tuple[Family, int, float, float]]:
    """The tags whose radial profile correlates best, each with its scale and blur."""
    (tags, profiles), at = _profiles(), (radius / _BIN).astype(np.intp)
    counts, sums = (
        np.bincount(at, weights, profiles.shape[1]).astype(np.float32)
        for weights in (None, level - level.mean())
    )
    spread = profiles**2 @ counts - (profiles @ counts) ** 2 / len(at)
    scores = (profiles @ sums / np.sqrt(np.maximum(spread, 1e-3))).reshape(len(tags), -1)
    likely = []
    for index in np.argsort(-scores.max(axis=1))[:_RIVALS]:
        scale, blur = divmod(int(scores[index].argmax()), len(_BLURS))
        kind, tag_id = tags[int(index)]
        likely.append((kind, tag_id, float(_SCALES[scale]), _BLURS[blur]))
    return likely


def _refine(flat: Array, level: Array, kind: Family, tag_id: int, start: Array) -> CircleFit:
    """Gauss-Newton on the unknowns of `_SIGMAS`, which also hold them near their start."""
    circles, state = kind.ring_radii(tag_id), start.copy()
    signs = np.resize([1.0, -1.0], len(circles))
    for _ in range(6):
        x, y, scale, blur, swelling, black, contrast = state.tolist()
        rays = flat - (x, y)
        radius = np.hypot(*rays.T) + 1e-9
        offsets = (radius[:, None] - scale * circles - swelling * signs) / blur
        steps = _steps(offsets)
        white, slopes = 1 + (steps - 1) @ signs, contrast * 1.7 * steps * (1 - steps) * signs / blur
        by_shift = rays * (-slopes.sum(axis=1) / radius)[:, None]
        by_shape = -slopes @ circles, -(slopes * offsets).sum(axis=1), -slopes @ signs
        jacobian = np.column_stack([by_shift, *by_shape, np.ones_like(white), white])
        errors = level - black - contrast * white
        misfit = float(errors @ errors) + 1e-9
        prior = misfit / len(errors) / _SIGMAS**2
        inverse = np.linalg.inv(jacobian.T @ jacobian + np.diag(prior))
        state += inverse @ (jacobian.T @ errors + prior * (start - state))
        state[3] = min(max(state[3], 0.6 * blur, 0.01), 0.3)
    explained = 1 - misfit / (len(level) * level.var() + 1e-9) if contrast > 0 else 0.0
    at = (radius / _BIN).astype(np.intp)
    counts, sums = np.bincount(at), np.bincount(at, errors)
    least = (misfit - sums @ (sums / np.maximum(counts, 1))) / max(len(at) - len(counts), 1)
    return CircleFit(
        kind,
        tag_id,
        state[:2],
        inverse[:2, :2] * misfit / len(at),
        float(state[2]),
        math.sqrt(max(explained, 0.0)),
        misfit + float(prior @ (start - state) ** 2),
        len(at),
        float(misfit / len(at) / (least + 1e-12)),
    )
