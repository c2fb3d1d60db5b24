"""Drives through a list of waypoints (algorithm 1), and stops when in doubt."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.navigation.bicycle import Bicycle
from lidartag_ros.navigation.control import ControlSettings, Throttle, pursue, turning_clearance
from lidartag_ros.navigation.estimate import Estimate

MAX_WAYPOINTS = 10_000
CREEP_SPEED, CREEP_DISTANCE = 0.1, 0.5
"""While two poses fit: how fast and how far to drive for the motion to tell them apart."""
STALL_SECONDS = 10.0
_LONGEST_STEP = 0.2
_LEVEL = math.cos(math.radians(20))

Point = tuple[float, float]


@dataclass(frozen=True)
class Command:
    speed: float = 0.0
    steering: float = 0.0
    yaw_rate: float = 0.0


@dataclass
class _Leg:
    """The way to one waypoint."""

    allowance: float
    """Metres that may still be driven before giving up."""
    onward: float
    """Metres from this waypoint through the rest."""
    anchor: Point
    seconds_at_anchor: float = 0.0
    going_round: bool = False


@dataclass
class Pilot:
    bicycle: Bicycle = field(default_factory=Bicycle)
    settings: ControlSettings = field(default_factory=ControlSettings)

    def __post_init__(self) -> None:
        self.follow([])

    def follow(self, waypoints: Iterable[Point]) -> None:
        """Replace the route. An empty one cancels."""
        route = [(float(x), float(y)) for x, y in itertools.islice(waypoints, MAX_WAYPOINTS + 1)]
        if len(route) > MAX_WAYPOINTS:
            raise LidartagError(f"a route may have at most {MAX_WAYPOINTS} waypoints")
        for number, (x, y) in enumerate(route, 1):
            if not math.hypot(x, y) < 1e8:
                raise LidartagError(f"waypoint {number} is at ({x:g}, {y:g}), which is no place")
        self.waypoints = route
        """Those still to be reached."""
        self.state = "waiting for a pose" if route else "no goal"
        """What the pilot is doing, or why it stands still, in words."""
        self.failed = False
        self._leg: _Leg | None = None
        self._throttle = Throttle()
        self._crept = 0.0

    def step(self, estimate: Estimate | None, seconds: float) -> Command:
        """What to drive now, `seconds` after the last step."""
        if not self.waypoints:
            return Command()
        if estimate is None:
            return self.hold("waiting for a pose")
        if doubt := self._doubt(estimate):
            return self.hold(doubt)
        while not estimate.ambiguous and self._has_reached(*self._to_waypoint(estimate)):
            self.waypoints.pop(0)
            self._leg = None
            if not self.waypoints:
                return self.hold("arrived")
        return self._drive(estimate, max(0.0, min(seconds, _LONGEST_STEP)))

    def hold(self, reason: str) -> Command:
        """Stand still and keep the route; the next start is a gentle one."""
        self.state = reason
        self._throttle = Throttle()
        return Command()

    def _doubt(self, estimate: Estimate) -> str:
        if not estimate.position_sigma <= self.settings.max_uncertainty:
            return f"the position is uncertain by over {self.settings.max_uncertainty:g} m"
        if estimate.pose.rotation[2, 2] < _LEVEL:
            return "the base is not level in the map; check the mounts, and that the map's z is up"
        if estimate.ambiguous and self._crept > CREEP_DISTANCE:
            return f"two poses still fit the tag after creeping {CREEP_DISTANCE:g} m; start nearer"
        return ""

    def _to_waypoint(self, estimate: Estimate) -> Point:
        """How far the next waypoint is ahead and to the left."""
        x, y, yaw = estimate.pose.planar.tolist()
        east, north = self.waypoints[0][0] - x, self.waypoints[0][1] - y
        cos, sin = math.cos(yaw), math.sin(yaw)
        return cos * east + sin * north, cos * north - sin * east

    def _has_reached(self, ahead: float, left: float) -> bool:
        """Within the tolerance, and not about to come much nearer."""
        tolerance = self.settings.tolerance
        return math.hypot(ahead, left) <= tolerance and ahead <= tolerance / 3

    def _drive(self, estimate: Estimate, seconds: float) -> Command:
        ahead, left = self._to_waypoint(estimate)
        distance = math.hypot(ahead, left)
        here = estimate.pose.position[0], estimate.pose.position[1]
        leg = self._leg = self._leg or self._begin_leg(here, distance)
        if math.dist(here, leg.anchor) > self.settings.tolerance:
            leg.anchor, leg.seconds_at_anchor = here, 0.0
        if leg.seconds_at_anchor > STALL_SECONDS:
            return self._give_up(f"the car has not moved for {STALL_SECONDS:g} s")
        if leg.allowance < 0:
            return self._give_up("the car keeps missing it; check wheelbase and max_steering")

        # Steering at a point inside the turning circle orbits it: drive on until it is well out.
        clearance = turning_clearance(self.bicycle, ahead, left)
        needed = self.bicycle.turning_radius / 4 if leg.going_round else -self.settings.tolerance
        leg.going_round = clearance < needed
        steering = 0.0 if leg.going_round else pursue(self.bicycle, ahead, left)

        way_round = math.pi * self.bicycle.turning_radius if leg.going_round or ahead < 0 else 0.0
        limit = min(self.settings.max_speed, CREEP_SPEED if estimate.ambiguous else math.inf)
        to_go = distance + way_round + leg.onward
        speed = self._throttle.step(to_go, seconds, limit, self.settings)

        leg.allowance -= speed * seconds
        leg.seconds_at_anchor += seconds
        self._crept = self._crept + speed * seconds if estimate.ambiguous else 0.0
        self.state = "going round" if leg.going_round else "driving"
        if estimate.ambiguous:
            self.state = "creeping until one of two poses wins"
        return Command(speed, steering, self.bicycle.yaw_rate(speed, steering))

    def _begin_leg(self, here: Point, distance: float) -> _Leg:
        circle = math.tau * math.hypot(self.bicycle.turning_radius, self.bicycle.base_offset)
        onward = sum(itertools.starmap(math.dist, itertools.pairwise(self.waypoints)))
        return _Leg(2 * distance + 3 * circle, onward, here)

    def _give_up(self, reason: str) -> Command:
        x, y = self.waypoints[0]
        self.follow([])
        self.failed = True
        return self.hold(f"gave up on the waypoint ({x:.2f}, {y:.2f}): {reason}")
