"""A trajectory's absolute and relative pose errors, as the TUM RGB-D benchmark defines them."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose, align_points
from lidartag_ros.evaluation.figures import Figures, spread

_LONGEST_GAP = 0.25
_SAME_TIME = 0.01  # evo's default.


class Truth:
    """True poses by stamp. Where they are missing, as when motion capture drops out, it says so."""

    def __init__(self, poses: Iterable[tuple[float, Pose]]) -> None:
        ordered = sorted(poses, key=lambda sample: sample[0])
        if not ordered:
            raise LidartagError("the truth has no poses")
        self._stamps, self._poses = zip(*ordered, strict=True)

    def at(self, stamp: float) -> Pose | None:
        stamps, index = self._stamps, bisect_left(self._stamps, stamp)
        if 0 < index < len(stamps) and (gap := stamps[index] - stamps[index - 1]) <= _LONGEST_GAP:
            fraction = (stamp - stamps[index - 1]) / gap
            return self._poses[index - 1].interpolate(self._poses[index], fraction)
        close = range(max(index - 1, 0), min(index + 1, len(stamps)))
        nearest = min(close, key=lambda other: abs(stamps[other] - stamp))
        return self._poses[nearest] if abs(stamps[nearest] - stamp) <= _SAME_TIME else None

    def no_overlap(self, stamps: Sequence[float]) -> LidartagError:
        """The error for when `at` knew none of these stamps."""
        return LidartagError(
            f"no overlap in time: the input runs from {min(stamps):.3f} to {max(stamps):.3f} s, "
            f"and the truth has {len(self._stamps)} poses from {self._stamps[0]:.3f} to "
            f"{self._stamps[-1]:.3f} s; it needs one at least every {_LONGEST_GAP:g} s"
        )


class Pair(NamedTuple):
    stamp: float
    estimate: Pose
    truth: Pose


def pair_up(poses: Sequence[tuple[float, Pose]], truth: Truth) -> list[Pair]:
    """Each pose whose truth is known, with it."""
    pairs = [Pair(stamp, pose, true) for stamp, pose in poses if (true := truth.at(stamp))]
    if not pairs:
        raise truth.no_overlap([stamp for stamp, _ in poses])
    return pairs


def aligned(pairs: Sequence[Pair]) -> list[Pair]:
    """Moves the estimate rigidly onto the truth, for when the two have different origins."""
    estimated = np.array([pair.estimate.position for pair in pairs])
    true = np.array([pair.truth.position for pair in pairs])
    extents = np.linalg.svd(true - true.mean(axis=0), compute_uv=False) / np.sqrt(len(pairs))
    if len(pairs) < 3 or extents[1] < 0.01:
        raise LidartagError("a path that stands still or runs straight cannot be aligned")
    truth_from_estimate = align_points(estimated, true)
    return [pair._replace(estimate=truth_from_estimate @ pair.estimate) for pair in pairs]


def trajectory_figures(pairs: Sequence[Pair]) -> Figures:
    """Errors of each pose, and of each step from one pose to the next."""
    absolute = [pair.estimate.error_to(pair.truth) for pair in pairs]
    relative = [
        (first.estimate.inverse() @ second.estimate).error_to(first.truth.inverse() @ second.truth)
        for first, second in pairwise(pairs)
    ]
    return {
        "position_error": spread(distance for distance, _ in absolute),
        "rotation_error": spread(angle for _, angle in absolute),
        "step_position_error": spread(distance for distance, _ in relative),
        "step_rotation_error": spread(angle for _, angle in relative),
    }
