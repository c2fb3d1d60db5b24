"""Search, the right-angled approach, alignment, and the final approach, forwards or in reverse."""

import math
from collections.abc import Generator
from functools import partial

from lidartag_ros.core.pose import wrap_angle
from lidartag_ros.mapping.locomotion import LEAD, Command, GoalFailed, Move, Robot, clip
from lidartag_ros.mapping.sighting import MarkerKey, marker_name

_RUN_UP = 0.8  # Metres of the axis, before the dock, on which to line up.
_TURNING_ROOM = 0.35
_GATE = 0.12  # From here in, the robot may touch the dock.
_LONGEST_BLIND = 0.6
_LOOK_AHEAD = 0.2


class Docking:
    """All is in the marker's footprint: x out from the wall, y across."""

    def __init__(self, robot: Robot, key: MarkerKey) -> None:
        self.robot, self.key, self.settings = robot, key, robot.settings
        self._docked_yaw = 0.0 if self.settings.dock_reverse else math.pi
        self._camera_yaw = robot.camera_yaw(math.pi - self._docked_yaw)
        # A robot with no camera on its docking side lines up the other way round, then turns.
        self._turns_blind = math.cos(self._camera_yaw + self._docked_yaw) > 0.5
        self._sighted_yaw = wrap_angle(self._docked_yaw + math.pi * self._turns_blind)
        self._staging = self.settings.dock_distance + _RUN_UP + _TURNING_ROOM * self._turns_blind

    def run(self) -> Move:
        for _ in range(self.settings.dock_attempts):
            yield from self._reach_the_axis()
            fault = yield from self._final_approach()
            if not fault:
                return
            yield from self.back_off()
        attempts = self.settings.dock_attempts
        raise GoalFailed(f"gave up after {attempts} attempt{'s' * (attempts > 1)}: {fault}")

    def back_off(self) -> Move:
        """Straight out, without turning beside the dock."""
        self.robot.phase = "backing off"
        for _ in self.robot.within(60, "backing off"):
            x, _, yaw = self._pose()
            if x > self._staging - 0.1 or abs(math.cos(yaw)) < 0.5:
                break
            speed = max(self.settings.max_speed / 2, self.robot.creep_speed)
            yield Command(math.copysign(speed, math.cos(yaw)))
        yield from self.robot.wait(2 * LEAD)

    @property
    def is_at_the_dock(self) -> bool:
        x, y, _ = self._pose()
        return math.hypot(x - self.settings.dock_distance, y) < _TURNING_ROOM

    @property
    def caveat(self) -> str:
        """Words to add to a success that rests on more blind driving than the tolerance allows."""
        found = self.robot.locator.at_marker(self.key, self.robot.latest.pose)
        sigma = math.sqrt(found[1][2, 2]) if found else math.pi
        if sigma < 0.8 * self.settings.yaw_tolerance:
            return ""
        return f": by odometry, so perhaps {math.degrees(sigma):.1f}° askew"

    def _pose(self) -> list[float]:
        return self.robot.at_marker(self.key).planar.tolist()

    def _search(self) -> Move:
        robot = self.robot
        robot.phase = "searching"
        if self.key in robot.locator.seen_at:
            yield from robot.face(self.key, self._camera_yaw)
        if not robot.sees(self.key):
            yield from robot.look_round(until=lambda: robot.sees(self.key))
            if not robot.sees(self.key):
                raise GoalFailed(f"{marker_name(self.key)} was not seen in a whole turn")
            yield from robot.face(self.key, self._camera_yaw)
        yield from robot.wait(0.5)

    def _reach_the_axis(self) -> Move:
        """The paper's two legs at a right angle. The first is blind, so it may be repeated."""
        for _ in range(5):
            yield from self._search()
            x, y, _ = self._pose()
            if x > self._staging - 0.15 and abs(y) < 0.06 + 0.15 * (x - self._staging):
                return
            self.robot.phase = "approaching"
            where = partial(self.robot.at_marker, self.key)
            yield from self.robot.travel(where, max(x, self._staging), 0, tolerance=0.02)
        raise GoalFailed(f"could not get in front of {marker_name(self.key)}")

    def _final_approach(self) -> Generator[Command, None, str]:
        """Returns what went wrong, if anything did."""
        robot, distance = self.robot, self.settings.dock_distance
        robot.phase = "aligning"
        yield from self._align(self._sighted_yaw)
        if self._turns_blind:
            if fault := (yield from self._follow_axis(distance + _TURNING_ROOM, self._sighted_yaw)):
                return fault
            # One whole turn back to the marker shows how much odometry mistakes a turn.
            robot.phase, robot.gentle = "turning round", True
            yield from robot.look_round()
            yield from self._align(self._sighted_yaw)
            yield from self._align(self._docked_yaw)
        robot.phase, robot.gentle = "final approach", False
        return (yield from self._follow_axis(distance, self._docked_yaw)) or self._misfit()

    def _align(self, yaw: float) -> Move:
        yield from self.robot.rotate(lambda: wrap_angle(yaw - self._pose()[2]), tolerance=0.015)

    def _follow_axis(self, stop: float, yaw: float) -> Generator[Command, None, str]:
        """Drive down the axis to `stop`, heading about `yaw`, and steer out what is across."""
        robot, direction = self.robot, -math.copysign(1, math.cos(yaw))
        last_seen = self._pose()[0]
        for _ in robot.within(120, "the final approach"):
            x, y, heading = self._pose()
            left, twist = x - stop, wrap_angle(heading - yaw)
            last_seen = x if robot.sees(self.key) else last_seen
            if left < LEAD * robot.creep_speed:
                break
            if last_seen - x > _LONGEST_BLIND:
                return f"the marker was lost from view {last_seen - stop:.2f} m from the dock"
            if x < self.settings.dock_distance + _GATE and (fault := self._misfit(gate=True)):
                return fault
            # Towards the end, being straight counts for more than the last millimetres across.
            wanted = clip(y / _LOOK_AHEAD, min(0.25, 0.3 * left**2 + 0.05 * left))
            speed = max(min(0.4 * (left - 0.25), self.settings.max_speed), robot.creep_speed)
            yield Command(direction * speed, clip(2.5 * (wanted - twist), 1.5 * speed))
        yield from robot.wait(0.5)
        return ""

    def _misfit(self, *, gate: bool = False) -> str:
        """Which tolerance the robot is outside. At the gate there is still room to improve."""
        settings, (x, y, heading) = self.settings, self._pose()
        along, twist = x - settings.dock_distance, wrap_angle(heading - self._docked_yaw)
        if abs(y) > settings.across_tolerance * (1.0 if gate else 0.8):
            return f"{100 * abs(y):.1f} cm off the marker's axis"
        if abs(twist) > settings.yaw_tolerance * (3.0 if gate else 0.8):
            return f"{abs(math.degrees(twist)):.1f}° askew"
        if not gate and abs(along) > 0.8 * settings.along_tolerance:
            return f"{100 * abs(along):.1f} cm {'short of' if along > 0 else 'past'} the dock"
        return ""
