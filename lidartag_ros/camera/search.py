"""Markers in one camera's frames: where they are expected, and now and then everywhere."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.camera.finders import MarkerFinder, finders_for
from lidartag_ros.camera.frames import Frame, Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.refine import refine_marker
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose, skew
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import TagSpec

_LEAST_EDGE = 8
_MARGIN = 24
_LARGEST_TO_ENLARGE = 200 * 200
_SMALLEST_TO_SHRINK = 400


class MarkerSearch:
    """Finds and refines the configured markers. Keep one for each camera."""

    def __init__(
        self,
        tags: Sequence[TagSpec],
        *,
        finders: Sequence[MarkerFinder] = (),
        sweep_period: float = 1.0,
    ) -> None:
        self.tags = list(tags)
        self.finders = [*finders_for(tags), *finders]
        self.sweep_period = sweep_period
        self.unlisted: list[Marker] = []
        """The last frame's markers whose ids are not among the tags."""
        self._swept = -math.inf
        self._last: list[Marker] = []

    def find(self, frame: Frame, expected: Sequence[Array] | None = None) -> list[Marker]:
        """Search the whole picture, or only the boxes `expected` and round the last markers.

        Boxes are x0, y0, x1, y1. The whole picture is still swept every `sweep_period` seconds,
        and four times as often while the boxes turn out to be empty.
        """
        since = frame.stamp - self._swept
        whole = expected is None or not 0 <= since < self.sweep_period
        boxes = [*(() if expected is None else expected), *(_box(m.corners) for m in self._last)]
        markers = [] if whole else self._search(frame, boxes)
        if whole or (boxes and not markers and since >= self.sweep_period / 4):
            self._swept = frame.stamp
            markers = self._search(frame, [] if expected is None else boxes, sweep=True)
        self._last = markers
        return list(markers)

    def _search(self, frame: Frame, boxes: list[Array], *, sweep: bool = False) -> list[Marker]:
        import cv2

        proposals = self._propose(frame.picture) if sweep else []
        for left, top, right, bottom in _merge(boxes, frame.picture.shape):
            if any(left < m.centre[0] < right and top < m.centre[1] < bottom for m in proposals):
                continue
            crop = frame.picture[top:bottom, left:right]
            found = self._propose(crop)
            if not found and crop.size <= _LARGEST_TO_ENLARGE:
                larger = cv2.resize(crop, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
                found = [_moved(marker, 0.5, (-0.25, -0.25)) for marker in self._propose(larger)]
            proposals += [_moved(marker, 1, (left, top)) for marker in found]
        markers = _distinct([fine for rough in proposals if (fine := _refine(frame, rough))])
        self.unlisted = [marker for marker in markers if not self._is_listed(marker)]
        return [marker for marker in markers if self._is_listed(marker)]

    def _propose(self, picture: Array) -> list[Marker]:
        import cv2

        markers = [marker for finder in self.finders for marker in finder.find(picture)]
        if min(picture.shape) >= _SMALLEST_TO_SHRINK:  # A near tag may be far out of focus.
            small = cv2.resize(picture, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
            coarse = (_moved(marker, 4, (1.5, 1.5)) for marker in self._propose(small))
            markers += [new for new in coarse if all(_apart(new, old) for old in markers)]
        return markers

    def _is_listed(self, marker: Marker) -> bool:
        return any(tag.family.name == marker.family and tag.accepts(marker.id) for tag in self.tags)


def _refine(frame: Frame, marker: Marker) -> Marker | None:
    refined = refine_marker(frame.picture, marker, frame.camera)
    return refined if refined and _is_convincing(refined) else None


def _is_convincing(marker: Marker) -> bool:
    """Clutter now and then spells a short code, which must therefore look the part more closely."""
    kind = family(marker.family)
    if kind.is_square and kind.count / 2 ** (kind.bits**2) > 2e-6:
        return marker.score >= 0.89 and marker.edge >= 2.1 * (kind.bits + 2)
    return marker.score >= 0.6


def _distinct(markers: list[Marker]) -> list[Marker]:
    """The best marker of each place, in the order of their names."""
    kept: list[Marker] = []
    for marker in sorted(markers, key=lambda marker: -marker.score):
        if all(_apart(marker, other) for other in kept):
            kept.append(marker)
    return sorted(kept, key=lambda marker: (marker.family, marker.id))


def _apart(one: Marker, other: Marker) -> bool:
    """Two families may share a pattern, so only markers of one family can be the same."""
    return one.family != other.family or math.dist(one.centre, other.centre) > one.edge / 8


def _moved(marker: Marker, scale: float, offset: tuple[float, float]) -> Marker:
    return replace(marker, corners=marker.corners * scale + offset)


def _box(pixels: Array, doubt: float = 0.0) -> Array:
    """Room for the white border, for motion, and for `doubt` pixels more."""
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    margin = _MARGIN + 0.3 * (high - low).max() + doubt
    return np.concatenate([low - margin, high + margin])


def _merge(boxes: list[Array], shape: tuple[int, ...]) -> list[list[int]]:
    """Whole boxes inside the picture, joined until none overlap."""
    merged: list[list[int]] = []
    for box in boxes:
        x0, y0, x1, y1 = np.nan_to_num(box).clip(0, shape[::-1] * 2).astype(int).tolist()
        if x0 >= x1 or y0 >= y1:
            continue
        while hit := next(
            (b for b in merged if b[0] < x1 and x0 < b[2] and b[1] < y1 and y0 < b[3]), None
        ):
            merged.remove(hit)
            x0, y0, x1, y1 = min(x0, hit[0]), min(y0, hit[1]), max(x1, hit[2]), max(y1, hit[3])
        merged.append([x0, y0, x1, y1])
    return merged


def expected_regions(
    camera: CameraModel, map_from_camera: Pose, tag_map: TagMap, covariance: Array | None = None
) -> list[Array]:
    """A box round each mapped tag that may be in view, three sigmas of `covariance` wide."""
    if not tag_map.tags:
        return []
    corners = np.array([tag.corners for tag in tag_map.tags])
    arms = corners - map_from_camera.position
    pixels, by_point = camera.project_with_jacobian(arms @ map_from_camera.rotation)
    facing = (arms[:, 0] * [tag.pose.rotation[:, 2] for tag in tag_map.tags]).sum(axis=1) < 0
    large = np.ptp(pixels, axis=1).max(axis=1) >= _LEAST_EDGE
    boxes = []
    for index in np.flatnonzero(facing & large):
        doubt = 0.0
        if covariance is not None:
            by_shift = by_point[index, 0] @ map_from_camera.rotation.T
            jacobian = np.hstack([-by_shift, by_shift @ skew(arms[index, 0])])
            doubt = 3 * math.sqrt(max(0.0, *np.diag(jacobian @ covariance @ jacobian.T)))
        if camera.contains(pixels[index], -_MARGIN - doubt).all():
            boxes.append(_box(pixels[index], doubt))
    return boxes
