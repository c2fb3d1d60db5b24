"""Drives a car through waypoints by mapped tags, seen by any number of cameras."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io import msgs
from lidartag_ros.navigation.bicycle import Bicycle
from lidartag_ros.navigation.control import ControlSettings
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.navigation.pilot import Command, Pilot, Point
from lidartag_ros.nodes._drive import Drive
from lidartag_ros.nodes._localization import Localization, read_map_and_model
from lidartag_ros.nodes._node import Node, run
from lidartag_ros.nodes._state import State
from lidartag_ros.nodes._status import Level, Status

_CONTROL_PERIOD, _DRAWING_PERIOD = 0.04, 0.5
_PATH_POSES = 600


class Navigator(Node):
    def __init__(self) -> None:
        super().__init__("apriltag_navigator")
        self._map, model = read_map_and_model(self)
        bicycle = self.settings(Bicycle)
        self._pilot = Pilot(bicycle, self.settings(ControlSettings, on_change=self._retune))
        no_route: list[str] = []
        self._follow_text(
            self.parameter(
                "route", no_route, "Waypoints as `x,y`, to drive at once.", self._follow_text
            )
        )

        self._filter = KalmanFilter(self._map, warn=self.log.warn)
        self._localization = Localization(self, self._map, self._filter, model, bicycle=bicycle)
        needs: dict[str, Any] = {
            "odometry": self._localization,
            "camera": self._localization.cameras,
        }
        self._drive = Drive(self, needs, ackermann=True)
        self.subscribe("goal_pose", {"geometry_msgs/msg/PoseStamped": self._on_goal}, stream=False)
        routes = dict.fromkeys(["nav_msgs/msg/Path", "geometry_msgs/msg/PoseArray"], self._on_goal)
        self.subscribe("waypoints", routes, stream=False)
        self.service("~/cancel", self._cancel)

        self._state = State(self)
        self._path = self.output("~/path", "nav_msgs/msg/Path")
        self._route = self.output("~/route", "nav_msgs/msg/Path")
        tags = self.output("~/markers", "visualization_msgs/msg/MarkerArray", latched=True)
        tags.publish(msgs.tag_markers(0.0, self._map.frame, self._map.tags))
        self._driven: deque[Pose] = deque(maxlen=_PATH_POSES)
        self._stepped_at, self._moving = time.monotonic(), False
        self.every(_CONTROL_PERIOD, self._control)
        self.every(_DRAWING_PERIOD, self._draw)
        self.add_status("route", self._status)

    def _retune(self, settings: ControlSettings) -> None:
        self._pilot.settings = settings

    def _follow_text(self, route: Sequence[str]) -> None:
        self._pilot.follow(map(_parse_waypoint, route))

    def _on_goal(self, message: Any) -> None:
        self._pilot.follow([])  # Whoever sends a goal that we refuse does not want the old one.
        poses = getattr(message, "poses", [message])
        for part in message, *poses:
            frame = part.header.frame_id.lstrip("/") if hasattr(part, "header") else ""
            if frame not in ("", self._map.frame):
                raise LidartagError(f"the goal is in the frame {frame!r}, not {self._map.frame!r}")
        places = (getattr(pose, "pose", pose).position for pose in poses)
        self._pilot.follow((place.x, place.y) for place in places)

    def _cancel(self) -> str:
        self._pilot.follow([])
        self._control()
        return "stopped"

    def _control(self) -> None:
        command = self._command()
        self._drive.frame = self._localization.base_frame
        self._moving = bool(command.speed)
        if self._moving:
            self._drive.command(command.speed, command.yaw_rate, command.steering)
        else:
            self._drive.stop()
        self._state.say(self._pilot.state)

    def _command(self) -> Command:
        before, self._stepped_at = self._stepped_at, time.monotonic()
        odometry = self._localization.odometry
        if not self._pilot.waypoints:
            return Command()
        if self._drive.fault or not odometry.latest:
            return self._pilot.hold(self._drive.fault or "no odometry")
        estimate = self._filter.estimate(odometry.latest.stamp, odometry)
        if estimate is None:
            problem = self._filter.problem
            if self._localization.estimate:
                problem = "the stamps of the odometry are far from those of the cameras"
            return self._pilot.hold(f"no pose: {problem}")
        return self._pilot.step(estimate, self._stepped_at - before)

    def _draw(self) -> None:
        estimate, frame = self._localization.estimate, self._map.frame
        if estimate is None:
            return
        if not self._driven or estimate.pose.error_to(self._driven[-1])[0] > 0.02:
            self._driven.append(estimate.pose)
        if self._path.wanted:
            self._path.publish(msgs.path(estimate.stamp, frame, self._driven))
        if self._route.wanted:
            ahead = [Pose.from_planar(x, y, 0) for x, y in self._pilot.waypoints[:_PATH_POSES]]
            self._route.publish(msgs.path(estimate.stamp, frame, [estimate.pose, *ahead]))

    def _status(self) -> Status:
        pilot = self._pilot
        level = Level.WARN if pilot.waypoints and not self._moving else Level.OK
        values = {"waypoints left": len(pilot.waypoints), **self._filter.counts}
        return Status(Level.ERROR if pilot.failed else level, pilot.state, values)


def _parse_waypoint(text: str) -> Point:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise LidartagError(f"route: write a waypoint as x,y in metres, not {text!r}") from None
    return x, y


def main() -> int:
    return run(Navigator)
