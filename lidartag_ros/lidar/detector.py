"""What the LiDAR detectors have in common: preparing a scan, and reporting each tag once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar.cloud import Cloud, prepare
from lidartag_ros.lidar.explain import reach_hint

_MAX_REJECTIONS = 12
_FAR_FROM_ORIGIN = 1e4  # Beyond this, float32 no longer holds millimetres.


@dataclass(frozen=True)
class ReadingSettings(Settings):
    min_score: float = setting(
        0.82,
        "The least correlation between a tag's intensities and its pattern.",
        limits=(0.5, 1.0),
    )
    min_contrast: float = setting(
        0.12,
        "The least standard deviation of intensity along a ring, over its mean, that is a pattern.",
        limits=(0.0, 1.0),
    )


class CloudDetector(ABC):
    """Finds tags in scans. It keeps nothing from one scan to the next."""

    def __init__(self, tags: Sequence[TagSpec]) -> None:
        if not tags:
            raise LidartagError("no tags are configured")
        self.tags = tuple(tags)

    def detect(self, scan: Scan, *, explain: bool = False) -> Result:
        """`explain` spends more time on what was not read: it measures tags of the wrong size."""
        result = Result()
        offset = _survey_offset(scan.points)
        if offset is not None:
            with np.errstate(over="ignore"):
                near = np.where(scan.valid()[:, None], scan.points - offset, 0)
            scan = replace(scan, points=near)
        cloud = prepare(scan, result)
        if cloud is None:
            return result
        if offset is not None:
            cloud = replace(cloud, georeferenced=True)
        self.search(cloud, result, explain)
        result.detections.sort(key=lambda tag: (tag.family, tag.id, math.hypot(*tag.pose.position)))
        result.rejections = _worth_telling(result, 0.9 * min(spec.size for spec in self.tags))
        if not result.detections:
            result.rejections += [reach_hint(cloud, spec) for spec in self.tags[:3]]
        if offset is not None:
            _shift(result, offset)
        return result

    @abstractmethod
    def search(self, cloud: Cloud, result: Result, explain: bool) -> None:
        """Add what is found, and what is turned down, to the result."""


def record(outcomes: Iterable[Detection | Rejection], result: Result) -> None:
    """Of two readings of one physical tag, the better stays."""
    for outcome in outcomes:
        if isinstance(outcome, Rejection):
            result.counts[f"rejected: {outcome.stage}"] += 1
            result.rejections.append(outcome)
            continue
        rivals = [tag for tag in result.detections if covers(tag, outcome.pose.position)]
        if all(outcome.score > rival.score + 0.01 for rival in rivals):
            result.detections = [tag for tag in result.detections if tag not in rivals] + [outcome]


def covers(tag: Detection, position: Array, sizes: float = 0.45) -> bool:
    """Whether a place is in the cube that reaches so many sizes from a tag's centre."""
    reach = sizes * tag.size
    if math.dist(tag.pose.position, position) > 2 * reach:
        return False
    return bool(np.abs((position - tag.pose.position) @ tag.pose.rotation).max() < reach)


def _worth_telling(result: Result, apart: float) -> list[Rejection]:
    """One reason for each place where no tag was found, the most telling first."""
    kept: list[Rejection] = []
    places: list[Array] = []
    for rejection in sorted(result.rejections, key=lambda one: not one.is_mismatch):
        place = rejection.position
        if place is not None:
            if any(covers(tag, place, 0.75) for tag in result.detections):
                continue
            if any(math.dist(told, place) < apart for told in places):
                continue
            places.append(place)
        kept.append(rejection)
        if len(kept) == _MAX_REJECTIONS:
            break
    return kept


def _survey_offset(points: Array) -> Array | None:
    """Where a georeferenced cloud lies."""
    if points.itemsize <= 4:
        return None
    sample = points[:: len(points) // 100 + 1]
    sample = sample[np.isfinite(sample).all(axis=1)]
    if not len(sample):
        return None
    middle = np.median(sample, axis=0)
    return middle if np.abs(middle).max() > _FAR_FROM_ORIGIN else None


def _shift(result: Result, offset: Array) -> None:
    moved = Pose(position=offset)
    result.detections = [replace(tag, pose=moved @ tag.pose) for tag in result.detections]
    result.rejections = [
        one if one.position is None else replace(one, position=one.position + offset)
        for one in result.rejections
    ]
