"""Runs the detectors over a stream, in one process or in several."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.cli.jobs import share
from lidartag_ros.cli.lidar import ScanSearch
from lidartag_ros.core.detection import Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.io.moments import Exposure, Moment
from lidartag_ros.io.stream import InputStream

if TYPE_CHECKING:
    from lidartag_ros.camera.detector import CameraDetector


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of one scan or picture."""

    source: str
    stamp: float
    frame_id: str
    result: Result
    unposed: Sequence[Marker] = ()
    """The markers in an image file that came without a calibration."""
    scan: Scan | None = None
    """What was searched; this and `exposure` only where inputs are kept."""
    exposure: Exposure | None = None


class Search:
    """Iterate for an Outcome of each scan and picture, in the inputs' order."""

    def __init__(
        self,
        stream: InputStream,
        tags: Sequence[TagSpec],
        arguments: Namespace,
        *,
        keep_inputs: bool = False,
    ) -> None:
        self._stream, self._tags, self._keep = stream, tags, keep_inputs
        self._jobs, self._explain = arguments.jobs, arguments.explain
        self._scans = ScanSearch(stream, tags, arguments)

    def __iter__(self) -> Iterator[Outcome]:
        pass_by = self._scans.pass_by if self._scans.settings.accumulate else None
        for outcomes in share(self._stream, self._search, self._jobs, pass_by):
            yield from outcomes

    @cached_property
    def _cameras(self) -> "CameraDetector":
        from lidartag_ros.camera.detector import CameraDetector  # Clouds need not wait for it.

        return CameraDetector(self._tags)

    def _search(self, moment: Moment) -> list[Outcome]:
        try:
            if moment.scan is None:
                return [self._look(moment.source, exposure) for exposure in moment.exposures]
            output = self._scans.search(moment, moment.scan, explain=self._explain)
        except LidartagError as error:
            self._stream.on_error(error)
            return []
        scan = output.scan if self._keep else None
        return [Outcome(moment.source, moment.stamp, moment.scan.frame_id, output.result, (), scan)]

    def _look(self, source: str, exposure: Exposure) -> Outcome:
        frame = exposure.frame()
        unposed: Sequence[Marker] = ()
        if exposure.camera is None:
            in_bag = bool(exposure.topic)
            self._stream.warn(f"{source}: " * in_bag + f"no poses: {exposure.problem}")
            result = Result(rejections=[Rejection("input", exposure.problem)])
            if frame and not in_bag:
                unposed, result.rejections = self._without_poses(frame, result.rejections)
        elif frame:
            result = self._cameras.detect(frame, explain=self._explain)
        else:
            result = self._cameras.locate(View(exposure.camera, exposure.markers or ()))
        kept = replace(exposure, load_depth=None) if self._keep else None
        return Outcome(source, exposure.stamp, exposure.frame_id, result, unposed, None, kept)

    def _without_poses(
        self, frame: Frame, no_calibration: list[Rejection]
    ) -> tuple[list[Marker], list[Rejection]]:
        """The lack of a calibration is never why no marker was found."""
        from lidartag_ros.camera.search import MarkerSearch

        search = MarkerSearch(self._tags)
        if markers := search.find(frame):
            return markers, no_calibration
        if names := ", ".join(marker.name for marker in search.unlisted):
            return [], [Rejection("id", f"the picture shows {names}, but other ids are configured")]
        return [], [self._cameras.no_marker(frame, explain=self._explain)]
