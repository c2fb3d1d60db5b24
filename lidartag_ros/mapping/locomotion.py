"""Rotate, translate, rotate. A move is a generator of commands that ends when the move is done."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.mapping.locator import Locator
from lidartag_ros.mapping.node_graph import Polar, towards
from lidartag_ros.mapping.settings import PilotSettings
from lidartag_ros.mapping.sighting import MarkerKey, marker_name

LEAD = 0.12
"""Seconds from a command to its effect."""

_ACCELERATION, _TURN_ACCELERATION = 0.6, 2.5
_STALL = 0.4  # Seconds of standing still under command, after which the command is raised.
_STUCK = 4.0
_RECENT = 0.5
_GENTLE_TURN = 0.3


class Command(NamedTuple):
    speed: float = 0.0
    yaw_rate: float = 0.0


Move = Iterator[Command]


class GoalFailed(LidartagError):
    """The robot stops, and this says why."""


def clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


class Robot:
    """What the moves know of the robot, and the moves that all goals are made of."""

    def __init__(self, settings: PilotSettings, odometry: OdometryBuffer, locator: Locator) -> None:
        self.settings, self.odometry, self.locator = settings, odometry, locator
        self.phase = ""
        self.gentle = False
        """Turn slowly, so that the wheels slip least."""
        self.camera_yaws: dict[str, float] = {}
        """Which way each camera looks."""
        self._least_speed, self._least_turn = 0.0, 0.12
        self._last, self._last_stamp = Command(), -math.inf
        self._still: Odometry | None = None
        self._raised = -math.inf

    @property
    def latest(self) -> Odometry:
        if (latest := self.odometry.latest) is None:
            raise GoalFailed("there is no odometry")
        return latest

    @property
    def now(self) -> float:
        return self.latest.stamp

    @property
    def creep_speed(self) -> float:
        return max(self.settings.creep_speed, self._least_speed)

    @property
    def _turn_rate(self) -> float:
        return min(self.settings.max_turn_rate, _GENTLE_TURN if self.gentle else math.inf)

    def sees(self, key: MarkerKey) -> bool:
        return self.now - self.locator.seen_at.get(key, -math.inf) < _RECENT

    def at_marker(self, key: MarkerKey) -> Pose:
        """The robot's pose in a marker's footprint: by sight if it is held, else by the map."""
        found = self.locator.at_marker(key, self.latest.pose)
        return found[0] if found else self.by_map(key)

    def by_map(self, key: MarkerKey) -> Pose:
        found, place = self.locator.in_map(self.latest.pose), self.locator.place(key)
        if found is None or place is None:
            raise GoalFailed(f"the robot no longer knows where {marker_name(key)} is")
        return place.inverse() @ found[0]

    def camera_yaw(self, wanted: float = 0.0) -> float:
        """The direction of the camera that looks most nearly this way."""
        yaws = self.camera_yaws.values()
        return min(yaws, key=lambda yaw: abs(wrap_angle(yaw - wanted)), default=0.0)

    def wait(self, seconds: float) -> Move:
        end = self.now + seconds
        while self.now < end:
            yield Command()

    def rotate(self, error: Callable[[], float], tolerance: float = 0.04) -> Move:
        """Turn on the spot until an angle is gone."""
        for _ in self.within(40, "a turn"):
            angle = error()
            if abs(angle) < tolerance + LEAD * self._least_turn:
                break
            rate = max(min(2.5 * abs(angle), self._turn_rate), self._least_turn)
            yield Command(0.0, math.copysign(rate, angle))
        yield from self.wait(2 * LEAD)

    def travel(
        self, where: Callable[[], Pose], x: float, y: float, tolerance: float = 0.05
    ) -> Move:
        """Rotate, then translate, to a place in the frame that `where` locates the robot in."""

        def goal() -> Polar:
            return towards(where(), x, y)

        for _ in self.within(60 + 4 * goal().d / self.settings.max_speed, "a drive"):
            distance, angle = goal()
            if distance < tolerance or (distance < 3 * tolerance and abs(angle) > 1):
                return
            if abs(angle) > 0.3:
                yield from self.rotate(lambda: goal().theta)
            else:
                # Stay slow until the heading is right, so as to keep to the straight line.
                speed = min(distance, self.settings.max_speed) * (1 - 2.5 * abs(angle))
                yield Command(max(speed, self.creep_speed), clip(2.5 * angle, 0.5))

    def face(self, key: MarkerKey, camera_yaw: float | None = None) -> Move:
        """Centre a marker in the picture."""
        yaw = self.camera_yaw() if camera_yaw is None else camera_yaw
        yield from self.rotate(lambda: wrap_angle(towards(self.at_marker(key), 0, 0).theta - yaw))

    def look_round(self, until: Callable[[], bool] = lambda: False) -> Move:
        """One whole turn on the spot, or less if `until` comes true."""
        turned, heading = 0.0, self.latest.pose.planar[2]
        for _ in self.within(90, "a look round"):
            heading, before = self.latest.pose.planar[2], heading
            turned += wrap_angle(heading - before)
            if until() or turned > 1.03 * math.tau:
                break
            yield Command(0.0, max(0.8 * self._turn_rate, self._least_turn))
        yield from self.wait(2 * LEAD)

    def within(self, seconds: float, what: str) -> Iterator[None]:
        """Loop over this, so that no move goes on for ever."""
        end = self.now + seconds
        while self.now < end:
            yield None
        raise GoalFailed(f"{what} did not end within {seconds:.0f} s")

    def shape(self, command: Command) -> Command:
        """Limit the acceleration, and learn which commands the motors ignore."""
        self._watch_wheels(command)
        elapsed = min(max(self.now - self._last_stamp, 0.0), 0.1)
        most_speed = max(abs(self._last.speed) + _ACCELERATION * elapsed, self.creep_speed)
        most_turn = max(abs(self._last.yaw_rate) + _TURN_ACCELERATION * elapsed, self._least_turn)
        self._last = Command(clip(command.speed, most_speed), clip(command.yaw_rate, most_turn))
        self._last_stamp = self.now
        return self._last

    def halt(self) -> None:
        """Note that the robot was stopped from outside."""
        self._last, self._still = Command(), None

    def _watch_wheels(self, command: Command) -> None:
        latest, still = self.latest, self._still
        if still is None or not any(command) or np.max(latest.pose.error_to(still.pose)) > 0.003:
            self._still, self._raised = latest, latest.stamp
        elif latest.stamp - still.stamp > _STUCK:
            raise GoalFailed(f"the wheels have not turned for {_STUCK:g} s")
        elif latest.stamp - self._raised > _STALL:
            self._raised = latest.stamp
            # A robot that ignores a brisk command is held by something else.
            if command.speed and abs(command.speed) <= self.creep_speed:
                self._least_speed = min(1.3 * self.creep_speed, 0.15, self.settings.max_speed)
            elif not command.speed and abs(command.yaw_rate) <= 3 * self._least_turn:
                self._least_turn = min(1.3 * self._least_turn, self.settings.max_turn_rate)
