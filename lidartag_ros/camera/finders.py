"""Finders propose markers in a grey picture: a photo, or a LiDAR's intensity image."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from lidartag_ros.camera.cctag import CCTagFinder
from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.patterns import SQUARE
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import Family
from lidartag_ros.core.tags import TagSpec

# The families that the AprilTag library has, and how many wrong bits each can safely correct.
_CORRECTED_BITS = {"tag16h5": 0, "tag25h9": 1, "tag36h11": 2}
_SMALLEST_PICTURE = 10
_SMALLEST_PERIMETER = 32


class MarkerFinder(Protocol):
    """Anything with this method can be given to a detector as one of its `finders`."""

    def find(self, picture: Array) -> list[Marker]:
        """The markers in a grey uint8 picture. Corners need only be good to a third of a cell."""


def finders_for(tags: Sequence[TagSpec]) -> list[MarkerFinder]:
    """One finder for each family."""
    return [_finder(kind) for kind in dict.fromkeys(spec.family for spec in tags)]


def _finder(kind: Family) -> MarkerFinder:
    if not kind.is_square:
        return CCTagFinder(kind)
    return AprilTagFinder(kind) if kind.name.startswith("tag") else ArucoFinder(kind)


class AprilTagFinder:
    """The AprilTag library; OpenCV where that is not installed or lacks the family."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def find(self, picture: Array) -> list[Marker]:
        library = _apriltag_detector(self.family.name)
        if library is None:
            return ArucoFinder(self.family).find(picture)
        if min(picture.shape) < _SMALLEST_PICTURE:
            return []
        # The library starts at the bottom left, and counts from a pixel's corner.
        return [
            Marker(self.family.name, int(tag["id"]), tag["lb-rb-rt-lt"][::-1] - 0.5)
            for tag in library.detect(_calm(picture))
        ]


@cache
def _apriltag_detector(name: str) -> Any:
    try:
        from apriltag import apriltag
    except ImportError:
        return None
    if name not in _CORRECTED_BITS:
        return None
    return apriltag(name, maxhamming=_CORRECTED_BITS[name], decimate=1.0)


class ArucoFinder:
    """OpenCV's detector, for any square family."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def find(self, picture: Array) -> list[Marker]:
        import cv2

        if min(picture.shape) < _SMALLEST_PICTURE:
            return []
        dictionary, parameters = _dictionary(self.family), _parameters(picture)
        calm = _calm(picture)
        if hasattr(cv2.aruco, "ArucoDetector"):
            quads, ids, unread = cv2.aruco.ArucoDetector(dictionary, parameters).detectMarkers(calm)
        else:
            quads, ids, _ = cv2.aruco.detectMarkers(calm, dictionary, parameters=parameters)
            unread = _dark_quads(calm)
        markers = [
            Marker(self.family.name, int(tag_id), quad.reshape(4, 2).astype(float), sigma=0.5)
            for quad, tag_id in zip(quads, () if ids is None else np.ravel(ids), strict=True)
        ]
        for quad in unread:
            marker = self._reread(picture, quad.reshape(4, 2))
            if marker and all(math.dist(marker.centre, m.centre) > m.edge / 4 for m in markers):
                markers.append(marker)
        return markers

    def _reread(self, picture: Array, quad: Array) -> Marker | None:
        """OpenCV reads cells from the nearest pixels, which loses a third of small, soft tags."""
        import cv2

        cells, outward = self.family.bits + 2, quad - quad.mean(axis=0)
        # Its outline runs through the outermost black pixels, not round them.
        corners = quad + 0.7 * outward / np.maximum(np.hypot(*outward.T), 1)[:, None]
        grid = (SQUARE[:, :2] * cells + cells + 1) / 2
        warp = cv2.getPerspectiveTransform(corners.astype(np.float32), grid.astype(np.float32))
        grey = cv2.warpPerspective(picture, warp, (cells + 2, cells + 2)).astype(np.float32)
        sharp = (grey - 0.15 * cv2.Laplacian(grey, -1))[1:-1, 1:-1]
        payload = sharp[1:-1, 1:-1]
        black = (sharp.sum() - payload.sum()) / (4 * cells - 4)
        white = (grey.sum() - grey[1:-1, 1:-1].sum()) / (4 * cells + 4)
        bits = sharp > (black + white) / 2
        if white - black < 10 or bits.sum() - bits[1:-1, 1:-1].sum() > 1:
            return None
        wrong = (_turned_payloads(self.family) != bits[1:-1, 1:-1].ravel()).sum(axis=2)
        tag_id, turn = np.unravel_index(wrong.argmin(), wrong.shape)
        if wrong[tag_id, turn] > (self.family.bits >= 6) * 2:
            return None
        return Marker(
            self.family.name, int(tag_id), np.roll(corners, turn, axis=0).astype(float), sigma=0.5
        )


def _dark_quads(picture: Array) -> Iterator[Array]:
    """Clockwise outlines. Before 4.7, OpenCV loses a tag's for that of the paper round it."""
    import cv2

    for window in 5, 13:
        dark = cv2.adaptiveThreshold(
            picture, 255, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY_INV, window, 5
        )
        for contour in cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
            # Outer borders run anticlockwise, and those of holes the other way.
            if len(contour) >= _SMALLEST_PERIMETER and cv2.contourArea(contour, True) < -60:
                quad = cv2.approxPolyDP(contour, 0.04 * len(contour), True)
                if len(quad) == 4 and cv2.isContourConvex(quad):
                    yield quad[::-1].astype(float)


@cache
def _turned_payloads(kind: Family) -> Array:
    """Each id's cells (ids, 4, bits²), turned anticlockwise by 0 to 3 right angles."""
    turns = np.stack([np.rot90(kind.payloads, turn, (1, 2)) for turn in range(4)], axis=1)
    return turns.reshape(kind.count, 4, -1)


@cache
def _dictionary(kind: Family) -> Any:
    """OpenCV's dictionary, refilled with our payloads so that "upright" means the same."""
    import cv2

    cells = _turned_payloads(kind)
    whole = cells.shape[2] // 8 * 8
    padded = np.insert(cells, [whole] * (-cells.shape[2] % 8), 0, axis=2)
    constant = getattr(cv2.aruco, kind.opencv_name or "DICT_4X4_50")
    dictionary = cv2.aruco.getPredefinedDictionary(constant)
    dictionary.bytesList = np.packbits(padded, axis=2).reshape(kind.count, -1, 4)
    return dictionary


def _parameters(picture: Array) -> Any:
    import cv2

    # Before OpenCV 4.7 the plain constructor gives an object that crashes when it is written to.
    old = not hasattr(cv2.aruco, "ArucoDetector")
    parameters = cv2.aruco.DetectorParameters_create() if old else cv2.aruco.DetectorParameters()
    parameters.minMarkerPerimeterRate = _SMALLEST_PERIMETER / max(picture.shape)
    parameters.minDistanceToBorder = 1
    parameters.minMarkerDistanceRate = 0.03
    parameters.polygonalApproxAccuracyRate = 0.04
    parameters.perspectiveRemovePixelPerCell = 8
    parameters.perspectiveRemoveIgnoredMarginPerCell = 0.25
    return parameters


def _noise_level(picture: Array) -> float:
    """The standard deviation of a picture's noise, from differences along some of its rows."""
    rows = picture[:: max(1, len(picture) // 24)].astype(np.int16)
    steps = np.abs(rows[:, 2:] - rows[:, :-2])
    return float(np.median(steps)) / 0.95 if steps.size else 0.0


def _calm(picture: Array) -> Array:
    """Smooth what holds only noise. Both libraries spend most of their time tracing it."""
    import cv2

    picture = np.ascontiguousarray(picture)
    smooth = cv2.blur(picture, (3, 3))
    contrast = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((7, 7), np.uint8))
    # Where a tag fills the picture, its edges pass for noise: hence the cap.
    limit = min(4 + 2.5 * _noise_level(picture), 40)
    busy = cv2.threshold(contrast, limit, 255, cv2.THRESH_BINARY)[1]
    return cv2.copyTo(picture, busy, cv2.blur(smooth, (7, 7)))
