"""Pure pursuit (eq. 16 to 18) and the PI throttle (eq. 19)."""

import math
from dataclasses import dataclass

from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.navigation.bicycle import Bicycle


@dataclass(frozen=True)
class ControlSettings(Settings):
    max_speed: float = setting(0.4, "The speed limit, in m/s.", limits=(0.01, 10))
    max_acceleration: float = setting(0.5, "The limit on speeding up, in m/s².", limits=(0.01, 20))
    proportional_gain: float = setting(0.8, "m/s for each metre to go.", limits=(0.01, 10))
    integral_gain: float = setting(0.1, "m/s² for each metre to go.", limits=(0, 10))
    tolerance: float = setting(
        0.04, "Metres within which a waypoint counts as reached.", limits=(0.005, 5)
    )
    max_uncertainty: float = setting(
        0.25, "Stop while the position's standard deviation is more metres.", limits=(0.001, 100)
    )


def pursue(bicycle: Bicycle, ahead: float, left: float) -> float:
    """The steering angle whose circle carries the base through a point in the base's frame.

    Eq. 18 needs the sideslip, which depends on its own result. This is the angle at which the two
    agree: the circle's centre lies on the rear axle, as far from the point as from the base.
    """
    reach = ahead * (ahead + 2 * bicycle.base_offset) + left**2
    steering = math.atan2(2 * bicycle.wheelbase * left, reach)
    if ahead < 0:  # The circle through a point straight behind is endless.
        steering = math.copysign(math.pi, left)
    return max(-bicycle.max_steering, min(bicycle.max_steering, steering))


def turning_clearance(bicycle: Bicycle, ahead: float, left: float) -> float:
    """How far a point lies outside the tightest circle that the base can drive towards it."""
    offset, radius = bicycle.base_offset, bicycle.turning_radius
    return math.hypot(ahead + offset, abs(left) - radius) - math.hypot(offset, radius)


class Throttle:
    """The speed for a distance to go."""

    # A distance is never negative, so its integral only grows. It is there to overcome friction
    # on the last centimetres; any more would be the speed at which the car passes its goal.
    _MOST_INTEGRAL = 0.1

    def __init__(self) -> None:
        self._integral = 0.0
        self._speed = 0.0

    def step(
        self, distance: float, seconds: float, limit: float, settings: ControlSettings
    ) -> float:
        wanted = settings.proportional_gain * distance + self._integral
        if wanted < limit:
            grown = self._integral + settings.integral_gain * distance * seconds
            self._integral = min(grown, self._MOST_INTEGRAL)
        self._speed = min(wanted, limit, self._speed + settings.max_acceleration * seconds)
        return self._speed
