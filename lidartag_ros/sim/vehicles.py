"""What carries the sensors, and how it falls short of its commands."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.pose import Pose


@dataclass(frozen=True)
class Command:
    """A speed, with a steering angle or else a yaw rate."""

    speed: float = 0.0
    yaw_rate: float = 0.0
    steering: float | None = None


@dataclass(frozen=True)
class Motion:
    """What the wheels do; `slips` are the lost shares of the left and right wheels' travel."""

    speed: float = 0.0
    yaw_rate: float = 0.0
    steering: float = 0.0
    slips: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Car:
    """The bicycle model about the rear axle. Speed and steering follow with first-order lags."""

    wheelbase: float = 0.256
    max_steering: float = 0.5
    max_speed: float = 1.5
    speed_lag: float = 0.15
    steering_lag: float = 0.08

    def follow(self, now: Motion, command: Command, dt: float, rng: np.random.Generator) -> Motion:
        wanted = command.steering
        if wanted is None:
            bend = command.yaw_rate / command.speed if command.speed else None
            wanted = now.steering if bend is None else math.atan(self.wheelbase * bend)
        speed = _lag(now.speed, _limit(command.speed, self.max_speed), dt, self.speed_lag)
        steering = _lag(now.steering, _limit(wanted, self.max_steering), dt, self.steering_lag)
        return Motion(speed, speed * math.tan(steering) / self.wheelbase, steering)

    def over_ground(self, motion: Motion) -> tuple[float, float]:
        return motion.speed, motion.yaw_rate


@dataclass(frozen=True)
class DifferentialDrive:
    """Two wheels that slip, each of which ignores speeds under `dead_band`."""

    track: float = 0.3
    slip: float = 0.02
    """The sigma of each wheel's lost travel, which changes over about half a second."""
    dead_band: float = 0.0
    max_speed: float = 1.0
    speed_lag: float = 0.08

    def follow(self, now: Motion, command: Command, dt: float, rng: np.random.Generator) -> Motion:
        wanted = (
            _limit(speed, self.max_speed) if abs(speed) >= self.dead_band - 1e-9 else 0.0
            for speed in self._wheels(command)
        )
        left, right = (
            _lag(speed, target, dt, self.speed_lag)
            for speed, target in zip(self._wheels(now), wanted, strict=True)
        )
        kept = math.exp(-dt / 0.5)
        fresh = self.slip * math.sqrt(1 - kept**2)
        first, second = (kept * slip + fresh * rng.standard_normal() for slip in now.slips)
        return Motion((left + right) / 2, (right - left) / self.track, 0.0, (first, second))

    def over_ground(self, motion: Motion) -> tuple[float, float]:
        left, right = self._wheels(motion)
        left, right = left * (1 - motion.slips[0]), right * (1 - motion.slips[1])
        return (left + right) / 2, (right - left) / self.track

    def _wheels(self, motion: Motion | Command) -> tuple[float, float]:
        turn = motion.yaw_rate * self.track / 2
        return motion.speed - turn, motion.speed + turn


@dataclass(frozen=True)
class Carried:
    """Follows `path(seconds)` from the scenario's start pose, and ignores commands."""

    path: Callable[[float], Pose] = lambda _: Pose()


Vehicle = Car | DifferentialDrive | Carried


@dataclass(frozen=True)
class OdometryErrors:
    """Distances read `scale` too long and turns `turn_scale` too large; `noise` is a share too."""

    scale: float = 0.02
    turn_scale: float = 0.02
    noise: float = 0.01

    def corrupt(self, step: Pose, rng: np.random.Generator) -> Pose:
        along, turn, veer = self.noise * rng.standard_normal(3)
        rotvec = step.rotvec * (1 + self.turn_scale + turn)
        rotvec[2] += veer * math.hypot(*step.position)
        return Pose.from_rotvec(step.position * (1 + self.scale + along), rotvec)


@dataclass(frozen=True, eq=False)
class Gimbal:
    """A position servo about its pivot's z axis."""

    base_from_pivot: Pose
    limit: float = math.pi / 2
    max_rate: float = 5.0
    joint: str = "gimbal_yaw"
    frame: str = "gimbal"
    lag: float = 0.04

    def follow(self, angle: float, target: float, dt: float) -> float:
        step = _lag(angle, _limit(target, self.limit), dt, self.lag) - angle
        return angle + _limit(step, self.max_rate * dt)

    def pose(self, angle: float) -> Pose:
        """`base_from_gimbal`."""
        return self.base_from_pivot @ Pose.from_planar(0, 0, angle)


def arc(speed: float, yaw_rate: float, seconds: float) -> Pose:
    """Where a steady speed and yaw rate lead."""
    half = yaw_rate * seconds / 2
    chord = speed * seconds * (math.sin(half) / half if half else 1.0)
    return Pose.from_planar(chord * math.cos(half), chord * math.sin(half), 2 * half)


def _lag(value: float, target: float, dt: float, lag: float) -> float:
    gap = (value - target) * (math.exp(-dt / lag) if lag else 0.0)
    return target + gap if abs(gap) > 1e-5 else target


def _limit(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))
