"""Build a tag map from cameras, LiDARs or photos, with odometry where there is any.

With --map, mapping goes on from that map; add --tag for ids that it does not hold yet.
"""

import argparse
from collections import Counter
from functools import cached_property
from pathlib import Path

from lidartag_ros.camera.frames import View
from lidartag_ros.cli import arguments as shared
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.detector import Detector
from lidartag_ros.diagnosis import Diagnosis
from lidartag_ros.io.atomic import atomic_path
from lidartag_ros.io.map_file import read_map, write_map
from lidartag_ros.io.moments import Exposure, Moment
from lidartag_ros.io.stream import InputStream
from lidartag_ros.mapping import Mapper, MapResult, Sighting
from lidartag_ros.mapping.sighting import marker_names
from lidartag_ros.navigation.size_check import SizeCheck
from lidartag_ros.pipeline import LidarPipeline, MotionSettings
from lidartag_ros.report.graph import graph_picture


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_inputs(parser)
    shared.add_tags(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the map to write")
    parser.add_argument(
        "--home",
        type=int,
        metavar="ID",
        help="the marker at the origin; by default that of --map, or else the lowest id",
    )
    shared.add_picture(parser, "the graph", ".graph.svg", ".png", ".pdf")
    shared.add_settings(parser, MotionSettings)


def run(arguments: argparse.Namespace) -> None:
    picture = shared.check_out_and_picture(arguments)
    stream = shared.open_stream(arguments)
    saved = read_map(arguments.map) if arguments.map else None
    mapper = Mapper(shared.tag_specs(arguments), stream.warn, home=arguments.home, saved=saved)
    survey = _Survey(stream, mapper, shared.settings_from(arguments, MotionSettings))
    for moment in stream:
        survey.add(moment)
    survey.check()
    result = mapper.build()
    write_map(arguments.out, result.tag_map)
    for text in result.warnings:
        shared.warn(text)
    with atomic_path(picture) as temporary:
        graph_picture(result).savefig(temporary)
    print(shared.printable(f"{_summary(result)}: {arguments.out}, drawn in {picture}"))


def _summary(result: MapResult) -> str:
    tag_map = result.tag_map
    return f"{len(tag_map.tags)} markers and {len(tag_map.edges)} edges, home {tag_map.home}"


class _Survey:
    """Feeds a stream to a mapper. A sensor that cannot be used is named and left out."""

    def __init__(self, stream: InputStream, mapper: Mapper, settings: MotionSettings) -> None:
        self._stream, self._mapper, self._settings = stream, mapper, settings
        self._sizes = SizeCheck(mapper.saved) if mapper.saved else None
        self._faults: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._found, self._diagnosis = False, Diagnosis(mapper.tags)

    def add(self, moment: Moment) -> None:
        if moment.restarted:
            self._mapper.recorder.interrupt()
        sightings = [] if moment.scan is None else self._scan(moment.scan, moment.restarted)
        looks = [self._look(exposure) for exposure in moment.exposures]
        sightings += [each for seen, _ in looks for each in seen]
        self._found |= bool(sightings)
        odom_from_base = self._stream.odometry.pose_at(moment.stamp)
        self._mapper.add(moment.stamp, sightings, odom_from_base)
        if self._sizes:
            mounted = all(each.mount for each in sightings)
            views = [view for _, view in looks if view][: None if mounted else 1]
            for text in self._sizes.add(views, odom_from_base if mounted else None):
                self._stream.warn(text)

    def check(self) -> None:
        """Say why, if nothing was seen."""
        recorder = self._mapper.recorder
        if recorder.twins and not recorder.seen:
            raise LidartagError(
                f"every marker was seen twice at once ({marker_names(recorder.twins)}); "
                "mapping needs each id in one place"
            )
        if self._found:
            for fault in self._faults:
                self._stream.warn(fault)
            return
        if self._faults:
            raise LidartagError(self._faults.most_common(1)[0][0])
        causes = [reason for reason, _ in self._reasons.most_common(1)]
        if self._mapper.unlisted:
            causes.append(f"these other ids were: {marker_names(self._mapper.unlisted)}")
        elif mismatch := self._diagnosis.mismatch(self._pipeline.detector):
            causes = [mismatch.reason]
        wanted = ", ".join(dict.fromkeys(map(str, self._mapper.tags)))
        causes.append(f"the input holds {self._stream.describe()}")
        raise LidartagError(f"none of the {wanted} was seen; {'; '.join(causes)}")

    @cached_property
    def _pipeline(self) -> LidarPipeline:
        return LidarPipeline(Detector(self._mapper.tags), settings=self._settings)

    def _scan(self, scan: Scan, restarted: bool) -> list[Sighting]:
        if restarted:
            self._pipeline.reset()
        mount = self._mount(scan.frame_id, scan.stamp)
        try:
            output = self._pipeline.process(scan, self._stream.odometry if mount else None, mount)
        except LidartagError as error:
            self._faults[str(error)] += 1
            return []
        if output.problem:
            self._stream.warn(output.problem)
        self._diagnosis.add(output.scan, found=self._found)
        if not self._found:
            self._reasons.update(each.reason for each in output.result.rejections[:1])
        sensor = f"LiDAR {scan.frame_id}"
        return [Sighting.from_detection(each, sensor, mount) for each in output.result.detections]

    def _look(self, exposure: Exposure) -> tuple[list[Sighting], View | None]:
        if exposure.camera is None:
            self._faults[exposure.problem] += 1
            return [], None
        frame = exposure.frame() or View(
            exposure.camera, exposure.markers or [], stamp=exposure.stamp
        )
        self._diagnosis.add(frame, found=self._found)
        mount = self._mount(exposure.frame_id, exposure.stamp)
        return self._mapper.look(frame, exposure.topic, mount, exposure.depth)

    def _mount(self, frame_id: str, stamp: float) -> Pose | None:
        base = self._stream.base_frame
        mount = self._stream.transforms.find(base, frame_id, stamp) if base else None
        if mount is None and self._stream.odometry:
            self._stream.warn(
                f"/tf_static does not say where {frame_id!r} is mounted, so odometry cannot link "
                "what it sees"
            )
        return mount
