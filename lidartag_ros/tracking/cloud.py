"""The particles of one hypothesis: weighing them (eq. 17, 18) and resampling them (eq. 19)."""

import math
from collections.abc import Callable

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import wrap_angle
from lidartag_ros.tracking.motion import TRAITS, Step, cos_sin
from lidartag_ros.tracking.randomness import Randomness

_RESAMPLE_BELOW = 0.5  # Effective size, as a share of the particles.
_STAGE_ABOVE = 0.1
_MAX_STAGES = 12
_BANDWIDTH = 0.3


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the logarithm of their sum before. None at all count as equal."""
    peak = float(np.fmax.reduce(log_weights))
    if not math.isfinite(peak):
        return np.full(len(log_weights), 1 / len(log_weights)), -math.inf
    weights = np.exp(np.fmax(log_weights - peak, -80.0).astype(np.float32)).astype(float)
    total = weights.sum()
    return weights / total, peak + math.log(total)


def effective_share(weights: Array) -> float:
    return float(1 / (weights @ weights) / len(weights))


def low_variance_counts(weights: Array, count: int, offset: float) -> Array:
    """How often a comb of `count` teeth, shifted by `offset` in [0, 1), picks each particle."""
    edges = np.minimum((np.cumsum(weights) * count + offset).astype(np.intp), count)
    edges[-1] = count
    return np.diff(edges, prepend=0)


def to_relative(poses: Array, pivot: Array) -> Array:
    """Where a point of the map (2,) lies ahead and to the left of poses (3, N), and their yaw.

    The poses that fit one tag form an arc round it. In these terms that arc is straight.
    """
    cos, sin = cos_sin(poses[2])
    x, y = pivot[0] - poses[0], pivot[1] - poses[1]
    return np.array([cos * x + sin * y, cos * y - sin * x, poses[2]])


def from_relative(relative: Array, pivot: Array) -> Array:
    ahead, left, yaw = relative
    cos, sin = cos_sin(yaw)
    return np.array(
        [pivot[0] - (cos * ahead - sin * left), pivot[1] - (sin * ahead + cos * left), yaw]
    )


class Cloud:
    """Weighted particles. Yaws are left unwrapped, so that they stay close to each other."""

    def __init__(self, poses: Array, pivot: Array, random: Randomness) -> None:
        count = poses.shape[1]
        self.state = np.vstack([poses, np.zeros((TRAITS, count))])
        self.weights = np.full(count, 1 / count)
        self.pivot = pivot
        """The tag (2,) that was seen last."""
        self.score = 0.0
        """The log probability of this hypothesis beside the others."""
        self._motion_model: type[Step] | None = None
        self._random = random

    def move(self, step: Step) -> None:
        if type(step) is not self._motion_model:
            self._motion_model = type(step)
            self.state[3:] = self._random.normal(TRAITS, len(self.weights)) * step.SPREADS[:, None]
        step.move(self.state, self._random)
        self.state[2] -= math.tau * round(self.state[2, 0] / math.tau)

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

    def mean(self) -> Array:
        """x, y and the circular mean of the yaw."""
        cos, sin = cos_sin(self.state[2])
        x, y = self.state[:2] @ self.weights
        return np.array([x, y, math.atan2(sin @ self.weights, cos @ self.weights)])

    def covariance(self, about: Array) -> Array:
        """The second moment (3, 3) about a pose."""
        offsets = self.state[:3] - about[:, None]
        offsets[2] += wrap_angle(offsets[2, 0]) - offsets[2, 0]
        return (offsets * self.weights) @ offsets.T

    def expected(self, step: Step) -> Array:
        """The x, y and yaw by which a step would move the robot, in its own frame."""
        known = type(step) is self._motion_model
        return step.expected(self.state[3:] @ self.weights if known else np.zeros(TRAITS))

    def sample(self, count: int) -> Array:
        """Equally likely poses (3, count)."""
        teeth = (np.arange(count) + 0.5) / count
        return self.state[:3, np.searchsorted(np.cumsum(self.weights), teeth)]

    def _resample(self, count: int) -> None:
        """Copy the likely particles, then part the copies in a way that keeps mean and covariance.

        The kernel is that of Liu and West, "Combined parameter and state estimation in
        simulation-based filtering".
        """
        counts = low_variance_counts(self.weights, count, self._random.uniform())
        state = self.state.take(np.repeat(np.arange(len(counts)), counts), axis=1)
        state[:3] = to_relative(state[:3], self.pivot)
        mean = state.mean(axis=1, keepdims=True)
        state -= mean
        variances, axes = np.linalg.eigh(state @ state.T / count)
        kernel = axes * (_BANDWIDTH * np.sqrt(np.maximum(variances, 0)))
        state *= math.sqrt(1 - _BANDWIDTH**2)
        state += kernel @ self._random.normal(*state.shape)
        state += mean
        state[:3] = from_relative(state[:3], self.pivot)
        self.state, self.weights = state, np.full(count, 1 / count)
