"""Detections against the tags that were really there."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.evaluation.figures import Figures, spread

FOUND, MISSED, WRONG_ID, FALSE = "found", "missed", "wrong id", "false"

_DISTANCES = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, math.inf)
_ANGLES = (*map(math.radians, range(0, 91, 15)), math.inf)
_OFF_PLANE = 0.1
_RING_CELLS = 12  # A CCTag's rings are about as fine as this many cells.

InView = Callable[[MappedTag], bool]


@dataclass(frozen=True)
class Verdict:
    """What became of a tag in view, or what a detection turned out to be."""

    kind: str
    tag: str
    """The true tag's name; empty for a false detection."""
    detected: str
    distance: float
    angle: float
    """Between the tag's normal and the line of sight."""
    position_error: float | None = None
    rotation_error: float | None = None


def seen_from(tag_map: TagMap, map_from_sensor: Pose) -> list[MappedTag]:
    """The map's tags in the sensor's frame."""
    sensor_from_map = map_from_sensor.inverse()
    return [replace(tag, pose=sensor_from_map @ tag.pose) for tag in tag_map.tags]


def in_scan(scan: Scan) -> InView:
    """A tag is in view if the scan has a return on it for each of its cells."""
    points = scan.points[scan.valid()]

    def in_view(tag: MappedTag) -> bool:
        near = points[np.abs(points[:, 0] - tag.pose.position[0]) < tag.size + _OFF_PLANE]
        reach = tag.size / 2, tag.size / 2, _OFF_PLANE
        on_tag = (np.abs(tag.pose.inverse().apply(near)) < reach).all(axis=1)
        return int(on_tag.sum()) >= _cells(tag) ** 2

    return in_view


def in_picture(camera: CameraModel) -> InView:
    """A tag is in view if it fits in the picture with a pixel for each cell along every edge."""

    def in_view(tag: MappedTag) -> bool:
        corners = camera.project(tag.corners)
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
        return bool(camera.contains(corners).all() and edges.min() >= _cells(tag))

    return in_view


def judge(
    detections: Sequence[Detection], tags: Sequence[MappedTag], in_view: InView
) -> list[Verdict]:
    """One frame's verdicts. `tags` are in the sensor's frame; each is claimed once."""
    claims = sorted(
        (detection.name != tag.name, gap, first, second)
        for first, detection in enumerate(detections)
        for second, tag in enumerate(tags)
        if (gap := math.dist(detection.pose.position, tag.pose.position)) <= _reach(tag)
        and not (detection.name == tag.name and _lies_on_another(detection, tag, tags))
    )
    spare, unclaimed, verdicts = dict(enumerate(detections)), dict(enumerate(tags)), []
    for _, _, first, second in claims:
        if first in spare and second in unclaimed:
            verdicts.append(_compare(spare.pop(first), unclaimed.pop(second)))
    verdicts += [Verdict(FALSE, "", false.name, *_view(false.pose)) for false in spare.values()]
    verdicts += [
        Verdict(MISSED, tag.name, "", *_view(tag.pose))
        for tag in unclaimed.values()
        if _view(tag.pose)[1] < math.pi / 2 and in_view(tag)
    ]
    return verdicts


def detection_figures(verdicts: Sequence[Verdict]) -> Figures:
    """Counts, the detection rate and errors: over all, by distance and by angle."""
    return _figures(verdicts) | {
        "by_distance": _binned(verdicts, _DISTANCES, lambda verdict: verdict.distance),
        "by_angle": _binned(verdicts, _ANGLES, lambda verdict: verdict.angle),
    }


def _cells(tag: MappedTag) -> int:
    kind = family(tag.family)
    return kind.bits + 2 if kind.is_square else _RING_CELLS


def _view(sensor_from_tag: Pose) -> tuple[float, float]:
    """The distance, and the angle at which the face is seen."""
    x, y, z = sensor_from_tag.inverse().position
    return math.hypot(x, y, z), math.atan2(math.hypot(x, y), z)


def _reach(tag: MappedTag) -> float:
    """A detection farther than this from a tag is not of that tag."""
    return max(tag.size, 0.2 * math.hypot(*tag.pose.position))


def _lies_on_another(detection: Detection, named: MappedTag, tags: Sequence[MappedTag]) -> bool:
    """On a board of tags, a wrong id may be a neighbour's, which is within reach."""

    def lies_on(tag: MappedTag) -> bool:
        return math.dist(detection.pose.position, tag.pose.position) < tag.size / 2

    return not lies_on(named) and any(map(lies_on, tags))


def _compare(detection: Detection, tag: MappedTag) -> Verdict:
    if detection.name != tag.name:
        return Verdict(WRONG_ID, tag.name, detection.name, *_view(tag.pose))
    distance, angle = detection.pose.error_to(tag.pose)
    if not family(tag.family).is_square:  # Rings have no up, so only the normal counts.
        angle = math.acos(np.clip(detection.pose.rotation[:, 2] @ tag.pose.rotation[:, 2], -1, 1))
    return Verdict(FOUND, tag.name, detection.name, *_view(tag.pose), distance, angle)


def _figures(verdicts: Sequence[Verdict]) -> Figures:
    counts = Counter(verdict.kind for verdict in verdicts)
    in_view = len(verdicts) - counts[FALSE]
    return {
        "in_view": in_view,
        "found": counts[FOUND],
        "rate": counts[FOUND] / in_view if in_view else None,
        "wrong_ids": counts[WRONG_ID],
        "false": counts[FALSE],
        "position_error": spread(
            v.position_error for v in verdicts if v.position_error is not None
        ),
        "rotation_error": spread(
            v.rotation_error for v in verdicts if v.rotation_error is not None
        ),
    }


def _binned(
    verdicts: Sequence[Verdict], edges: Sequence[float], key: Callable[[Verdict], float]
) -> list[Figures]:
    return [
        {"from": low, "to": high if high < math.inf else None} | _figures(inside)
        for low, high in pairwise(edges)
        if (inside := [verdict for verdict in verdicts if low <= key(verdict) < high])
    ]
