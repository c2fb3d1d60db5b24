"""What a robot knows of its own motion."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.timeline import Timeline

# Samples closer together than this give too noisy a velocity to extrapolate by.
_BASELINE = 0.04


@dataclass(frozen=True, eq=False)
class Odometry:
    """`pose` is `odom_from_base`; `velocity` (6,) is linear, then angular, in the base frame.

    None stands for unknown.
    """

    stamp: float
    pose: Pose
    velocity: Array | None = None
    covariance: Array | None = None
    velocity_covariance: Array | None = None
    frame_id: str = "odom"
    child_frame_id: str = "base_link"


@dataclass(frozen=True)
class Drive:
    """A car's measured speed and steering angle."""

    stamp: float
    speed: float
    steering: float


class OdometryBuffer:
    """The last `seconds` of odometry, which answers for up to `reach` seconds past either end."""

    def __init__(self, seconds: float = 60.0, reach: float = 0.15) -> None:
        self.reach = reach
        self._samples: Timeline[Odometry] = Timeline(seconds)

    def __len__(self) -> int:
        return len(self._samples)

    @property
    def latest(self) -> Odometry | None:
        return self._samples.values[-1] if self._samples else None

    def add(self, sample: Odometry) -> bool:
        """Returns whether time jumped back, in which case all that came before is forgotten."""
        return self._samples.add(sample.stamp, sample)

    def clear(self) -> None:
        self._samples.clear()

    def between(self, start: float, end: float) -> list[Odometry]:
        """The samples after `start`, up to and including `end`."""
        return self._samples.between(start, end)

    def pose_at(self, stamp: float) -> Pose | None:
        """`odom_from_base` at a stamp, or None where the odometry does not reach."""
        if found := self._samples.around(stamp):
            before, after, fraction = found
            return _along_arc(before.pose, after.pose, fraction) if fraction else before.pose
        stamps, samples = self._samples.stamps, self._samples.values
        if not stamps or not stamps[0] - self.reach <= stamp <= stamps[-1] + self.reach:
            return None
        if stamp < stamps[0]:
            end, inner = 0, min(bisect_left(stamps, stamps[0] + _BASELINE), len(stamps) - 1)
        else:
            end, inner = -1, max(bisect_right(stamps, stamps[-1] - _BASELINE) - 1, 0)
        if len(stamps) > 1:
            fraction = (stamp - stamps[end]) / (stamps[inner] - stamps[end])
            return _along_arc(samples[end].pose, samples[inner].pose, fraction)
        pose, velocity = samples[0].pose, samples[0].velocity
        step = np.zeros(6) if velocity is None else velocity * (stamp - stamps[0])
        return pose @ Pose.from_rotvec(step[:3], step[3:])

    def motion(self, start: float, end: float) -> Pose | None:
        """`start_from_end`: where the base is at `end`, seen from where it was at `start`."""
        first, last = self.pose_at(start), self.pose_at(end)
        return None if first is None or last is None else first.inverse() @ last


def _along_arc(start: Pose, end: Pose, fraction: float) -> Pose:
    """At steady speed and turn rate a vehicle follows an arc, whose chord turns half as fast."""
    step = start.inverse() @ end
    turn = step.rotvec
    chord = Pose.from_rotvec((0, 0, 0), turn * (fraction - 1) / 2).apply(fraction * step.position)
    return start @ Pose.from_rotvec(chord, fraction * turn)
