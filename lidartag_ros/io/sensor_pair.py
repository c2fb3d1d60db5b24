"""One LiDAR and one calibrated camera from the same bags, each read by its own clock."""

from collections.abc import Iterator
from dataclasses import replace

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.bag import open_bag
from lidartag_ros.io.bag_cameras import CAMERA_TYPES
from lidartag_ros.io.moments import Exposure, Moment
from lidartag_ros.io.sources import Kind, find_sources
from lidartag_ros.io.stream import InputStream
from lidartag_ros.io.text import naming


class SensorPair:
    """Scans and exposures come with the number of their recording, which rises at each restart."""

    def __init__(self, stream: InputStream) -> None:
        self._stream = stream
        pictured = self._camera_topics()
        named = stream.selection.topics
        self._cameras = self._part([n for n in named if n.strip("/") in pictured], lidar=False)
        self._lidar = self._part([n for n in named if n.strip("/") not in pictured], lidar=True)
        if not (self._lidar.contents.scans and self._cameras.contents.cameras):
            raise self.error("both point clouds and images are needed")

    def scans(self) -> Iterator[tuple[int, Scan]]:
        for recording, moment in _numbered(self._lidar):
            if moment.scan is not None:
                yield recording, moment.scan

    def exposures(self) -> Iterator[tuple[int, Exposure, CameraModel]]:
        first, problem = None, "no image can be read"
        for recording, moment in _numbered(self._cameras):
            for exposure in moment.exposures:
                if exposure.camera is None:  # Such as the pictures that a LiDAR's driver makes.
                    problem = exposure.problem
                    continue
                first = first or exposure
                if exposure.topic != first.topic:
                    raise self.error("there are several cameras: choose one with --topic")
                if exposure.camera != first.camera:
                    raise self.error(f"the bags differ in the calibration of {first.topic}")
                yield recording, exposure, exposure.camera
        if first is None:
            raise self.error(problem)

    def error(self, cause: object) -> LidartagError:
        names = ", ".join(self._stream.paths)
        return LidartagError(f"{names}: {cause}; the bag holds {self._stream.describe()}")

    def _camera_topics(self) -> set[str]:
        topics = set()
        for path in self._stream.paths:
            with naming(path):
                sources = list(find_sources(path, lidar=True, cameras=True, calibrated=True))
            for name, kind, problem in sources:
                if kind is not Kind.BAG:
                    raise problem or LidartagError(f"{name}: a bag with both sensors is needed")
                with naming(name), open_bag(name, self._stream.warn) as bag:
                    topics |= {topic.name.strip("/") for topic in bag.topics_of(CAMERA_TYPES)}
        return topics

    def _part(self, topics: list[str], *, lidar: bool) -> InputStream:
        whole = self._stream
        selection = replace(whole.selection, lidar=lidar, cameras=not lidar, topics=topics)
        return InputStream(whole.paths, selection, warn=whole.warn, on_progress=whole.on_progress)


def _numbered(stream: InputStream) -> Iterator[tuple[int, Moment]]:
    recording = 0
    for moment in stream:
        recording += moment.restarted
        yield recording, moment
