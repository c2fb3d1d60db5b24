"""From pictures to a pose filter: what the nodes and `lidartag localize` share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.camera.search import MarkerSearch, expected_regions
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.diagnosis import Diagnosis
from lidartag_ros.navigation.estimate import PoseFilter
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.navigation.mount_check import MountCheck
from lidartag_ros.navigation.size_check import SizeCheck


class SensorModel(Protocol):
    def correct(self, view: View, tag_map: TagMap) -> View:
        """The view with the camera's learned bias taken out, and its learned noise stated."""


class Localizer:
    def __init__(
        self,
        tag_map: TagMap,
        pose_filter: PoseFilter,
        warn: Callable[[str], None],
        sensor_model: SensorModel | None = None,
        sweep_period: float = 1.0,
    ) -> None:
        if not tag_map.tags:
            raise LidartagError("the map holds no tags")
        self.filter = pose_filter
        self._map, self._warn, self._sensor_model = tag_map, warn, sensor_model
        self._searches: dict[str, MarkerSearch] = {}
        self._sizes, self._sweep_period = SizeCheck(tag_map), sweep_period
        self._mounts = MountCheck(tag_map)
        self._tag_seen_at, self._diagnosis = -math.inf, Diagnosis(tag_map.specs())

    def reset(self) -> None:
        self.filter.reset()
        self._searches.clear()

    def look(self, frame: Frame | View, base_from_camera: Pose, odometry: OdometryBuffer) -> View:
        """Find the map's tags in a picture, where the filter expects them if it has a pose.

        Corners that another program found only get their mount.
        """
        if isinstance(frame, View):
            return replace(frame, base_from_camera=base_from_camera)
        if frame.camera is None:
            raise LidartagError(f"the camera {frame.frame_id} has no calibration")
        if frame.frame_id not in self._searches:
            # Periods differ, so that the cameras' slow sweeps seldom come at once.
            period = self._sweep_period * (1 + 0.17 * (len(self._searches) % 4))
            self._searches[frame.frame_id] = MarkerSearch(self._map.specs(), sweep_period=period)
        # Once any camera has a tag, the others need not search every whole picture.
        expected: list[Array] | None = [] if abs(frame.stamp - self._tag_seen_at) < 0.2 else None
        if estimate := self.filter.estimate(frame.stamp, odometry):
            map_from_camera = estimate.pose @ base_from_camera
            expected = expected_regions(
                frame.camera, map_from_camera, self._map, estimate.covariance
            )
        markers = self._searches[frame.frame_id].find(frame, expected)
        self._diagnosis.add(frame, found=bool(markers))
        if markers:
            self._tag_seen_at = frame.stamp
        return View(frame.camera, markers, base_from_camera, frame.stamp, frame.frame_id)

    def diagnose(self) -> None:
        """If no picture has shown a mapped tag yet, warn of any other tag in view. It is slow."""
        if mismatch := self._diagnosis.mismatch():
            self._warn(mismatch.reason)

    def update(self, views: Sequence[View], odometry: OdometryBuffer) -> None:
        """Hand the views of one stamp to the filter."""
        if not views:
            return
        if self._sensor_model:
            views = [self._sensor_model.correct(view, self._map) for view in views]
        for warning in self._mounts.add(views):
            self._warn(warning)
        if self._sizes.is_due(views):
            misplaced = self.filter.suspects if isinstance(self.filter, KalmanFilter) else ()
            for warning in self._sizes.add(views, odometry.pose_at(views[0].stamp), misplaced):
                self._warn(warning)
        self.filter.update(self._without_misprints(views), odometry)

    def _without_misprints(self, views: Sequence[View]) -> Sequence[View]:
        """A tag of the wrong size is used only for want of any other."""
        if not self._sizes.misprinted:
            return views
        sound = [
            replace(view, markers=[m for m in view.markers if m.name not in self._sizes.misprinted])
            for view in views
        ]
        mapped = (self._map.find(m.family, m.id) for view in sound for m in view.markers)
        return sound if any(mapped) else views
