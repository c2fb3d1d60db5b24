"""Pictures, corners and LiDAR detections in; a tag map out."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.mapping.building import MapResult, build_map
from lidartag_ros.mapping.keyframes import Recorder
from lidartag_ros.mapping.measurement import MarkerGauge, check_mappable
from lidartag_ros.mapping.sighting import MarkerKey, Sighting, marker_names
from lidartag_ros.mapping.stored import stored_links

_LIVE_SWEEP, _LIVE_SPACING = 0.25, 0.03


class Mapper:
    """`look` at each picture, `add` what each moment showed, then `build`.

    A `live` mapper follows markers between sweeps of the picture, and keeps fewer frames.
    """

    def __init__(
        self,
        tags: Sequence[TagSpec],
        warn: Callable[[str], None],
        *,
        home: int | None = None,
        saved: TagMap | None = None,
        live: bool = False,
        field_of_view: float = math.radians(69),
    ) -> None:
        check_mappable(tags)
        if saved:
            stored_links(saved)  # A damaged file is refused now, not after the recording is read.
        self.tags, self.home, self.saved = tags, home, saved
        self.recorder = Recorder(_LIVE_SPACING) if live else Recorder()
        self.unlisted: set[MarkerKey] = set()
        """Markers of the right family that were seen, but whose ids were not asked for."""
        self._live = live
        self._searches: dict[str, MarkerSearch] = defaultdict(
            lambda: MarkerSearch(tags, sweep_period=_LIVE_SWEEP)
        )
        self._gauges: dict[str, MarkerGauge] = defaultdict(
            lambda: MarkerGauge(tags, warn, field_of_view)
        )

    def look(
        self,
        frame: Frame | View,
        sensor: str,
        mount: Pose | None,
        load_depth: Callable[[], Array | None] = lambda: None,
    ) -> tuple[list[Sighting], View | None]:
        """Measure a picture's markers, or another program's. The view needs a calibration."""
        camera: CameraModel | tuple[int, ...]
        if isinstance(frame, View):
            markers, camera = list(frame.markers), frame.camera
        else:
            search = self._searches[sensor]
            markers = search.find(frame, [] if self._live else None)
            self.unlisted.update((marker.family, marker.id) for marker in search.unlisted)
            camera = frame.camera or frame.picture.shape
        depth = load_depth() if markers else None
        sightings = self._gauges[sensor].measure(markers, camera, depth, sensor=sensor, mount=mount)
        if frame.camera is None:
            return sightings, None
        return sightings, View(frame.camera, markers, mount or Pose(), frame.stamp, frame.frame_id)

    def add(
        self, stamp: float, sightings: Sequence[Sighting], odom_from_base: Pose | None = None
    ) -> None:
        self.recorder.add(stamp, sightings, odom_from_base)

    def build(self) -> MapResult:
        return self.snapshot()()

    def snapshot(self) -> Callable[[], MapResult]:
        """A `build` of what is known now, which another thread may run while more is added."""
        keyframes, home, saved = list(self.recorder.keyframes), self.home, self.saved
        notes = [
            f"{what}: {marker_names(keys)}"
            for what, keys in (
                ("seen twice in one frame, which was then not used for them", self.recorder.twins),
                ("seen, but not among the ids to look for", self.unlisted),
            )
            if keys
        ]

        def build() -> MapResult:
            result = build_map(keyframes, home=home, saved=saved)
            return replace(result, warnings=result.warnings + notes)

        return build
