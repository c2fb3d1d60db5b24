"""Going to a marker along the ways that were driven, and visiting them all."""

import itertools
import math
from collections.abc import Generator
from functools import partial

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.mapping.building import MapResult
from lidartag_ros.mapping.live import LiveMap
from lidartag_ros.mapping.locomotion import Command, GoalFailed, Move, Robot
from lidartag_ros.mapping.node_graph import towards
from lidartag_ros.mapping.roadmap import Roadmap
from lidartag_ros.mapping.sighting import MarkerKey, marker_name

_LONGEST_LEG = 2.0
_MOST_DOUBT = 0.4  # Metres.
_WELL_SEEN = 3.0  # Metres from a marker.
_TRAIL_LAG = 0.5  # How far the robot may be past its last keyframe.


class Journeys:
    def __init__(self, robot: Robot, live: LiveMap) -> None:
        self.robot, self.live = robot, live

    def go_to(self, key: MarkerKey) -> Move:
        """End `standoff` in front of the marker, facing it."""
        robot = self.robot
        route = yield from self._plan(key)
        # Relative to the marker, the route stays right while the map goes on changing.
        place = (robot.locator.place(key) or Pose()).inverse()
        for x, y, _ in place.apply(np.column_stack([route, np.zeros(len(route))]))[1:-1].tolist():
            robot.phase = "driving"
            yield from robot.travel(partial(robot.by_map, key), x, y)
            yield from self._relocalise()
        robot.phase, since = "arriving", robot.now
        for is_near in False, True:
            yield from robot.face(key)
            yield from robot.wait(0.3)
            # From close by, a marker that hangs high or low is out of the picture.
            if is_near and robot.locator.seen_at.get(key, -math.inf) < since:
                raise GoalFailed(f"{marker_name(key)} is not where the map has it")
            yield from robot.travel(partial(robot.at_marker, key), robot.settings.standoff, 0)
        yield from robot.rotate(lambda: wrap_angle(math.pi - robot.at_marker(key).planar[2]), 0.02)

    def explore(self) -> Move:
        """Look round, then go to each marker that was seen only from afar and look round there."""
        visited: set[MarkerKey] = set()
        while True:
            self.robot.phase = "looking round"
            yield from self.robot.look_round()
            result = yield from self._fresh_map()
            far = [
                key
                for key, stand in result.stands.items()
                if key not in visited and math.dist(stand, self._before(key, 0.0)) > _WELL_SEEN
            ]
            if not far:
                return
            key = min(far, key=lambda key: towards(self.robot.by_map(key), 0, 0).d)
            visited.add(key)
            yield from self.go_to(key)

    def refusal(self, key: MarkerKey) -> str:
        """Why no look round could make this marker reachable; empty if one might."""
        result, held = self.live.result, self.robot.locator.seen_at
        if result is None or key in held or key in self.live.mapper.recorder.seen:
            return ""
        name = marker_name(key)
        if len(result.tag_map.find(*key)) > 1:
            return f"{name} stands in several places of the map"
        if any("path" in edge for edge in result.tag_map.edges) and key not in result.stands:
            return f"{name} is unreachable: no driven edge leads to it"
        if held and self.robot.odometry and key in result.stands:
            trails = Roadmap(result.trails)
            starts = [result.stands[each] for each in held if each in result.stands]
            if starts and all(trails.route(at, result.stands[key]) is None for at in starts):
                return f"{name} is unreachable: no driven edges join it to the markers here"
        return ""

    def _fresh_map(self) -> Generator[Command, None, MapResult]:
        self.robot.phase = "optimising"
        self.live.refresh()
        for _ in self.robot.within(300, "optimising"):
            if not self.live.is_busy:
                break
            yield Command()
        if self.live.result is None:
            raise GoalFailed(self.live.problem or "no marker was seen")
        return self.live.result

    def _plan(self, key: MarkerKey) -> Generator[Command, None, Array]:
        route = self._route(key, (yield from self._fresh_map()))
        if route is None:
            self.robot.phase = "looking round"
            yield from self.robot.look_round()
            route = self._route(key, (yield from self._fresh_map()))
        if route is not None:
            return route
        if self.robot.locator.in_map(self.robot.latest.pose) is None:
            raise GoalFailed("no mapped marker was seen in a whole turn")
        raise GoalFailed(f"{marker_name(key)} is unreachable: no driven edge leads there from here")

    def _route(self, key: MarkerKey, result: MapResult) -> Array | None:
        """From the robot to where the marker was best seen, and on to the place in front of it."""
        fix = self.robot.locator.in_map(self.robot.latest.pose)
        if fix is None or key not in result.stands:
            return None
        here, goal = fix[0].position[:2], self._before(key, self.robot.settings.standoff)
        stand = result.stands[key]
        if self.robot.sees(key) and math.dist(here, goal) < math.dist(stand, goal) + _TRAIL_LAG:
            return np.array([here, goal])
        trails = list(result.trails)
        trails += [
            np.array([at[-1], here]) for at in trails if math.dist(at[-1], here) < _TRAIL_LAG
        ]
        route = Roadmap(trails).route(here, stand)
        if route is None:  # Off the trails: a marker in view has a clear line to where it was seen.
            standoff = self.robot.settings.standoff
            for seen in filter(self.robot.sees, result.stands):
                trails.append(np.array([here, self._before(seen, standoff), result.stands[seen]]))
            route = Roadmap(trails).route(here, stand)
        if route is None:
            return None
        legs = [
            np.linspace(start, end, math.ceil(math.dist(start, end) / _LONGEST_LEG) + 1)[1:]
            for start, end in itertools.pairwise(route)
        ]
        return np.vstack([here, *legs, goal])

    def _before(self, key: MarkerKey, distance: float) -> Array:
        return (self.robot.locator.place(key) or Pose()).apply((distance, 0, 0))[:2]

    def _relocalise(self) -> Move:
        """Turn to the marker that is best seen from here, unless one is in view already."""
        robot, result = self.robot, self.live.result
        fix = robot.locator.in_map(robot.latest.pose)
        if fix and result and not any(map(robot.sees, result.stands)):
            here = fix[0].position[:2]
            key = min(result.stands, key=lambda key: math.dist(result.stands[key], here))
            if math.dist(result.stands[key], here) < _LONGEST_LEG:
                robot.phase = f"relocalising at {marker_name(key)}"
                yield from robot.face(key)
                yield from robot.wait(0.3)
        if self._doubt() > _MOST_DOUBT:
            yield from robot.look_round(until=lambda: self._doubt() < _MOST_DOUBT / 2)
        if self._doubt() > _MOST_DOUBT:
            raise GoalFailed("the robot is lost: it has driven too far without seeing a marker")

    def _doubt(self) -> float:
        fix = self.robot.locator.in_map(self.robot.latest.pose)
        return math.sqrt(np.trace(fix[1][:2, :2])) if fix else math.inf
