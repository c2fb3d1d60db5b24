"""Finds the moments when a board stood still before both sensors, and averages each."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from lidartag_ros.camera.frames import Marker
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.pose import Pose

STILL_FOR = 0.15
"""Seconds without a move that show a board to be still."""
_SLACK = 0.1
_ALONE = 0.45
_SHARED = 0.5
"""The share of a sensor's variance that repeats while the board stands, and cannot average out."""


@dataclass(frozen=True, eq=False)
class Ranged:
    """A LiDAR's sighting; `time` is when its beams crossed the tag."""

    time: float
    stamp: float
    recording: int
    detection: Detection

    def matches(self, other: Ranged) -> bool:
        ours, theirs = self.detection, other.detection
        step = ours.pose.minus(theirs.pose)
        tremor = np.diag([0.002**2] * 3 + [0.003**2] * 3)
        return bool(step @ np.linalg.solve(ours.covariance + theirs.covariance + tremor, step) < 30)


@dataclass(frozen=True, eq=False)
class Pictured:
    """A camera's sighting."""

    time: float
    recording: int
    marker: Marker

    def matches(self, other: Pictured) -> bool:
        gap = np.sqrt(np.mean((self.marker.corners - other.marker.corners) ** 2))
        return bool(gap < 0.4 + 3 * max(self.marker.sigma, other.marker.sigma))


Sighting = TypeVar("Sighting", Ranged, Pictured)


@dataclass(frozen=True, eq=False)
class BoardView:
    """One tag in one place, with every sighting of it there."""

    scans: tuple[Ranged, ...]
    pictures: tuple[Pictured, ...]

    @property
    def name(self) -> str:
        return self.scans[0].detection.name

    @property
    def size(self) -> float:
        return self.scans[0].detection.size

    @property
    def time(self) -> float:
        return self.scans[0].time

    @cached_property
    def lidar_from_tag(self) -> Pose:
        poses = [scan.detection.pose for scan in self.scans]
        return poses[0].plus(np.mean([pose.minus(poses[0]) for pose in poses], axis=0))

    @cached_property
    def covariance(self) -> Array:
        mean = np.mean([scan.detection.covariance for scan in self.scans], axis=0)
        return np.asarray(mean * _averaged(len(self.scans)))

    @cached_property
    def pixels(self) -> Array:
        return np.asarray(np.mean([picture.marker.corners for picture in self.pictures], axis=0))

    @cached_property
    def pixel_variance(self) -> float:
        mean = np.mean([picture.marker.sigma**2 for picture in self.pictures])
        return float(mean * _averaged(len(self.pictures)))


@dataclass(frozen=True, eq=False)
class _Run(Generic[Sighting]):
    """Successive sightings in one place. A snapshot has no neighbours to show motion by."""

    sightings: Sequence[Sighting]
    snapshot: bool

    @property
    def start(self) -> float:
        return self.sightings[0].time - _SLACK * self.snapshot

    @property
    def end(self) -> float:
        return self.sightings[-1].time + _SLACK * self.snapshot

    def during(self, start: float, end: float) -> tuple[Sighting, ...]:
        return tuple(s for s in self.sightings if start - _SLACK <= s.time <= end + _SLACK)


def still_views(scans: Iterable[Ranged], pictures: Iterable[Pictured]) -> list[BoardView]:
    """The views in one recording's sightings of one tag."""
    overlaps = []
    for ranged, pictured in _meetings(_runs(scans), _runs(pictures)):
        start, end = max(ranged.start, pictured.start), min(ranged.end, pictured.end)
        shorter, longer = sorted((ranged.end - ranged.start, pictured.end - pictured.start))
        if longer >= STILL_FOR and end - start >= min(shorter, _SLACK):
            overlaps.append((start, end, ranged, pictured))
    views, paired = [], set[object]()
    for start, end, ranged, pictured in sorted(overlaps, key=lambda pair: pair[0] - pair[1]):
        # Clocks differ a little, so the end of a still run also meets the other sensor's next move.
        if end - start >= STILL_FOR or paired.isdisjoint((ranged, pictured)):
            paired |= {ranged, pictured}
            views.append(BoardView(ranged.during(start, end), pictured.during(start, end)))
    return [view for view in views if view.scans and view.pictures]


def merge_repeats(views: Iterable[BoardView]) -> list[BoardView]:
    """Join views of one place: their errors are alike, so they must not count twice."""
    merged: list[BoardView] = []
    for view in sorted(views, key=lambda view: view.time):
        for index, known in enumerate(merged):
            same = known.name == view.name and known.pictures[0].matches(view.pictures[0])
            if same and known.scans[0].matches(view.scans[0]):
                scans, pictures = known.scans + view.scans, known.pictures + view.pictures
                merged[index] = replace(known, scans=scans, pictures=pictures)
                break
        else:
            merged.append(view)
    return merged


def _runs(sightings: Iterable[Sighting]) -> list[_Run[Sighting]]:
    groups: list[list[Sighting]] = []
    for sighting in sorted(sightings, key=lambda sighting: sighting.time):
        if groups and sighting.matches(groups[-1][0]):
            groups[-1].append(sighting)
        else:
            groups.append([sighting])
    gaps = np.subtract(
        [*(g[0].time for g in groups), np.inf], [-np.inf, *(g[-1].time for g in groups)]
    )
    alone = np.minimum(gaps[:-1], gaps[1:]) > _ALONE
    return [_Run(group, bool(apart)) for group, apart in zip(groups, alone, strict=True)]


def _meetings(
    scans: list[_Run[Ranged]], pictures: list[_Run[Pictured]]
) -> Iterator[tuple[_Run[Ranged], _Run[Pictured]]]:
    starts, ends = [run.start for run in pictures], [run.end for run in pictures]
    for ranged in scans:
        first, last = bisect.bisect_left(ends, ranged.start), bisect.bisect(starts, ranged.end)
        yield from ((ranged, pictured) for pictured in pictures[first:last])


def _averaged(count: int) -> float:
    return _SHARED + (1 - _SHARED) / count
