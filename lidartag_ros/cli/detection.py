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
from lidartag_ros.diagnosis import Diagnosis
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
    """What was searched; this and `exposure` are there for sure only where inputs are kept."""
    exposure: Exposure | None = None

    @property
    def has_tags(self) -> bool:
        return bool(self.result.detections or self.unposed)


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
        self._diagnosis, self._searches = Diagnosis(tags), 0

    def __iter__(self) -> Iterator[Outcome]:
        pass_by = self._scans.pass_by if self._scans.settings.accumulate else None
        for outcomes in share(self._stream, self._search, self._jobs, pass_by):
            for outcome in outcomes:
                searched = outcome.exposure.frame() if outcome.exposure else outcome.scan
                self._diagnosis.add(searched, found=outcome.has_tags)
                yield outcome

    def mismatch(self) -> Rejection | None:
        """After a search that found nothing: a tag that is there, but not as configured."""
        return self._diagnosis.mismatch(self._scans.detector)

    @cached_property
    def _cameras(self) -> "CameraDetector":
        from lidartag_ros.camera.detector import CameraDetector  # Clouds need not wait for it.

        return CameraDetector(self._tags)

    def _search(self, moment: Moment) -> list[Outcome]:
        try:
            outcomes = [self._look(moment.source, exposure) for exposure in moment.exposures]
            if (scan := moment.scan) is not None:
                output = self._scans.search(moment, scan, explain=self._explain)
                about = moment.source, moment.stamp, scan.frame_id
                outcomes.append(Outcome(*about, output.result, scan=output.scan))
        except LidartagError as error:
            self._stream.on_error(error)
            return []
        self._searches += 1
        # The diagnosis gets the 1st, 2nd, 4th… input, so that few cross a job's pipe.
        is_sample = self._searches.bit_count() == 1
        return [
            outcome
            if self._keep or (is_sample and not outcome.has_tags)
            else replace(outcome, scan=None, exposure=None)
            for outcome in outcomes
        ]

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
        kept = replace(exposure, load_depth=None)
        return Outcome(source, exposure.stamp, exposure.frame_id, result, unposed, None, kept)

    def _without_poses(
        self, frame: Frame, no_calibration: list[Rejection]
    ) -> tuple[list[Marker], list[Rejection]]:
        """The lack of a calibration is never why no marker was found."""
        from lidartag_ros.camera.detector import other_ids
        from lidartag_ros.camera.search import MarkerSearch

        search = MarkerSearch(self._tags)
        if markers := search.find(frame):
            return markers, no_calibration
        if search.unlisted:
            return [], [other_ids(search.unlisted)]
        return [], [self._cameras.no_marker(frame, explain=self._explain)]
