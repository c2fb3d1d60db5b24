"""Searches a stream, and sets each frame's detections beside the tags that were there."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import astuple

from lidartag_ros.cli.arguments import Warnings, tag_specs, warn
from lidartag_ros.cli.detection import Outcome, Search
from lidartag_ros.cli.outputs import logged
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.evaluation import detections
from lidartag_ros.evaluation.detections import Verdict
from lidartag_ros.evaluation.figures import Figures, spread
from lidartag_ros.evaluation.trajectory import Truth
from lidartag_ros.io.bag import is_bag
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.stream import InputStream
from lidartag_ros.io.text import FilePath
from lidartag_ros.io.tum import read_tum
from lidartag_ros.report.run_log import RunLog, search_times
from lidartag_ros.report.run_page import write_report
from lidartag_ros.report.tables import Table


def read_truth(paths: Sequence[FilePath], topic: str | None) -> Truth:
    """From bags, or from one TUM file."""
    if topic or any(map(is_bag, paths)):
        return Truth(InputStream(paths, warn=Warnings()).poses(topic))
    return Truth(read_tum(paths[0]))


class Judge:
    def __init__(self, stream: InputStream, arguments: Namespace) -> None:
        self._stream, self._arguments = stream, arguments
        self._map = read_map(arguments.map)
        self._tags = parse_specs(arguments.tag, arguments.board) or tag_specs(arguments)
        self._truth = self._find_truth()
        self._log = RunLog()
        self._stamps: list[float] = []
        self._seconds: list[float] = []
        self._compared = 0
        self._verdicts: list[tuple[tuple[str, float, str], Verdict]] = []

    def run(self) -> bool:
        """Returns whether anything could be read."""
        report = bool(self._arguments.report)
        options = Namespace(**vars(self._arguments), jobs=1, explain=report)
        outcomes = iter(Search(self._stream, self._tags, options, keep_inputs=True))
        for outcome in logged(outcomes, self._log) if report else outcomes:
            if outcome.scan is not None:
                self._judge(outcome, detections.in_scan(outcome.scan))
            elif outcome.exposure and outcome.exposure.camera:
                self._judge(outcome, detections.in_picture(outcome.exposure.camera))
            else:
                self._stream.on_error(LidartagError("pictures with no calibration are left out"))
        if self._stamps and self._truth and not self._compared:
            raise self._truth.no_overlap(self._stamps)
        return bool(self._stamps)

    def figures(self) -> Figures:
        figures = {"frames": len(self._stamps), "compared": self._compared}
        figures |= detections.detection_figures([verdict for _, verdict in self._verdicts])
        if figures["false"] > figures["found"]:
            warn("most detections are far from every true tag; do the map and truth share a frame?")
        return figures | {"seconds": spread(self._seconds)}

    def rows(self) -> Iterator[tuple[object, ...]]:
        return ((*frame, *astuple(verdict)) for frame, verdict in self._verdicts)

    def write_report(self, tables: Sequence[Table]) -> None:
        verdicts = [verdict for _, verdict in self._verdicts]
        path, inputs = self._arguments.report, self._arguments.inputs
        write_report(path, self._log, inputs, self._tags, scores=tables, verdicts=verdicts)

    def _find_truth(self) -> Truth | None:
        arguments = self._arguments
        if arguments.truth:
            return read_truth([arguments.truth], arguments.truth_topic)
        if arguments.at_origin:
            return None
        if not any(map(is_bag, arguments.inputs)):
            warn("with no --truth, the sensor is taken to stand at the map's origin")
            return None
        try:
            return read_truth(arguments.inputs, arguments.truth_topic)
        except LidartagError as error:
            raise LidartagError(f"{error} (see --truth-topic, --truth and --at-origin)") from None

    def _judge(self, outcome: Outcome, in_view: detections.InView) -> None:
        self._stamps.append(outcome.stamp)
        self._seconds.append(sum(search_times(outcome.result).values()))
        map_from_sensor = Pose()
        if self._truth:
            if (map_from_base := self._truth.at(outcome.stamp)) is None:
                return
            map_from_sensor = map_from_base @ self._stream.mount(outcome.frame_id, outcome.stamp)
        tags = detections.seen_from(self._map, map_from_sensor)
        frame = outcome.source, float(outcome.stamp), outcome.frame_id
        verdicts = detections.judge(outcome.result.detections, tags, in_view)
        self._verdicts += [(frame, verdict) for verdict in verdicts]
        self._compared += 1
