"""How particles move: by odometry (eq. 20), or without it, as they have been moving.

A state has the rows x, y and yaw, and then four traits that belong to the motion model. Particles
whose traits suit the robot survive, so the filter finds the odometry's errors by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.tracking.randomness import Randomness

TRAITS = 4

# Standard deviations after a metre, a radian or a second. Variances add up along the way, so the
# rate of the images does not matter.
_ALONG_PER_METRE, _ACROSS_PER_METRE = 0.01, 0.005
_SHIFT_PER_RADIAN, _SHIFT_PER_SECOND = 0.01, 0.001
_TURN_PER_RADIAN, _TURN_PER_METRE, _TURN_PER_SECOND = 0.02, 0.015, 0.003
_ACCELERATIONS = np.array([0.3, 0.05, 0.7], np.float32)  # Ahead, sideways and turning.
_NOISE_MEMORY_SECONDS = 5.0
_ERROR_MEMORY_METRES = 50.0


def rotate_translate_rotate(x: float, y: float, yaw: float) -> tuple[float, float, float]:
    """Split a step (figure 19). Reversing is a negative distance, not two half turns."""
    distance = math.hypot(x, y)
    if x < 0:
        x, y, distance = -x, -y, -distance
    first = math.atan2(y, x) if distance else 0.0
    return first, distance, yaw - first


@dataclass(frozen=True)
class OdometryStep:
    """A measured step x, y, yaw in the robot's frame.

    Traits: the odometry's error in scale, in turns and in turning for each metre; its log noise.
    """

    step: Array
    seconds: float
    SPREADS = np.array([0.03, 0.04, 0.02, 0.7], np.float32)

    def expected(self, traits: Array) -> Array:
        x, y, yaw = self.step
        scale, turn_scale, veer, _ = traits
        return np.array([x * (1 + scale), y * (1 + scale), yaw * (1 + turn_scale) + veer * x])

    def deviations(self) -> Array:
        """Along the step, across it and in yaw.

        They follow the net turn. The first rotation is arbitrary while turning on the spot.
        """
        metres, radians = math.hypot(*self.step[:2]), abs(self.step[2])
        shift = _SHIFT_PER_RADIAN**2 * radians + _SHIFT_PER_SECOND**2 * self.seconds
        turn = _TURN_PER_RADIAN**2 * radians + _TURN_PER_SECOND**2 * self.seconds
        per_metre = np.array([_ALONG_PER_METRE, _ACROSS_PER_METRE, _TURN_PER_METRE])
        return np.sqrt(per_metre**2 * metres + [shift, shift, turn])

    def move(self, state: Array, random: Randomness) -> None:
        first, distance, second = rotate_translate_rotate(*self.step.tolist())
        scale, turn_scale, veer, log_noise = state[3:]
        noise = random.normal(3, state.shape[1]) * self.deviations().astype(np.float32)[:, None]
        noise *= np.exp(log_noise)
        turn_error = turn_scale * (first + second) + veer * distance + noise[2]
        direction = state[2] + first + turn_error / 2
        _advance(state, direction, distance * (1 + scale) + noise[0], noise[1])
        state[2] += first + second + turn_error
        _forget(state[3:6], self.SPREADS[:3], abs(distance) / _ERROR_MEMORY_METRES, random)
        _forget(state[6:], self.SPREADS[3:], self.seconds / _NOISE_MEMORY_SECONDS, random)


@dataclass(frozen=True)
class UnmeasuredStep:
    """Time without odometry.

    Traits: the speed ahead, sideways and of turning; the log of the sideways acceleration, which
    tells a wheeled robot from a camera in a hand.
    """

    seconds: float
    SPREADS = np.array([0.5, 0.2, 0.7, 1.5], np.float32)

    def expected(self, traits: Array) -> Array:
        return traits[:3] * self.seconds

    def deviations(self) -> Array:
        return _ACCELERATIONS * abs(self.seconds) ** 1.5

    def move(self, state: Array, random: Randomness) -> None:
        spreads = _ACCELERATIONS[:, None] * math.sqrt(self.seconds)
        change = random.normal(3, state.shape[1]) * spreads
        change[1] *= np.exp(state[6])
        ahead, sideways, turn = (state[3:6] + change / 2) * self.seconds
        _advance(state, state[2] + turn / 2, ahead, sideways)
        state[2] += turn
        state[3:6] += change
        _forget(state[6:], self.SPREADS[3:], self.seconds / _NOISE_MEMORY_SECONDS, random)


Step = OdometryStep | UnmeasuredStep


def _advance(state: Array, direction: Array, ahead: Array, sideways: Array) -> None:
    cos, sin = np.cos(direction), np.sin(direction)
    state[0] += ahead * cos - sideways * sin
    state[1] += ahead * sin + sideways * cos


def _forget(traits: Array, spreads: Array, amount: float, random: Randomness) -> None:
    """Let traits drift back towards their first spread, since floors and loads change."""
    kept = math.exp(-amount)
    traits *= kept
    traits += random.normal(*traits.shape) * (spreads[:, None] * math.sqrt(1 - kept**2))
