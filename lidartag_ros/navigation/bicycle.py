"""The bicycle model (eq. 4 to 7), and odometry made with it from wheel speed and steering."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Drive, Odometry
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.settings import Settings, setting

LONGEST_GAP = 1.0
"""Seconds between wheel readings past which the motion is not guessed at."""


@dataclass(frozen=True)
class Bicycle(Settings):
    """A car that reports speed and steering.

    The paper's base is midway between the axles: its `base_offset` is half the wheelbase.
    """

    wheelbase: float = setting(0.256, "Metres from the rear axle to the front.", limits=(0.01, 20))
    base_offset: float = setting(
        0.0, "Metres by which the base frame lies ahead of the rear axle.", limits=(0, 20)
    )
    max_steering: float = setting(0.5, "The steering's limit, in radians.", limits=(0.01, 1.5))

    @property
    def turning_radius(self) -> float:
        """Of the rear axle, at full lock."""
        return self.wheelbase / math.tan(self.max_steering)

    def sideslip(self, steering: float) -> float:
        """The angle from the heading to the base's velocity (eq. 4)."""
        return math.atan(self.base_offset / self.wheelbase * math.tan(steering))

    def yaw_rate(self, speed: float, steering: float) -> float:
        """Eq. 5 and 6."""
        return speed * math.cos(self.sideslip(steering)) * math.tan(steering) / self.wheelbase

    def velocity(self, speed: float, steering: float) -> tuple[float, float, float]:
        """Forward and leftward speed and yaw rate: eq. 7 in the base's frame."""
        slip = self.sideslip(steering)
        return speed * math.cos(slip), speed * math.sin(slip), self.yaw_rate(speed, steering)

    def arc(self, distance: float, steering: float) -> Pose:
        """`start_from_end` for a distance driven at one steering angle."""
        turn = self.yaw_rate(distance, steering)
        chord = distance * (2 * math.sin(turn / 2) / turn if turn else 1.0)
        direction = self.sideslip(steering) + turn / 2
        return Pose.from_planar(chord * math.cos(direction), chord * math.sin(direction), turn)


class DeadReckoning:
    """Odometry for a car that reports only its wheel speed and steering angle."""

    def __init__(self, bicycle: Bicycle) -> None:
        self._bicycle = bicycle
        self._odom_from_base = Pose()
        self._last: Drive | None = None

    def add(self, drive: Drive) -> Odometry:
        if not (math.isfinite(drive.speed) and abs(drive.steering) < math.pi / 2):
            raise LidartagError(
                f"a speed of {drive.speed:g} m/s with a steering angle of {drive.steering:g} rad "
                "is no wheel reading"
            )
        last = self._last or drive
        seconds = drive.stamp - last.stamp
        if 0 < seconds <= LONGEST_GAP:
            speed, steering = (last.speed + drive.speed) / 2, (last.steering + drive.steering) / 2
            self._odom_from_base @= self._bicycle.arc(speed * seconds, steering)
        if not -LONGEST_GAP <= seconds < 0:  # The stretch before a late reading is counted already.
            self._last = drive
        forward, left, yaw_rate = self._bicycle.velocity(drive.speed, drive.steering)
        velocity = np.array([forward, left, 0, 0, 0, yaw_rate])
        return Odometry(drive.stamp, self._odom_from_base, velocity)
