"""The intensity detector's steps: pictures propose, and the raw points decide."""

from collections.abc import Sequence
from dataclasses import dataclass

from lidartag_ros.camera.finders import MarkerFinder, finders_for
from lidartag_ros.core.detection import Result
from lidartag_ros.core.settings import setting
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.iilfm.markers import read_marker
from lidartag_ros.iilfm.patches import REACH, Patch, PatchFinder
from lidartag_ros.iilfm.projection import project
from lidartag_ros.iilfm.viewpoint import Viewpoint
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.detector import CloudDetector, ReadingSettings, covers, record
from lidartag_ros.lidar.explain import misconfigured
from lidartag_ros.lidar.reading import Reader

_SURROUND = 2.0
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
        "When the marker finders search the whole intensity image. auto: for round markers, for "
        "added finders, and when no dark square was read.",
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
        indexes = {size: PatchFinder(cloud, size) for size in {spec.size for spec in self.tags}}
        view = Viewpoint(cloud, self.settings.viewpoint)
        result.lap("voxels")
        for reader in self._readers:
            if reader.spec.family.is_square:
                self._search_planes(indexes[reader.spec.size], reader, view, result, explain)
        self._search_image(cloud, indexes, result)

    def _search_planes(
        self, index: PatchFinder, reader: Reader, view: Viewpoint, result: Result, explain: bool
    ) -> None:
        """Dark squares of the right size, on each patterned patch's own plane."""
        size, unread = reader.spec.size, []
        for patch in index.patches(self.settings.min_contrast):
            result.counts["patches"] += 1
            result.lap("patches")
            unread.append(patch)
            for plane in view.ways_to_see(patch.plane):
                squares = reader.dark_squares(*plane.flatten(patch.cloud), plane, REACH * size)
                result.lap("dark squares")
                for start in squares:
                    if not any(covers(tag, start.pose.position) for tag in result.detections):
                        result.counts["squares"] += 1
                        near = index.around(start.pose.position, _SURROUND)
                        record([view.read(reader, near, start)], result)
                result.lap("decoding and pattern fit")
        if explain:
            self._explain(unread, index, reader, result)

    def _explain(
        self, patches: list[Patch], index: PatchFinder, reader: Reader, result: Result
    ) -> None:
        """Look for a tag of another size or family in the strongest patterns that hold none."""
        size, tried = reader.spec.size, 0
        for patch in patches:
            place = patch.plane.pose.position
            if any(covers(tag, place, 1.5) for tag in result.detections):
                continue
            record(
                misconfigured(index.around(place, 3.0), patch.plane, reader, REACH * size), result
            )
            if (tried := tried + 1) == _EXPLAINED_PATCHES:
                break
        result.lap("explanation")

    def _search_image(
        self, cloud: Cloud, indexes: dict[float, PatchFinder], result: Result
    ) -> None:
        """The paper's way: any marker finder on the spherical image, then 3D features."""
        if self.settings.image_search == "never":
            return
        every = self.settings.image_search == "always" or not result.detections
        finders = self._added_finders + [
            finder
            for kind, own in self._finders.items()
            for finder in own
            if every or not kind.is_square
        ]
        if not finders:
            return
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
