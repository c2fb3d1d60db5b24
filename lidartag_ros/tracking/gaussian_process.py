"""Gaussian-process regression with a squared-exponential kernel (eq. 12 to 14)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lidartag_ros.core.arrays import Array

# Inputs are angles and log ranges, over which a camera's errors change slowly. The weak log-normal
# priors matter only when there are a handful of samples.
_LENGTH_LIMITS = 0.1, 4.0
_USUAL_LENGTH = 1.0
_PRIOR_SPREADS = np.array([2.0, 1.0, 1.0, 1.0, 2.0])  # Of log deviation, log lengths, log noise.
_SMALLEST_SIGNAL = 1e-6
_JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A function of inputs (N, 3), known by noisy `values` (N,), that is `mean` far from them.

    The paper's α is `deviation`² and its β is `lengths`², here one for each input.
    """

    inputs: Array
    values: Array
    noise: Array
    """The variance (N,) of each value."""
    deviation: float
    lengths: Array
    mean: float = 0.0

    @classmethod
    def fit(cls, inputs: Array, values: Array, noise: Array, mean: float = 0.0) -> GaussianProcess:
        """Find the likeliest hyperparameters; `noise` need only be right up to a factor."""
        from scipy.optimize import minimize

        signal = max(float(np.sqrt(np.mean((values - mean) ** 2))), _SMALLEST_SIGNAL)
        noise = noise / np.median(noise)
        start = np.log([1.0, *[_USUAL_LENGTH] * 3, 0.3])
        bounds = np.log([(1e-2, 1e2), *[_LENGTH_LIMITS] * 3, (1e-3, 10)])
        gaps = (inputs.T[:, :, None] - inputs.T[:, None, :]) ** 2
        data = start, gaps, (values - mean) / signal, noise
        found = minimize(_cost, start, data, "L-BFGS-B", jac=True, bounds=bounds, tol=1e-4)
        deviation, *lengths, spread = np.exp(found.x)
        noise = noise * (spread * signal) ** 2
        return cls(inputs, values, noise, float(deviation * signal), np.array(lengths), mean)

    def value(self, points: Array) -> Array:
        """Eq. 14's mean (M,) at points (M, 3)."""
        return self.mean + self._kernel(points) @ self._weights

    def variance(self, points: Array) -> Array:
        """The diagonal (M,) of eq. 14's covariance."""
        explained = self._kernel(points) @ self._whitening.T
        return np.maximum(self.deviation**2 - (explained**2).sum(axis=1), 0.0)

    def left_out(self) -> Array:
        """What each value (N,) is predicted to be from the others."""
        return self.values - self._weights / (self._whitening**2).sum(axis=0)

    def _kernel(self, points: Array) -> Array:
        return self.deviation**2 * np.exp((points[:, None] - self.inputs) ** 2 @ self._decays)

    @cached_property
    def _decays(self) -> Array:
        return -0.5 / self.lengths**2

    @cached_property
    def _whitening(self) -> Array:
        noise = np.diag(self.noise + _JITTER * self.deviation**2)
        return np.linalg.inv(np.linalg.cholesky(self._kernel(self.inputs) + noise))

    @cached_property
    def _weights(self) -> Array:
        return self._whitening.T @ (self._whitening @ (self.values - self.mean))


def _cost(
    logs: Array, usual: Array, gaps: Array, values: Array, noise: Array
) -> tuple[float, Array]:
    """The hyperparameters' negative log posterior, and its gradient."""
    from scipy.linalg import cho_factor, cho_solve

    deviation, lengths, spread = np.exp(logs[0]), np.exp(logs[1:4]), np.exp(logs[4])
    kernel = deviation**2 * np.exp(-0.5 * np.tensordot(lengths**-2, gaps, 1))
    factor = cho_factor(kernel + np.diag(spread**2 * noise + _JITTER * deviation**2))
    inverse = cho_solve(factor, np.eye(len(values)))
    weights = inverse @ values
    slope = inverse - np.outer(weights, weights)
    gradient = [
        np.sum(slope * kernel),
        *(0.5 * np.tensordot(gaps, slope * kernel, 2) / lengths**2),
        spread**2 * np.diag(slope) @ noise,
    ]
    surprise = (logs - usual) / _PRIOR_SPREADS
    cost = 0.5 * (values @ weights + surprise @ surprise) + np.log(np.diag(factor[0])).sum()
    return float(cost), np.array(gradient) + surprise / _PRIOR_SPREADS
