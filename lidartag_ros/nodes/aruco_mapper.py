"""Maps markers as the robot moves, drives to any of them, and docks."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.memory import release_freed_memory
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.io import msgs
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.map_file import read_map, write_map
from lidartag_ros.mapping import LiveMap, Mapper, MapResult, Pilot, PilotSettings
from lidartag_ros.navigation.size_check import SizeCheck
from lidartag_ros.nodes._cameras import Cameras
from lidartag_ros.nodes._depth import DepthPairing, LoadDepth
from lidartag_ros.nodes._drive import Drive
from lidartag_ros.nodes._map_display import map_markers
from lidartag_ros.nodes._node import Node, run
from lidartag_ros.nodes._odometry import subscribe_odometry
from lidartag_ros.nodes._state import State
from lidartag_ros.nodes._status import Level, Status
from lidartag_ros.nodes._transforms import Transforms

_EMPTY = "std_msgs/msg/Empty"
_IDS = [f"std_msgs/msg/{name}" for name in ("Int32", "Int64", "UInt32", "String")]
_TICK = 0.05
_PATIENCE = 10.0  # Seconds for which a goal outlives a lost input.
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))


@dataclass(frozen=True)
class MapperSettings(Settings):
    map: str = setting("", "The tag map file: resumed if it exists, and written by ~/save.")
    home: int = setting(
        -1, "The marker at the origin; -1 for the map's, or the lowest id.", limits=(-1, 10**6)
    )
    explore: bool = setting(False, "On start, explore, save, and dock at the home marker.")
    autosave: bool = setting(False, "Also save the map on shutdown.")
    field_of_view: float = setting(
        1.2, "Horizontal, in radians; used with no CameraInfo and no depth.", limits=(0.1, 3.0)
    )


class ArucoMapper(Node):
    def __init__(self) -> None:
        super().__init__("aruco_mapper")
        self._settings = self.settings(MapperSettings)
        self._path = Path(self._settings.map).expanduser() if self._settings.map else None
        mapper = self._make_mapper()
        self._sizes = SizeCheck(mapper.saved) if mapper.saved else None
        self._live = LiveMap(mapper)
        self._pilot = Pilot(self._live, self.settings(PilotSettings), self._on_map)
        self._mission: list[Callable[[], object]] = []
        self._dock_id: int | None = None
        self._held_ticks = 0
        self._warned: set[str] = set()

        self._pose = self.output("~/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
        self._markers = self.output("~/markers", "visualization_msgs/msg/MarkerArray", latched=True)
        self._state = State(self)
        self._dock_pose = self.output("detected_dock_pose", "geometry_msgs/msg/PoseStamped")
        self._tree = Transforms(self, moving=False).tree
        odometry = subscribe_odometry(self, self._pilot.add_odometry)
        self._depth = DepthPairing(self, self._look)
        cameras = Cameras(self, self._on_frame, uncalibrated=True)
        self._drive = Drive(self, {"odometry": odometry, "camera": cameras})
        self._listen()
        self.every(_TICK, self._control)
        self.add_status("map", self._map_status)
        self._state.say("idle")
        if self._live.result:
            self._on_map(self._live.result)
        if self._settings.explore:
            self._mission = [self._pilot.explore, self._save_if_named, self._dock_at_home]

    def close(self) -> None:
        if self._settings.autosave and self._live.mapper.recorder.seen:
            self._pilot.cancel()
            self._save_if_named()

    def _make_mapper(self) -> Mapper:
        no_names: list[str] = []
        tags = parse_specs(
            self.parameter("tags", no_names, "The markers, each as FAMILY:SIZE[:IDS]."),
            self.parameter("boards", no_names, "Boards, each as FAMILY:EDGE[:IDS]."),
        )
        if self._path:
            check_output(self._path, ())
        saved = read_map(self._path) if self._path and self._path.exists() else None
        tags += saved.specs() if saved else []
        if not tags:
            raise LidartagError("say what to look for: set tags, or map to a file that exists")
        settings = self._settings
        return Mapper(
            tags,
            self.log.warn,
            home=None if settings.home < 0 else settings.home,
            saved=saved,
            live=True,
            field_of_view=settings.field_of_view,
        )

    def _listen(self) -> None:
        for name, begin in ("go_to", self._pilot.go_to), ("dock", self._dock):
            callback = self._goal(lambda message, begin=begin: begin(_marker_id(message)))
            self.subscribe(f"~/{name}", dict.fromkeys(_IDS, callback), stream=False)
        self.subscribe(
            "~/explore", {_EMPTY: self._goal(lambda _: self._pilot.explore())}, stream=False
        )
        for name, act in ("~/save", self._save), ("~/cancel", self._cancel):
            self.service(name, act)
            self.subscribe(name, {_EMPTY: lambda _, act=act: act()}, stream=False)

    def _goal(self, begin: Callable[..., object]) -> Callable[[Any], None]:
        def take(message: Any) -> None:
            self._cancel()
            try:
                begin(message)
            except LidartagError as error:
                self._state.say_instead(self._pilot.status, f"refused: {error}")

        return take

    def _dock(self, marker_id: int) -> None:
        self._pilot.dock(marker_id)
        self._dock_id = marker_id

    def _dock_at_home(self) -> None:
        if self._live.result and self._live.result.tag_map.home is not None:
            self._dock(self._live.result.tag_map.home)

    def _cancel(self) -> str:
        self._mission, self._held_ticks = [], 0
        self._pilot.cancel()
        self._drive.stop()
        return "stopped"

    def _save(self) -> str:
        """A robot that stands can wait for one more optimisation; one that drives cannot."""
        if self._path is None:
            raise LidartagError("the parameter map is empty, so there is nowhere to save")
        result = self._live.result
        if result is None or not self._pilot.is_active:
            result = self._live.mapper.build()
        write_map(self._path, result.tag_map)
        self.log.info(words := f"saved {len(result.tag_map.tags)} markers to {self._path}")
        return words

    def _save_if_named(self) -> None:
        if self._path:
            self._save()

    def _on_frame(self, frame: Frame | View) -> None:
        """Raising here tells the watchdog that the camera is of no use for driving."""
        latest = self._pilot.odometry.latest
        if latest and self._mount(frame) is None:
            raise LidartagError(
                f"/tf_static has no mount for {frame.frame_id!r} on {latest.child_frame_id!r}"
            )
        if latest and self._pilot.is_active and not self._pilot.odometry.pose_at(frame.stamp):
            raise LidartagError("odom does not reach the camera's stamps; do they share a clock?")
        self._depth.add(frame)

    def _mount(self, frame: Frame | View) -> Pose | None:
        latest = self._pilot.odometry.latest
        return self._tree.find(latest.child_frame_id if latest else "base_link", frame.frame_id)

    def _look(self, frame: Frame | View, load_depth: LoadDepth) -> None:
        sightings, view = self._pilot.look(frame, self._mount(frame), load_depth)
        result, odom_from_base = self._live.result, self._pilot.odometry.pose_at(frame.stamp)
        for text in self._sizes.add([view], odom_from_base) if self._sizes and view else ():
            self.log.warn(text, key=text)
        dock_id = result.tag_map.home if self._dock_id is None and result else self._dock_id
        for each in sightings:
            if each.key[1] == dock_id:
                self._dock_pose.publish(
                    msgs.pose_stamped(frame.stamp, frame.frame_id, each.poses[0])
                )
        if result and odom_from_base and (fix := self._pilot.locator.in_map(odom_from_base)):
            covariance = np.zeros((6, 6))
            covariance[_PLANAR] = fix[1]
            frame_id = result.tag_map.frame
            self._pose.publish(msgs.pose_with_covariance(frame.stamp, frame_id, fix[0], covariance))

    def _on_map(self, result: MapResult) -> None:
        release_freed_memory()
        self._markers.publish(map_markers(self.now(), result))
        for text in result.warnings:
            if (kind := re.sub(r"\d+\.\d+|\d+°", "", text)) not in self._warned:
                self._warned.add(kind)
                self.log.warn(text, key=text)

    def _control(self) -> None:
        pilot = self._pilot
        pilot.poll_map()
        fault = self._drive.fault
        if pilot.status.startswith("failed"):
            self._mission = []
        if self._mission and not pilot.is_active and not fault:
            self._mission.pop(0)()
        self._held_ticks = self._held_ticks + 1 if fault and pilot.is_active else 0
        if self._held_ticks * _TICK > _PATIENCE:
            pilot.fail(str(fault))
        if fault:
            pilot.robot.halt()
        if command := None if fault else pilot.step():
            self._drive.command(*command)
        else:
            self._drive.stop()
        self._state.say(f"paused: {fault}" if fault and pilot.is_active else pilot.status)

    def _map_status(self) -> Status:
        result = self._live.result
        if result is None:
            return Status(Level.WARN, f"no map: {self._live.problem or 'no marker was seen yet'}")
        values = {"markers": len(result.tag_map.tags), "edges": len(result.tag_map.edges)}
        if trouble := self._live.problem or "; ".join(result.warnings):
            return Status(Level.WARN, trouble, values)
        return Status(Level.OK, "mapping", values)


def _marker_id(message: Any) -> int:
    try:
        return int(message.data)
    except ValueError:
        raise LidartagError(f"{message.data[:40]!r} is not a marker's id") from None


def main() -> int:
    return run(ArucoMapper)
