"""The particles of one hypothesis: weighing them (eq. 17, 18) and resampling them (eq. 19)."""

import math
from collections.abc import Callable

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import wrap_angle
from lidartag_ros.tracking import _particles
from lidartag_ros.tracking.motion import TRAITS, Step
from lidartag_ros.tracking.randomness import Randomness

_RESAMPLE_BELOW = 1 / 3  # Effective size, as a share of the particles.
_STAGE_ABOVE = 0.1
_MAX_STAGES = 12
_BANDWIDTH = 0.3
_LEAST_LOG_WEIGHT = -30.0  # Squares of smaller weights would be denormal, and slow.


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the logarithm of their sum before. None at all count as equal."""
    peak = float(np.fmax.reduce(log_weights))
    if not math.isfinite(peak):
        return np.full_like(log_weights, 1 / len(log_weights)), -math.inf
    weights = np.exp(np.fmax(log_weights - peak, _LEAST_LOG_WEIGHT))
    total = float(weights.sum())
    return weights / total, peak + math.log(total)


def effective_share(weights: Array) -> float:
    return float(1 / (weights @ weights) / len(weights))


def low_variance_picks(weights: Array, count: int, offset: float) -> Array:
    """The particles (count,) that a comb, shifted by `offset` in [0, 1), falls on."""
    picks = np.empty(count, np.intp)
    _particles.comb(np.ascontiguousarray(weights, np.float32), offset, picks)
    return picks


def to_relative(poses: Array) -> Array:
    """From x, y and yaw (3, N) to where the origin lies ahead and to the left, and yaw.

    The poses that fit one tag form an arc round it. In these terms that arc is straight.
    """
    x, y, yaw = poses
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.array([-cos * x - sin * y, sin * x - cos * y, yaw])


def from_relative(relative: Array) -> Array:
    """The inverse of `to_relative`."""
    ahead, left, yaw = relative
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.array([sin * left - cos * ahead, -sin * ahead - cos * left, yaw])


class Cloud:
    """Weighted particles.

    Their positions count from `origin` (2,), a tag nearby, so that single precision will do on any
    map. Yaws are left unwrapped, so that they stay close to each other.
    """

    def __init__(self, poses: Array, origin: Array, random: Randomness) -> None:
        count = poses.shape[1]
        self.state = np.vstack([poses, np.zeros((TRAITS, count))]).astype(np.float32)
        self.weights = np.full(count, 1 / count, np.float32)
        self.origin = origin
        self.score = 0.0
        """The log probability of this hypothesis beside the others."""
        self._motion_model: type[Step] | None = None
        self._random = random

    def move(self, step: Step) -> None:
        if type(step) is not self._motion_model:
            self._motion_model = type(step)
            self.state[3:] = self._random.normal(TRAITS, len(self.weights)) * step.SPREADS[:, None]
        step.move(self.state, self._random)
        if turns := round(float(self.state[2, 0]) / math.tau):
            self.state[2] -= math.tau * turns

    def expected(self, step: Step) -> Array:
        """The x, y and yaw by which a step would move the robot, in its own frame."""
        known = type(step) is self._motion_model
        return step.expected(self.state[3:] @ self.weights if known else np.zeros(TRAITS))

    def move_origin(self, origin: Array) -> None:
        if (origin != self.origin).any():
            self.state[:2] += (self.origin - origin)[:, None]
            self.origin = origin

    def weigh(self, log_likelihood: Callable[[Array], Array], count: int) -> float:
        """Take in a measurement and give its log evidence; resampling leaves `count` particles.

        A likelihood much sharper than the cloud would leave a few particles with all the weight.
        It is then applied in stages, with resampling between them.
        """
        evidence, remaining = 0.0, 1.0
        for stages_left in reversed(range(_MAX_STAGES)):
            prior, likelihood = np.log(self.weights), log_likelihood(self.state[:3])
            share = remaining
            weights, gain = normalise(prior + share * likelihood)
            while stages_left and effective_share(weights) < _STAGE_ABOVE and share > 1e-9:
                share /= 3
                weights, gain = normalise(prior + share * likelihood)
            self.weights, evidence, remaining = weights, evidence + gain, remaining - share
            if remaining or effective_share(weights) < _RESAMPLE_BELOW or len(weights) != count:
                self._resample(count)
            if not remaining:
                break
        return evidence

    def moments(self) -> tuple[Array, Array]:
        """x and y in the map with the circular mean of the yaw, and their covariance (3, 3)."""
        first = self.state[:3, 0]
        offsets = self.state[:3] - first[:, None]
        mean = offsets @ self.weights
        mean[2] = math.atan2(np.sin(offsets[2]) @ self.weights, np.cos(offsets[2]) @ self.weights)
        offsets -= mean[:, None]
        x, y, yaw = first.astype(float) + mean
        covariance = ((offsets * self.weights) @ offsets.T).astype(float)
        return np.array([*self.origin + np.array([x, y]), wrap_angle(yaw)]), covariance

    def sample(self, count: int, origin: Array) -> Array:
        """Equally likely poses (3, count), counted from another origin."""
        poses = self.state[:3, low_variance_picks(self.weights, count, 0.5)]
        return poses + np.array([*self.origin - origin, 0])[:, None]

    def _resample(self, count: int) -> None:
        """Copy the likely particles, then part the copies in a way that keeps mean and covariance.

        The kernel is that of Liu and West, "Combined parameter and state estimation in
        simulation-based filtering".
        """
        picks = low_variance_picks(self.weights, count, self._random.uniform())
        state = self.state.take(picks, axis=1)
        state[:3] = to_relative(state[:3])
        weights = np.full(count, 1 / count, np.float32)
        mean = (state @ weights)[:, None]
        state -= mean
        variances, axes = np.linalg.eigh(((state * weights) @ state.T).astype(float))
        kernel = axes * (_BANDWIDTH * np.sqrt(np.maximum(variances, 0)))
        state *= math.sqrt(1 - _BANDWIDTH**2)
        state += kernel.astype(np.float32) @ self._random.normal(*state.shape)
        state += mean
        state[:3] = from_relative(state[:3])
        self.state, self.weights = state, weights
