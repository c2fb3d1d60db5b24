"""Joins the last few scans: a Livox never repeats its pattern, so it sees finer with time."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan

MAX_POINTS = 2_000_000
_MAX_SCANS = 2000
_FARTHEST = 1e8
_JITTER = 0.005


class _Held(NamedTuple):
    scan: Scan
    odom_from_sensor: Pose | None


class Accumulator:
    """One sensor's scans over a sliding window, which gives way early past `MAX_POINTS`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._window: deque[_Held] = deque(maxlen=_MAX_SCANS)

    @property
    def middle(self) -> float:
        """The stamp halfway through the window."""
        return (self._window[0].scan.stamp + self._window[-1].scan.stamp) / 2

    def add(self, scan: Scan, odom_from_sensor: Pose | None = None) -> None:
        """Take a deskewed scan. Without a pose, the sensor is taken to stand still."""
        window = self._window
        if window and (
            scan.stamp < window[-1].scan.stamp
            or (odom_from_sensor is None) != (window[-1].odom_from_sensor is None)
        ):
            window.clear()
        in_reach = np.abs(scan.points).max(axis=1) < _FARTHEST
        kept = replace(scan, time=None).select(np.flatnonzero(in_reach & scan.points.any(axis=1)))
        kept = replace(kept, points=np.asarray(kept.points, np.float32))
        window.append(_Held(kept, odom_from_sensor))
        total = sum(len(held.scan) for held in window)
        while len(window) > 1 and (
            total > MAX_POINTS or scan.stamp - window[0].scan.stamp > self.seconds - _JITTER
        ):
            total -= len(window.popleft().scan)

    def cloud(self) -> Scan:
        """The whole window, as seen from the newest scan's place."""
        newest, odom_from_newest = self._window[-1]
        clouds = []
        for scan, odom_from_sensor in self._window:
            points = scan.points
            if odom_from_newest and odom_from_sensor:
                step = odom_from_newest.inverse() @ odom_from_sensor
                points = points @ step.rotation.T.astype("f4") + step.position.astype("f4")
            clouds.append(points)
        return Scan(
            np.concatenate(clouds),
            _join([held.scan.intensity for held in self._window]),
            _join([held.scan.ring for held in self._window]),
            stamp=newest.stamp,
            frame_id=newest.frame_id,
        )


def _join(parts: list[Array | None]) -> Array | None:
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if len(present) == len(parts) else None
