"""A filter for each planar pose, side by side until one wins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.navigation.hypothesis import SURPRISE, Hypothesis, Step
from lidartag_ros.navigation.kalman import Belief
from lidartag_ros.navigation.sighting import Correction, Sighting

RULED_OUT = 0.001
"""The probability below which a pose is taken to be wrong."""
# Differences of cost: 14 is odds of a thousand to one.
_UNLIKELY, _HOPELESS, _LOYALTY, _HANDICAP = 14.0, 40.0, 6.0, 20.0
_NEAR = math.radians(30)
"""Hypotheses this close are averaged; to swap those further apart is a flip."""
_TRIAL_SECONDS = 0.5
_MIRROR_PERIOD = 1.0
_LINEAR = math.radians(1.0)
_FAN = 11


@dataclass(frozen=True, eq=False)
class Summary:
    pose: Pose
    covariance: Array
    flip_chance: float
    """The probability that a pose far from this one is the true one."""


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Beliefs with their costs, the leader first."""

    _all: tuple[Hypothesis, ...]
    age: float = 0.0
    _mirrored_at: float = 0.0

    @classmethod
    def begin(cls, sighting: Sighting, *, on_floor: bool, age: float = 0.0) -> Hypotheses | None:
        """Start from both planar poses; None if neither can stand on the floor."""
        tried = [sighting.correct(Belief.vague(p, on_floor=on_floor)) for p in sighting.poses]
        starts = [start for start in tried if start.accepted]
        if on_floor and starts:
            starts = _fan(sighting, starts) or starts
        hypotheses = [Hypothesis(start.belief, start.cost) for start in starts]
        hypotheses.sort(key=lambda hypothesis: hypothesis.cost)
        return cls(_contenders(hypotheses, age), age, age) if starts else None

    def begin_again(self, step: Step, sighting: Sighting) -> Hypotheses | None:
        """Start from a sighting that sums up the last frames; None for a flip on weak grounds."""
        age = self.age + step.seconds
        begun = self.begin(sighting, on_floor=self.leader.on_floor, age=age)
        if not begun or age < _TRIAL_SECONDS or begun._all[0].turn_to(self._all[0]) < _NEAR:
            return begun
        return begun if begun.summary().flip_chance < RULED_OUT else None

    @property
    def leader(self) -> Belief:
        return self._all[0].belief

    def unseen(self, step: Step) -> Hypotheses:
        moved = tuple(hypothesis.unseen(step) for hypothesis in self._all)
        return Hypotheses(moved, self.age + step.seconds, self._mirrored_at)

    def follow(self, step: Step, sighting: Sighting) -> Hypotheses | None:
        """Predict and correct each; None if the frame is an outlier to all."""
        results = [hypothesis.follow(step, sighting) for hypothesis in self._all]
        if not any(correction.accepted for _, correction in results):
            return None
        age = self.age + step.seconds
        hypotheses = _contenders([hypothesis for hypothesis, _ in results], age)
        if len(results) == 1 and age >= self._mirrored_at + _MIRROR_PERIOD:
            return Hypotheses(hypotheses + _mirror(*results[0], sighting), age, age)
        return Hypotheses(hypotheses, age, self._mirrored_at)

    def summary(self) -> Summary:
        """The weighted mean of the hypotheses near the leader."""
        leader = self.leader
        if len(self._all) == 1:
            return Summary(leader.pose, leader.pose_covariance, 0.0)
        costs = np.array([hypothesis.cost for hypothesis in self._all])
        weights = np.exp((costs.min() - costs) / 2)
        steps = np.array([each.belief.pose.minus(leader.pose) for each in self._all])
        near = weights * (np.linalg.norm(steps[:, 3:], axis=1) < _NEAR)
        flip_chance, near = 1 - near.sum() / weights.sum(), near / near.sum()
        mean = near @ steps
        covariance = np.tensordot(near, [each.belief.pose_covariance for each in self._all], 1)
        covariance += (steps - mean).T * near @ (steps - mean)
        return Summary(leader.pose.plus(mean), covariance, float(flip_chance))


def _contenders(hypotheses: list[Hypothesis], age: float) -> tuple[Hypothesis, ...]:
    """The leader, who takes some beating, and all that are neither hopeless nor the same."""
    leader, best = hypotheses[0], min(hypotheses, key=lambda hypothesis: hypothesis.cost)
    on_trial = age < _TRIAL_SECONDS
    if on_trial or best.cost < leader.cost - _LOYALTY or best.turn_to(leader) < _NEAR:
        leader = best

    def contends(rival: Hypothesis) -> bool:
        margin = _UNLIKELY if rival.turn_to(leader) < _NEAR else _HOPELESS
        is_hopeless = rival.cost - leader.cost > margin * (2 if on_trial else 1)
        return not is_hopeless and leader.separation(rival) > 0.2

    return leader, *(rival for rival in hypotheses if rival is not leader and contends(rival))


def _fan(sighting: Sighting, starts: list[Correction]) -> list[Correction]:
    """Near face-on, a row of narrow beliefs round the tag.

    There the tag's width says how far to the side we are, but not to which, and goes with the
    square of the angle. Two wide Gaussians would soon be sure of a wrong one.
    """
    middle = starts[0].belief.pose
    yaws = [wrap_angle(start.belief.pose.planar[2] - middle.planar[2]) for start in starts]
    sigma = max(math.sqrt(start.belief.pose_covariance[5, 5]) for start in starts)
    if sigma < _LINEAR or np.ptp(yaws) > 12 * sigma or np.ptp(yaws) > 2 * _NEAR:
        return []
    margin = min(2.5 * sigma, _NEAR / 2)
    turns, spacing = np.linspace(min(yaws) - margin, max(yaws) + margin, _FAN, retstep=True)
    beliefs = (
        Belief.vague(middle @ Pose.from_planar(0, 0, turn), on_floor=True, yaw_sigma=spacing / 1.5)
        for turn in turns
    )
    return [start for start in map(sighting.correct, beliefs) if start.accepted]


def _mirror(leader: Hypothesis, last: Correction, sighting: Sighting) -> tuple[Hypothesis, ...]:
    """A new chance for the other planar pose: a still camera repeats its errors, and so can make
    the wrong one win."""
    pose = max(sighting.poses, key=lambda pose: pose.error_to(leader.belief.pose)[1])
    start = sighting.correct(Belief.vague(pose, on_floor=leader.belief.on_floor))
    mirror = Hypothesis(start.belief, leader.cost + _HANDICAP + max(start.misfit - last.misfit, 0))
    return (mirror,) if start.misfit < SURPRISE < leader.separation(mirror) else ()
