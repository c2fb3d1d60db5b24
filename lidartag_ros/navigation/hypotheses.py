"""A filter for each planar pose, side by side until one wins."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.kalman import Belief
from lidartag_ros.navigation.sighting import Correction, Sighting

# Differences of cost: 14 is odds of a thousand to one.
_DECISIVE, _HOPELESS, _LOYALTY, _HANDICAP = 14.0, 40.0, 6.0, 20.0
_NEAR = math.radians(25)
"""Hypotheses this close are averaged; to swap those further apart is a flip."""
_TRIAL_SECONDS = 0.5
_MIRROR_PERIOD = 1.0

# Motion noise follows the robot: it is raised at once by a surprise, and dies down with time.
_SURPRISE = 12.0
_RAISE, _RAISE_COST = 4.0, 3.0
_CALMING_SECONDS = 0.5
_SLIPS = 1.0, 16.0
_ACCELERATIONS = 0.002, 16.0
_USUAL_ACCELERATION = 0.5


@dataclass(frozen=True, eq=False)
class Step:
    """The time from one frame to another, and odometry's `start_from_end` if there is any."""

    seconds: float
    motion: Pose | None = None


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    belief: Belief
    cost: float = 0.0
    slip: float = _SLIPS[0]
    acceleration: float = _USUAL_ACCELERATION

    def predict(self, step: Step) -> Belief:
        if step.motion is None:
            return self.belief.coast(step.seconds, self.acceleration)
        return self.belief.drive(step.motion, step.seconds, self.slip)

    def unseen(self, step: Step) -> _Hypothesis:
        """With no tag in view, a calm past is no promise."""
        wary = replace(self, acceleration=max(self.acceleration, _USUAL_ACCELERATION))
        return replace(wary, belief=wary.predict(step))

    def follow(self, step: Step, sighting: Sighting) -> tuple[_Hypothesis, Correction]:
        trial = best = self._scaled(step, math.exp(-min(step.seconds, 0.1) / _CALMING_SECONDS))
        correction, surcharge = sighting.correct(trial.predict(step)), 0.0
        while correction.misfit > _SURPRISE and step.seconds > 0:
            raised = trial._scaled(step, _RAISE)
            if (raised.slip, raised.acceleration) == (trial.slip, trial.acceleration):
                break
            trial, surcharge = raised, surcharge + _RAISE_COST
            other = sighting.correct(trial.predict(step))
            other = replace(other, cost=other.cost + surcharge)
            if other.accepted and (other.cost < correction.cost or not correction.accepted):
                best, correction = trial, other
        cost = self.cost + correction.cost
        return _Hypothesis(correction.belief, cost, best.slip, best.acceleration), correction

    def _scaled(self, step: Step, factor: float) -> _Hypothesis:
        if step.motion is None:
            return replace(self, acceleration=_clamp(self.acceleration * factor, *_ACCELERATIONS))
        return replace(self, slip=_clamp(self.slip * factor, *_SLIPS))

    def separation(self, other: _Hypothesis) -> float:
        """The χ² of the turn between the two."""
        turn = self.belief.pose.minus(other.belief.pose)[3:]
        spread = (self.belief.pose_covariance + other.belief.pose_covariance)[3:, 3:]
        return float(turn @ np.linalg.solve(spread + 1e-8 * np.eye(3), turn))


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """One or two beliefs with their costs, the leader first."""

    _all: tuple[_Hypothesis, ...]
    age: float = 0.0
    _mirrored_at: float = 0.0

    @classmethod
    def begin(cls, sighting: Sighting, *, on_floor: bool) -> Hypotheses | None:
        """Start from both planar poses; None if neither can stand on the floor."""
        starts = [sighting.correct(Belief.vague(p, on_floor=on_floor)) for p in sighting.poses]
        if not any(start.accepted for start in starts):
            return None
        started = [_Hypothesis(start.belief, start.cost) for start in starts if start.accepted]
        return cls(())._ranked(started, 0.0)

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
        followed = self._ranked([hypothesis for hypothesis, _ in results], step.seconds)
        if len(results) == 1 and followed.age >= self._mirrored_at + _MIRROR_PERIOD:
            return followed._with_mirror(sighting, results[0][1].misfit)
        return followed

    def summary(self) -> tuple[Pose, Array, bool]:
        """The pose, its covariance, and whether a flipped one still stands."""
        leader = self.leader
        if len(self._all) == 1 or self._all[1].cost - self._all[0].cost > _DECISIVE:
            return leader.pose, leader.pose_covariance, False
        rival, gap = self._all[1].belief, self._all[1].cost - self._all[0].cost
        apart = rival.pose.minus(leader.pose)
        if math.hypot(*apart[3:]) > _NEAR:
            return leader.pose, leader.pose_covariance, True
        share = 1 / (1 + math.exp(gap / 2))
        covariance = (1 - share) * leader.pose_covariance + share * rival.pose_covariance
        covariance += share * (1 - share) * np.outer(apart, apart)
        return leader.pose.plus(share * apart), covariance, False

    def _ranked(self, hypotheses: list[_Hypothesis], seconds: float) -> Hypotheses:
        age = self.age + seconds
        if len(hypotheses) == 2:
            on_trial = age < _TRIAL_SECONDS
            if hypotheses[1].cost < hypotheses[0].cost - (0.0 if on_trial else _LOYALTY):
                hypotheses.reverse()
            leader, rival = hypotheses
            hopeless = rival.cost - leader.cost > (3 if on_trial else 1) * _HOPELESS
            if hopeless or leader.separation(rival) < 0.1:
                hypotheses = [leader]
        return Hypotheses(tuple(hypotheses), age, self._mirrored_at)

    def _with_mirror(self, sighting: Sighting, misfit: float) -> Hypotheses:
        """Give the other planar pose a new chance: a still camera repeats its errors, and so can
        make the wrong one win."""
        (leader,) = hypotheses = self._all
        pose = max(sighting.poses, key=lambda pose: pose.error_to(leader.belief.pose)[1])
        start = sighting.correct(Belief.vague(pose, on_floor=leader.belief.on_floor))
        mirror = _Hypothesis(start.belief, leader.cost + _HANDICAP + max(start.misfit - misfit, 0))
        if start.misfit < _SURPRISE and leader.separation(mirror) > _SURPRISE:
            return Hypotheses((leader, mirror), self.age, self.age)
        return Hypotheses(hypotheses, self.age, self.age)


def _clamp(value: float, least: float, most: float) -> float:
    return max(least, min(most, value))
