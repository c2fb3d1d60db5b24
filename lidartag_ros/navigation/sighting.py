"""What the corners of one frame say about a belief."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from lidartag_ros.camera.pose import Bearings, PoseFit
from lidartag_ros.camera.rig import RigPose
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.kalman import Belief

SLACK = np.diag([0.003, 0.003, 0.005, *np.radians([1.0, 1.0, 0.2])]) ** 2
"""How far cameras are from where mounts and floor put them (6, 6): vibration, mount errors, stamps
that are a little off. It is the same in the base's axes and the map's."""

GATE = 30.0
"""The χ² of six axes that chance exceeds once in 25,000 frames."""


@dataclass(frozen=True, eq=False)
class Correction:
    belief: Belief
    """The corrected belief; for an outlier, the one that was given."""
    misfit: float
    """The χ² by which the prediction spoils the best fit of the corners."""
    cost: float
    """-2 log of how likely the frame was, but for a term that all beliefs share."""

    @property
    def accepted(self) -> bool:
        return self.misfit < GATE


@dataclass(frozen=True, eq=False)
class _LooseRig:
    """Stands for the corners of cameras that disagree, as real mounts and shutters make them."""

    fits: list[PoseFit]

    def refine(self, start: Pose, information: Array) -> PoseFit:
        def with_prior(fit: PoseFit) -> PoseFit:
            own, apart = np.linalg.inv(fit.covariance), fit.pose.minus(start)
            covariance = np.linalg.inv(own + information)
            step = covariance @ own @ apart
            cost = fit.cost + float(apart @ information @ step)
            return PoseFit(start.plus(step), covariance, cost, fit.rms)

        return min(map(with_prior, self.fits), key=lambda fit: fit.cost)


@dataclass(frozen=True, eq=False)
class Sighting:
    bearings: Bearings | _LooseRig
    poses: list[Pose]
    """The `map_from_base` that fit the corners alone."""
    least_cost: float
    noise: float
    """The corners' variance as a multiple of what the markers state."""

    def correct(self, belief: Belief) -> Correction:
        """Minimise eq. 13 from the prediction, with each term weighted by its covariance.

        The corners themselves enter the filter, so the prediction picks the planar pose, and
        between the two, near face-on, nothing has to be picked.
        """
        before = belief.pose_covariance + SLACK if belief.on_floor else belief.pose_covariance
        fit = self.bearings.refine(belief.pose, self.noise * np.linalg.inv(before))
        if fit is None:
            return Correction(belief, math.inf, 2 * GATE)
        after = self.noise * fit.covariance
        misfit = (fit.cost - self.least_cost) / self.noise
        narrowing = float(np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1])
        if misfit < GATE:
            belief = belief.update(before, fit.pose, after)
        return Correction(belief, misfit, min(misfit, GATE) + narrowing)


class CornerNoise:
    """Learns one camera's noise from what no pose can explain; corner topics do not state it."""

    def __init__(self) -> None:
        self._ratios: deque[float] = deque(maxlen=60)

    def weigh(self, rig: RigPose, *, learn: bool = True) -> Sighting | None:
        if rig.bearings is None:
            return None
        best, poses = rig.hypotheses[0], [fit.pose for fit in rig.hypotheses]
        if rig.bearings.rms(best.pose) > 1.01 * best.rms + 1e-6:
            return Sighting(_LooseRig(rig.hypotheses), poses, best.cost, 1.0)
        residuals, _ = rig.bearings.residuals(best.pose)
        cost, freedom = float(residuals @ residuals), len(residuals) - 6
        if learn:
            median_of_chi2 = freedom * (1 - 2 / (9 * freedom)) ** 3
            self._ratios.append(cost / median_of_chi2)
        # The first frames say little of the noise, and to overrate it does less harm.
        usual = statistics.median(self._ratios) * (1 + 6 / (freedom * len(self._ratios)))
        this_frame = cost / (freedom + 4 * math.sqrt(2 * freedom))
        return Sighting(rig.bearings, poses, cost, max(1.0, usual, this_frame))
