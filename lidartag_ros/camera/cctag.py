"""Finds CCTags: three or four concentric black rings, whose widths spell the id.

The markers are those of Calvet, Gurdjos, Griwodz and Gasparini, "Detection and Accurate
Localization of Circular Fiducials under Highly Challenging Conditions"; the method is our own.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.patterns import SQUARE, circle
from lidartag_ros.camera.refine import refine_marker
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import Family

_LEAST_SCORE = 0.7
_RIVALS = 4
_LEAD = 1.06
"""The next best id must leave this many times as much of the picture unexplained."""
_REACH = 3.8
"""The outer circle is at most this many times as large as the second from the centre."""
_MOST_ELLIPSES = 5000


class _Ellipse(NamedTuple):
    radius: float
    centre: Array
    shape: Array
    """The symmetric matrix (2, 2) that makes it from the unit circle."""


class CCTagFinder:
    """Gives each marker's id, its `centre` with perspective taken out, and its outer `ellipse`."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def find(self, picture: Array) -> list[Marker]:
        markers: list[Marker] = []
        for nest in _nests(list(_ellipses(picture))):
            if any(math.dist(nest[0].centre, m.centre) < m.edge / 8 for m in markers):
                continue
            picture_from_plane = _rectification(nest)
            radii = _circles(picture, picture_from_plane, nest[-1].radius)
            if len(radii) == self.family.radii.shape[1] and (
                marker := self._identify(picture, picture_from_plane, radii)
            ):
                markers.append(marker)
        return markers

    def _identify(self, picture: Array, picture_from_plane: Array, radii: Array) -> Marker | None:
        """Fit the few ids that the radii allow to the pixels. One must be clearly the best."""
        fits = []
        for tag_id, scale in _likely_ids(self.family.radii, radii):
            corners = SQUARE * (scale, scale, 1) @ picture_from_plane.T
            rough = Marker(self.family.name, tag_id, corners[:, :2] / corners[:, 2:])
            if marker := refine_marker(picture, rough):
                fits.append(marker)
        fits.sort(key=lambda marker: -marker.score)
        if not fits or fits[0].score < _LEAST_SCORE:
            return None
        if fits[1:] and 1 - fits[1].score ** 2 < _LEAD * (1 - fits[0].score ** 2):
            return None
        return fits[0]


def _ellipses(picture: Array) -> Iterator[_Ellipse]:
    """Elliptical outlines of what is darker than its surroundings, at every second scale."""
    import cv2

    scale = 1
    while min(picture.shape) >= 16:
        smooth = cv2.GaussianBlur(picture, (3, 3), 0.7)
        dark = cv2.adaptiveThreshold(
            smooth, 255, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY_INV, 13, 4
        )
        for contour in cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
            # Longer ones come again at a coarser scale.
            if 16 <= len(contour) <= 800 and (ellipse := _as_ellipse(contour, scale)):
                yield ellipse
        picture, scale = cv2.pyrDown(picture), 2 * scale


def _as_ellipse(contour: Array, scale: int) -> _Ellipse | None:
    import cv2

    area = cv2.contourArea(contour)
    if area < max(15, len(contour) ** 2 / 40):
        return None
    centre, (width, height), degrees = cv2.fitEllipse(contour)
    if not 0.9 < math.pi * width * height / 4 / area < 1.1:
        return None
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    axes, halves = np.array([[cosine, -sine], [sine, cosine]]), np.array([width, height]) / 2
    misses = np.hypot(*((contour[:, 0] - centre) @ axes / halves).T) - 1
    radius = math.sqrt(width * height) / 2
    if not misses.std() < 0.02 + 0.45 / radius:
        return None
    return _Ellipse(scale * radius, scale * np.array(centre), scale * axes * halves @ axes.T)


def _nests(ellipses: list[_Ellipse]) -> Iterator[list[_Ellipse]]:
    """Sets of like ellipses round one centre, the smallest first; the fullest sets come first."""
    ellipses = sorted(ellipses, key=lambda ellipse: ellipse.radius)[-_MOST_ELLIPSES:]
    radii = np.array([ellipse.radius for ellipse in ellipses])
    centres = np.array([ellipse.centre for ellipse in ellipses])
    shapes = np.array([ellipse.shape.ravel() / ellipse.radius for ellipse in ellipses])
    nests = []
    for index, outer in enumerate(ellipses):
        inside = (
            (np.hypot(*(centres - outer.centre).T) < 1 + 0.3 * (outer.radius - radii))
            & (np.abs(shapes - shapes[index]).max(axis=1) < 0.25)
            & (radii < 0.95 * outer.radius)
            & (radii > 0.18 * outer.radius)
        )
        if inside.any():
            nests.append([*(ellipses[inner] for inner in np.flatnonzero(inside)), outer])
    tried: list[Array] = []
    for nest in sorted(nests, key=len, reverse=True):
        if sum(math.dist(nest[0].centre, centre) < nest[0].radius for centre in tried) < 3:
            tried.append(nest[0].centre)
            yield nest


def _rectification(nest: list[_Ellipse]) -> Array:
    """The homography that makes the largest ellipse from the unit circle, with the right centre.

    In perspective, an ellipse's centre leaves the marker's by the square of its radius.
    """
    outer = nest[-1]
    weights = np.array([1 - (ellipse.radius / outer.radius) ** 2 for ellipse in nest])
    shifts = np.array([ellipse.centre - outer.centre for ellipse in nest])
    offset = np.linalg.solve(outer.shape, weights @ shifts / (weights @ weights + 0.05))
    offset /= max(1.0, 2 * math.hypot(*offset))
    # A Lorentz boost keeps the unit circle and moves its centre.
    gamma = 1 / math.sqrt(1 - offset @ offset)
    boost, affine = np.eye(3), np.eye(3)
    boost[:2, :2] += gamma**2 / (1 + gamma) * np.outer(offset, offset)
    boost[:2, 2], boost[2, :2], boost[2, 2] = gamma * offset, gamma * offset, gamma
    affine[:2, :2], affine[:2, 2] = outer.shape, outer.centre
    return affine @ boost


def _circles(picture: Array, picture_from_plane: Array, pixels_a_unit: float) -> Array:
    """The radii of the black rings' edges, from the outside in."""
    import cv2

    steps = np.linspace(0, _REACH, int(min(max(3 * pixels_a_unit, 40), 120) * _REACH))
    spokes = circle(48)[:, None, :2] * steps[:, None] @ picture_from_plane[:, :2].T
    spokes += picture_from_plane[:, 2]
    places = (spokes[..., :2] / np.maximum(spokes[..., 2:], 1e-3)).astype(np.float32)
    grey = cv2.remap(picture, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    # The middle half of the spokes, so that what covers a few of them does not count.
    profile = np.sort(grey, axis=0)[12:36].mean(axis=0)
    profile = np.convolve(np.pad(profile, 2, mode="edge"), np.array([1, 2, 3, 2, 1]) / 9, "valid")
    turns = _turning_points(profile, 0.25 * np.ptp(profile[steps <= 1.05]))
    radii: list[float] = []
    for start, end in itertools.pairwise(turns):
        rise = np.diff(profile[start : end + 1]) ** 2
        radius = float(rise @ (steps[start:end] + steps[1] / 2) / rise.sum())
        # Bands differ by half at most, so after a far wider gap the marker has ended.
        if len(radii) >= 2 and radius - radii[-1] > 2.2 * (radii[-1] - radii[0]) / (len(radii) - 1):
            break
        if radii or (profile[end] < profile[start] and radius > 0.15):
            radii.append(radius)
    return np.array(radii[: len(radii) // 2 * 2][::-1])


def _turning_points(profile: Array, swing: float) -> list[int]:
    """Indices of peaks and troughs in turn, starting with a peak, at least `swing` apart."""
    values, turns, sign = profile.tolist(), [0], 1
    for index, value in enumerate(values):
        change = sign * (value - values[turns[-1]])
        if change > 0:
            turns[-1] = index
        elif change < -swing:
            turns.append(index)
            sign = -sign
    return turns


def _likely_ids(table: Array, radii: Array) -> list[tuple[int, float]]:
    """Ids with their outer radius, where blur and spilt light may have thinned every ring."""
    thinning = np.resize([1.0, -1.0], len(radii))
    designs = np.stack([table, np.broadcast_to(thinning, table.shape)], axis=2)
    solutions = np.linalg.pinv(designs) @ radii
    misses = (np.einsum("irk,ik->ir", designs, solutions) - radii).std(axis=1) / radii[0]
    best = np.argsort(misses)[:_RIVALS]
    return [
        (int(tag_id), float(solutions[tag_id, 0]))
        for tag_id in best
        if misses[best[0]] < 0.025 and misses[tag_id] < 0.008 + 3 * misses[best[0]]
    ]
