"""What a report needs of a run: a few numbers a frame, and only the best views in full."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidartag_ros.camera.frames import Marker
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection, Result
from lidartag_ros.core.families import family
from lidartag_ros.core.scan import Scan

MAX_SCENES, MAX_TAG_VIEWS, MAX_REASONS = 6, 24, 100


class Shot(NamedTuple):
    """One scan or picture, and what came of it."""

    source: str
    stamp: float
    frame_id: str
    result: Result
    data: Scan | Array | None
    unposed: Sequence[Marker] = ()
    """The markers in a picture that has no calibration."""


class Sighting(NamedTuple):
    distance: float
    score: float
    position_sigma: float
    rotation_sigma: float


@dataclass
class Reason:
    """Rejections that differ only in their numbers."""

    first: Rejection
    source: str
    stamp: float
    count: int = 0


def search_times(result: Result) -> dict[str, float]:
    """Seconds by stage, without the search for reasons that only a report or --explain asks for."""
    return {stage: spent for stage, spent in result.seconds.items() if stage != "explanation"}


def tag_order(name: str) -> tuple[str, int]:
    kind, _, number = name.partition(":")
    return kind, int(number)


class RunLog:
    def __init__(self) -> None:
        self.seconds: list[float] = []
        self.frames_with_tags = 0
        self.stages: dict[str, float] = defaultdict(float)
        self.counts: Counter[str] = Counter()
        self.sightings: dict[str, list[Sighting]] = defaultdict(list)
        self.reasons: dict[str, Reason] = {}
        self.scenes: dict[str, Shot] = {}
        """For each sensor, the frame with the most tags."""
        self.views: dict[str, tuple[Detection, Scan | Array]] = {}
        """For each tag, the sighting with the best score."""

    def add(self, shot: Shot) -> None:
        result = shot.result
        stages = search_times(result)
        self.seconds.append(sum(stages.values()))
        self.frames_with_tags += bool(result.detections or shot.unposed)
        self.counts.update(result.counts)
        for stage, seconds in stages.items():
            self.stages[stage] += seconds
        for rejection in result.rejections:
            key = re.sub(r"\d[\d.,]*", "", rejection.stage + rejection.reason)
            if key in self.reasons or len(self.reasons) < MAX_REASONS:
                self.reasons.setdefault(key, Reason(rejection, shot.source, shot.stamp)).count += 1
        for tag in result.detections:
            self.sightings[tag.name].append(_sighting(tag))
        if shot.data is not None:
            self._keep_best(shot, shot.data)

    def _keep_best(self, shot: Shot, data: Scan | Array) -> None:
        scene = self.scenes.get(shot.frame_id)
        if _interest(shot) > _interest(scene) if scene else len(self.scenes) < MAX_SCENES:
            self.scenes[shot.frame_id] = shot
        for tag in shot.result.detections:
            view = self.views.get(tag.name)
            if tag.score > view[0].score if view else len(self.views) < MAX_TAG_VIEWS:
                self.views[tag.name] = tag, data


def _interest(shot: Shot) -> tuple[int, int]:
    return len(shot.result.detections) + len(shot.unposed), len(shot.result.rejections)


def _sighting(tag: Detection) -> Sighting:
    turn = tag.covariance[3:, 3:]
    variance = np.trace(turn)
    if not family(tag.family).is_square:  # Rings do not show their spin.
        normal = tag.pose.rotation[:, 2]
        variance -= normal @ turn @ normal
    sigmas = np.sqrt(np.abs([np.trace(tag.covariance[:3, :3]), variance]))
    return Sighting(math.hypot(*tag.pose.position), tag.score, *sigmas.tolist())
