"""One belief from frame to frame, with its cost so far and the motion noise that suits it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.kalman import Belief
from lidartag_ros.navigation.sighting import Correction, Sighting

# Motion noise follows the robot: it is raised at once by a surprise, and dies down with time.
SURPRISE = 12.0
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
class Hypothesis:
    belief: Belief
    cost: float = 0.0
    slip: float = _SLIPS[0]
    acceleration: float = _USUAL_ACCELERATION

    def predict(self, step: Step) -> Belief:
        if step.motion is None:
            return self.belief.coast(step.seconds, self.acceleration)
        return self.belief.drive(step.motion, step.seconds, self.slip)

    def unseen(self, step: Step) -> Hypothesis:
        """With no tag in view, a calm past is no promise."""
        wary = replace(self, acceleration=max(self.acceleration, _USUAL_ACCELERATION))
        return replace(wary, belief=wary.predict(step))

    def follow(self, step: Step, sighting: Sighting) -> tuple[Hypothesis, Correction]:
        trial = best = self._scaled(step, math.exp(-min(step.seconds, 0.1) / _CALMING_SECONDS))
        correction, surcharge = sighting.correct(trial.predict(step)), 0.0
        while correction.misfit > SURPRISE and step.seconds > 0:
            raised = trial._scaled(step, _RAISE)
            if (raised.slip, raised.acceleration) == (trial.slip, trial.acceleration):
                break
            trial, surcharge = raised, surcharge + _RAISE_COST
            other = sighting.correct(trial.predict(step))
            other = replace(other, cost=other.cost + surcharge)
            if other.accepted and (other.cost < correction.cost or not correction.accepted):
                best, correction = trial, other
        cost = self.cost + correction.cost
        return Hypothesis(correction.belief, cost, best.slip, best.acceleration), correction

    def _scaled(self, step: Step, factor: float) -> Hypothesis:
        if step.motion is None:
            return replace(self, acceleration=_clamp(self.acceleration * factor, *_ACCELERATIONS))
        return replace(self, slip=_clamp(self.slip * factor, *_SLIPS))

    def turn_to(self, other: Hypothesis) -> float:
        return 0.0 if other is self else self.belief.pose.error_to(other.belief.pose)[1]

    def separation(self, other: Hypothesis) -> float:
        """The χ² of the turn between the two."""
        turn = self.belief.pose.minus(other.belief.pose)[3:]
        spread = (self.belief.pose_covariance + other.belief.pose_covariance)[3:, 3:]
        return float(turn @ np.linalg.solve(spread + 1e-8 * np.eye(3), turn))


def _clamp(value: float, least: float, most: float) -> float:
    return max(least, min(most, value))
