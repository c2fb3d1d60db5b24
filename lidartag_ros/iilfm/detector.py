"""The intensity detector's steps: pictures propose, and the raw points decide."""

from collections.abc import Sequence
from dataclasses import dataclass

from lidartag_ros.camera.finders import MarkerFinder, finders_for
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Result
from lidartag_ros.core.settings import setting
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.iilfm.markers import other_markers, read_marker
from lidartag_ros.iilfm.patches import REACH, PatchFinder
from lidartag_ros.iilfm.projection import project
from lidartag_ros.iilfm.viewpoint import Viewpoint
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.detector import CloudDetector, ReadingSettings, covers, record
from lidartag_ros.lidar.explain import misconfigured
from lidartag_ros.lidar.planes import Plane
from lidartag_ros.lidar.reading import Reader

# In tag sizes.
_SURROUND = 2.0
_NEIGHBOURHOOD = 3.0
_IMAGED_PATCHES = 2
_IMAGED_POINTS = 6000
_EXPLAINED_PATCHES = 6


@dataclass(frozen=True)
class IntensitySettings(ReadingSettings):
    resolution: float = setting(
        0.0,
        "The angle of one pixel of the intensity image, in radians; 0 takes it from the rays.",
        limits=(0.0, 0.1),
    )
    image_search: str = setting(
        "auto",
        "Where the marker finders search the intensity image. auto: round the strongest patterns "
        "if no tag was read, and everywhere for added finders.",
        choices=("auto", "always", "never"),
    )
    viewpoint: str = setting(
        "auto",
        "Where the rays come from: the cloud's origin, or anywhere, as in a stitched map.",
        choices=("auto", "origin", "anywhere"),
    )


class IntensityDetector(CloudDetector):
    """Finds markers on any surface. `finders` are searched as well as the families' own."""

    def __init__(
        self,
        tags: Sequence[TagSpec],
        settings: IntensitySettings | None = None,
        *,
        finders: Sequence[MarkerFinder] = (),
    ) -> None:
        super().__init__(tags)
        self.settings = settings or IntensitySettings()
        self._readers = [
            Reader(spec, "intensity", self.settings.min_score, _SURROUND) for spec in tags
        ]
        self._added_finders = list(finders)
        self._finders = {spec.family: finders_for([spec]) for spec in tags}

    def search(self, cloud: Cloud, result: Result, explain: bool) -> None:
        view, images = Viewpoint(cloud, self.settings.viewpoint), self.settings.image_search
        sizes = {spec.size for spec in self.tags}
        indexes = {size: PatchFinder(cloud, size, view.stitched) for size in sizes}
        result.lap("voxels")
        for reader in self._readers:
            index = indexes[reader.spec.size]
            before = len(result.detections)
            unread = self._search_planes(index, reader, view, result)
            found_none = len(result.detections) == before
            for plane in unread[: _IMAGED_PATCHES * (images == "auto" and found_none)]:
                near = index.around(plane.pose.position, _NEIGHBOURHOOD, _IMAGED_POINTS)
                self._search_image(near, self._finders[reader.spec.family], indexes, result)
            for plane in unread[: _EXPLAINED_PATCHES * explain]:
                near = index.around(plane.pose.position, _NEIGHBOURHOOD)
                record(misconfigured(near, plane, reader, REACH * reader.spec.size), result)
                result.lap("explanation")
        whole = [one for own in self._finders.values() for one in own] * (images == "always")
        if images != "never" and (whole or self._added_finders):
            self._search_image(cloud, whole + self._added_finders, indexes, result)
        if explain and not result.detections:
            reader = self._readers[0]
            record(
                other_markers(cloud, indexes[reader.spec.size], reader, self.settings.resolution),
                result,
            )
            result.lap("explanation")

    def _search_planes(
        self, index: PatchFinder, reader: Reader, view: Viewpoint, result: Result
    ) -> list[Plane]:
        """Dark borders of the right size, on each patch's own plane; returns those with no tag."""

        def is_read(place: Array, sizes: float = 0.75) -> bool:
            return any(covers(tag, place, sizes) for tag in result.detections)

        planes, reach = [], REACH * reader.spec.size
        for patch in index.patches(self.settings.min_contrast, is_read):
            result.counts["patches"] += 1
            result.lap("patches")
            planes.append(patch.plane)
            for plane in view.ways_to_see(patch.plane):
                squares = reader.propose(*plane.flatten(patch.cloud), plane, reach)
                result.lap("dark squares")
                for start in squares:
                    if not is_read(start.pose.position, 0.45):
                        result.counts["squares"] += 1
                        near = index.around(start.pose.position, _SURROUND)
                        record([view.read(reader, near, start)], result)
                result.lap("decoding and pattern fit")
        return [plane for plane in planes if not is_read(plane.pose.position, 1.5)]

    def _search_image(
        self,
        cloud: Cloud,
        finders: Sequence[MarkerFinder],
        indexes: dict[float, PatchFinder],
        result: Result,
    ) -> None:
        """The paper's way: any marker finder on the spherical image, then 3D features."""
        image = project(cloud, self.settings.resolution)
        result.lap("projection")
        markers = [marker for finder in finders for marker in finder.find(image.picture)]
        result.counts["image markers"] += len(markers)
        result.lap("image search")
        for marker in markers:
            for reader in self._readers:
                if reader.spec.family.name == marker.family:
                    record([read_marker(marker, image, indexes[reader.spec.size], reader)], result)
        result.lap("decoding and pattern fit")
