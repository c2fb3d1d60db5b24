"""Notices a camera's mount that was given in body axes instead of optical ones."""

import math
from collections import Counter
from collections.abc import Sequence

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.model import BASE_FROM_OPTICAL
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap

_FRAMES, _FRAMES_TO_WARN = 10, 3
_UPRIGHT, _TOPPLED = math.cos(math.radians(20)), math.cos(math.radians(45))


class MountCheck:
    """Looks at each camera's first frames with a tag."""

    def __init__(self, tag_map: TagMap) -> None:
        self._map = tag_map
        self._looked: Counter[str] = Counter()
        self._suspected: Counter[str] = Counter()
        self._base_is_a_camera = False

    def add(self, views: Sequence[View]) -> list[str]:
        """A warning for each camera newly found wrong."""
        warnings = []
        for view in views:
            name = view.frame_id
            if self._looked[name] >= _FRAMES or not (ups := self._ups(view)):
                continue
            self._looked[name] += 1
            mount = view.base_from_camera
            self._base_is_a_camera |= max(mount.error_to(Pose())) < 1e-6
            given, turned = mount.rotation[2], (mount @ BASE_FROM_OPTICAL).rotation[2]
            if self._base_is_a_camera or max(given @ up for up in ups) > _TOPPLED:
                continue
            self._suspected[name] += any(turned @ up > _UPRIGHT for up in ups)
            if self._suspected[name] == _FRAMES_TO_WARN:
                self._looked[name] = _FRAMES
                warnings.append(
                    f"the mount of {name!r} seems to be in body axes (x ahead, z up), which turns "
                    "every pose by 120°; give that of its optical frame (z ahead, x right, y down)"
                )
        return warnings

    def _ups(self, view: View) -> list[Array]:
        """The map's z in the camera, by both planar poses of the largest mapped square."""
        for marker in sorted(view.markers, key=lambda marker: -marker.edge):
            places = self._map.find(marker.family, marker.id)
            if len(places) == 1 and marker.ellipse is None:
                fits = planar_poses(view.camera, marker, places[0].size)
                return [fit.pose.rotation @ places[0].pose.rotation[2] for fit in fits]
        return []
