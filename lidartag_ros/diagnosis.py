"""Why a run has shown none of its tags."""

from collections.abc import Sequence

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.detection import Rejection
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar.detector import CloudDetector

_MAX_SENSORS = 8


class Diagnosis:
    """Until a tag is found, keeps each sensor's newest scan or picture for a slower search."""

    def __init__(self, tags: Sequence[TagSpec]) -> None:
        self._tags, self._has_found = tags, False
        self._newest: dict[str, Scan | Frame] = {}

    def add(self, searched: Scan | Frame | View | None, *, found: bool) -> None:
        self._has_found |= found
        if self._has_found or len(self._newest) > _MAX_SENSORS:
            self._newest.clear()
        if isinstance(searched, Scan | Frame) and not self._has_found:
            self._newest[searched.frame_id] = searched

    def mismatch(self, scans: CloudDetector | None = None) -> Rejection | None:
        """A tag that is in view, but not as configured. Each input is searched only once."""
        while self._newest:
            _, searched = self._newest.popitem()
            for rejection in self._rejections(searched, scans):
                if rejection.is_mismatch:
                    return rejection
        return None

    def _rejections(self, searched: Scan | Frame, scans: CloudDetector | None) -> list[Rejection]:
        if isinstance(searched, Scan):
            return scans.detect(searched, explain=True).rejections if scans else []
        from lidartag_ros.camera.detector import CameraDetector  # Clouds need not wait for it.

        return CameraDetector(self._tags).detect(searched, explain=True).rejections
