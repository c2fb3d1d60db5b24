"""The Kalman filter's state and its two steps (eq. 8 to 11).

On the floor the state is the paper's: x, y, yaw and their rates. Beside them stand the base's
height and four errors of the odometry, which are learned on the way. Off the floor, as for a
camera with no mount, all six axes and their rates are free.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, skew

_POSE, _RATES, _ERRORS = slice(0, 6), slice(6, 12), slice(12, 16)
_AXES = np.arange(6)
_ON_FLOOR = np.array([1.0, 1, 0, 0, 0, 1])
_FREE = np.ones(6)
_UNCHANGED = np.eye(16)

# Standard deviations of what is not known.
_UNKNOWN_POSE = np.array([10.0, 10, 10, 2, 2, 2])
_UNKNOWN_RATE = 1.0
_HEIGHT = 0.2  # Many robots have their base frame at an axle, and nothing says how high that is.
_RATE_BY_ODOMETRY = 0.1
# Odometry's errors: a share of the distance, a share of the turn (a wrong track or wheelbase),
# radians a metre (unequal wheels, steering trim), and metres sideways a radian (the base's offset).
_ODOMETRY_ERRORS = np.array([0.03, 0.05, 0.02, 0.03])
# What is left is random: variances for each metre, radian and second, along the base's axes.
_PER_METRE = np.array([0.01, 0.005, 0.05, 0.005, 0.005, 0.015]) ** 2
_PER_RADIAN = np.array([0.003, 0.003, 0, 0.003, 0.003, 0.02]) ** 2
_PER_SECOND = np.array([0.002, 0.002, 0.002, 0.001, 0.001, 0.001]) ** 2
_RANDOM_WALK = np.stack([_PER_METRE, _PER_RADIAN, _PER_SECOND])


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian over `pose` (`map_from_base`), its `rates` (6,) and `odometry_errors` (4,)."""

    pose: Pose
    rates: Array
    odometry_errors: Array
    covariance: Array
    on_floor: bool

    @classmethod
    def vague(cls, near: Pose, *, on_floor: bool, yaw_sigma: float | None = None) -> Belief:
        """Next to nothing known; `near` only decides which of two poses a fit will find."""
        axes = _ON_FLOOR if on_floor else _FREE
        sigmas = np.concatenate([axes * _UNKNOWN_POSE, axes * _UNKNOWN_RATE, _ODOMETRY_ERRORS])
        sigmas[5] = yaw_sigma or sigmas[5]
        if on_floor:
            near, sigmas[2] = Pose.from_planar(*near.planar), _HEIGHT
        return cls(near, np.zeros(6), np.zeros(4), np.diag(sigmas**2), on_floor)

    @property
    def pose_covariance(self) -> Array:
        return self.covariance[_POSE, _POSE]

    def coast(self, seconds: float, acceleration: float) -> Belief:
        """Predict at constant rates (eq. 9). In one second they change by about `acceleration`."""
        transition, noise = _UNCHANGED.copy(), np.zeros((16, 16))
        transition[_AXES, _AXES + 6] = seconds
        power = self._axes * acceleration**2 * abs(seconds)
        noise[_AXES, _AXES] = power * seconds**2 / 3 + 1e-10
        noise[_AXES, _AXES + 6] = noise[_AXES + 6, _AXES] = power * seconds / 2
        noise[_AXES + 6, _AXES + 6] = power
        if self.on_floor:
            noise[3, 3] = noise[4, 4] = 0.0
            noise[2, 2] += _PER_METRE[2] * math.hypot(*self.rates[:2]) * abs(seconds)
        covariance = transition @ self.covariance @ transition.T + noise
        pose = self.pose.plus(self.rates * seconds)
        return Belief(pose, self.rates, self.odometry_errors, covariance, self.on_floor)

    def drive(self, motion: Pose, seconds: float, slip: float) -> Belief:
        """Predict by odometry's `start_from_end`, whose random part is `slip` times the usual.

        Odometry measures the rates, as in the paper, but over the whole step, so no turn between
        two frames is lost.
        """
        step = self._axes * np.concatenate([motion.position, motion.rotvec])
        metres, radians = math.hypot(*step[:3].tolist()), math.hypot(*step[3:].tolist())
        by_errors = np.zeros((6, 4))
        by_errors[:3, 0], by_errors[3:, 1] = step[:3], step[3:]
        by_errors[5, 2], by_errors[1, 3] = step[0], step[5]
        variances = slip**2 * np.array([metres, radians, abs(seconds)]) @ _RANDOM_WALK
        if self.on_floor:
            variances[3:5] = 0.0

        to_map = np.zeros((6, 6))
        to_map[:3, :3] = to_map[3:, 3:] = self.pose.rotation
        moved = to_map @ (step + by_errors @ self.odometry_errors)
        # An error of rotation becomes one of position as the base moves on.
        transition, lever = _UNCHANGED.copy(), -skew(moved[:3])
        transition[:3, 3:6] = lever
        from_halfway = to_map.copy()
        from_halfway[:3, 3:] = lever @ self.pose.rotation / 2
        transition[_POSE, _ERRORS] = from_halfway @ by_errors
        transition[_RATES] = 0.0
        covariance = transition @ self.covariance @ transition.T
        covariance[_POSE, _POSE] += from_halfway * variances @ from_halfway.T
        covariance[_AXES + 6, _AXES + 6] = self._axes * _RATE_BY_ODOMETRY**2
        rates = moved / seconds if seconds else self.rates
        return Belief(self.pose.plus(moved), rates, self.odometry_errors, covariance, self.on_floor)

    def update(self, before: Array, pose: Pose, after: Array) -> Belief:
        """Take in a fit that began at our pose with the covariance `before` (eq. 10 and 11).

        The fit ended at `pose` with the covariance `after`. What `before` holds beyond our own
        covariance is the camera's play, and that share of the correction is not ours.
        """
        gain = np.linalg.solve(before, self.covariance[_POSE]).T
        step = gain @ pose.minus(self.pose)
        covariance = self.covariance - gain @ (before - after) @ gain.T
        return Belief(
            self.pose.plus(step[_POSE]),
            self.rates + step[_RATES],
            self.odometry_errors + step[_ERRORS],
            (covariance + covariance.T) / 2,
            self.on_floor,
        )

    @property
    def _axes(self) -> Array:
        return _ON_FLOOR if self.on_floor else _FREE
