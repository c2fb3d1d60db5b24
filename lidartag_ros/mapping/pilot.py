"""The whole robot, without ROS: pictures and odometry in, a map and commands out."""

import math
from collections.abc import Callable

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.building import MapResult
from lidartag_ros.mapping.docking import Docking
from lidartag_ros.mapping.journeys import Journeys
from lidartag_ros.mapping.keyframes import is_a_jump
from lidartag_ros.mapping.live import LiveMap
from lidartag_ros.mapping.locator import Locator
from lidartag_ros.mapping.locomotion import Command, GoalFailed, Move, Robot
from lidartag_ros.mapping.settings import PilotSettings
from lidartag_ros.mapping.sighting import MarkerKey, Sighting, marker_name, marker_names

_AT_THE_STAND = 1.5  # Metres.


class Pilot:
    """Give it a goal, then call `step` at 20 Hz. A refused goal raises, and changes nothing."""

    def __init__(
        self,
        live: LiveMap,
        settings: PilotSettings | None = None,
        on_map: Callable[[MapResult], object] = lambda result: None,
    ) -> None:
        self.live, self.locator, self.odometry = live, Locator(), OdometryBuffer(seconds=10)
        self.robot = Robot(settings or PilotSettings(), self.odometry, self.locator)
        self._journeys, self._on_map = Journeys(self.robot, live), on_map
        self._move: Move | None = None
        self._doing = self._outcome = "idle"
        self._docking: Docking | None = None
        self._surveyed = live.result is not None
        if live.result:
            self.locator.use_map(live.result.tag_map)

    @property
    def is_active(self) -> bool:
        return self._move is not None

    @property
    def status(self) -> str:
        """Its first word is idle, going, docking, exploring, arrived, docked, explored, cancelled
        or failed."""
        return ": ".join(filter(None, [self._doing, self.robot.phase * self.is_active]))

    def add_odometry(self, sample: Odometry) -> None:
        before = self.odometry.latest
        if self.odometry.add(sample) or (before and is_a_jump(before, sample)):
            self.odometry.clear()
            self.odometry.add(sample)
            self.locator.reset()
            self.live.mapper.recorder.interrupt()
            self.fail("odometry or its clock was reset")

    def look(
        self,
        frame: Frame | View,
        mount: Pose | None,
        load_depth: Callable[[], Array | None] = lambda: None,
    ) -> tuple[list[Sighting], View | None]:
        """Take one camera's picture or corners. Returns what `Mapper.look` made of it."""
        sightings, view = self.live.mapper.look(frame, frame.frame_id, mount, load_depth)
        odom_from_base = self.odometry.pose_at(frame.stamp)
        self.live.mapper.add(frame.stamp, sightings, odom_from_base)
        if mount and odom_from_base:
            self.robot.camera_yaws[frame.frame_id] = math.atan2(*mount.rotation[1::-1, 2])
            self.locator.update(frame.stamp, sightings, odom_from_base)
        return sightings, view

    def go_to(self, marker_id: int) -> None:
        key = self._find(marker_id, must_be_known=True)
        if reason := self._journeys.refusal(key):
            raise LidartagError(reason)
        name = marker_name(key)
        self._begin(self._journeys.go_to(key), f"going to {name}", f"arrived at {name}", key)

    def dock(self, marker_id: int) -> None:
        """With no saved map, a marker that was never seen is searched for."""
        key = self._find(marker_id, must_be_known=self._surveyed)
        if reason := self._journeys.refusal(key):
            raise LidartagError(reason)
        name = marker_name(key)
        self._begin(self._dock(key), f"docking at {name}", f"docked at {name}", key)

    def explore(self) -> None:
        self._begin(self._journeys.explore(), "exploring", "explored", None)

    def cancel(self) -> None:
        self._end("cancelled")

    def fail(self, reason: str) -> None:
        self._end(f"failed: {self._doing}: {reason}")

    def poll_map(self) -> None:
        if result := self.live.poll():
            self.locator.use_map(result.tag_map)
            self._on_map(result)

    def step(self) -> Command | None:
        """The next command, or None if the robot is to stand."""
        if self._move is None:
            return None
        try:
            return self.robot.shape(next(self._move))
        except StopIteration:
            self._end(self._outcome)
        except GoalFailed as failure:
            self.fail(str(failure))
        except Exception:
            self.fail("an internal error")
            raise
        return None

    def _find(self, marker_id: int, *, must_be_known: bool) -> MarkerKey:
        mapper, result = self.live.mapper, self.live.result
        known = mapper.recorder.seen | {
            (tag.family, tag.id) for tag in (result.tag_map.tags if result else ())
        }
        if keys := [key for key in known if key[1] == marker_id]:
            return min(keys)
        for spec in () if must_be_known else mapper.tags:
            if 0 <= marker_id < spec.family.count and spec.accepts(marker_id):
                return spec.family.name, marker_id
        raise LidartagError(
            f"marker {marker_id} is unknown; known are: {marker_names(known) or 'none'}"
        )

    def _begin(self, move: Move, doing: str, outcome: str, key: MarkerKey | None) -> None:
        self._move, self._doing, self._outcome = self._after_undocking(move, key), doing, outcome
        self.robot.phase, self.robot.gentle = "", False

    def _end(self, status: str) -> None:
        if self._move is not None:
            self._move, self._doing = None, status
            self.robot.halt()

    def _after_undocking(self, move: Move, key: MarkerKey | None) -> Move:
        docking = self._docking
        if docking and docking.key in self.locator.seen_at and docking.is_at_the_dock:
            yield from docking.back_off()
        self._docking, self.locator.kept = None, key
        yield from move

    def _dock(self, key: MarkerKey) -> Move:
        robot = self.robot
        if key not in self.locator.seen_at and not self._is_better_by_map(key):
            robot.phase = "searching"
            yield from robot.look_round(lambda: robot.sees(key) or self._is_better_by_map(key))
        if self._is_better_by_map(key):
            yield from self._journeys.go_to(key)
        elif key not in self.locator.seen_at:
            raise GoalFailed(f"{marker_name(key)} was not seen in a whole turn")
        self._docking = Docking(robot, key)
        yield from self._docking.run()
        self._outcome += self._docking.caveat

    def _is_better_by_map(self, key: MarkerKey) -> bool:
        """Whether the marker was best seen from somewhere else, to which the map tells the way."""
        result, fix = self.live.result, self.locator.in_map(self.robot.latest.pose)
        if not (result and fix and key in result.stands):
            return False
        elsewhere = math.dist(fix[0].position[:2], result.stands[key]) > _AT_THE_STAND
        return elsewhere or key not in self.locator.seen_at
