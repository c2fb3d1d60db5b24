"""The LiDAR pipeline as the commands set it up and feed it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from lidartag_ros.cli.arguments import add_settings, settings_from
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.detector import METHODS, Detector
from lidartag_ros.iilfm import IntensitySettings
from lidartag_ros.io.moments import Moment
from lidartag_ros.io.stream import InputStream
from lidartag_ros.io.text import named
from lidartag_ros.lidartag import ClusterSettings
from lidartag_ros.pipeline import LidarPipeline, MotionSettings, Output


def add_lidar_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="for clouds; auto takes cluster for a --board and intensity for a --tag",
    )
    add_settings(parser, MotionSettings, title="scans over time")
    add_settings(parser, ClusterSettings, "cluster", title="the cluster detector")
    add_settings(parser, IntensitySettings, "intensity", title="the intensity detector")


class ScanSearch:
    """Gives a stream's scans to the pipeline, each with its odometry and mount."""

    def __init__(
        self,
        stream: InputStream,
        tags: Sequence[TagSpec],
        arguments: Namespace,
        tag_map: TagMap | None = None,
    ) -> None:
        self.detector = Detector(
            tags,
            arguments.method,
            cluster=settings_from(arguments, ClusterSettings, "cluster"),
            intensity=settings_from(arguments, IntensitySettings, "intensity"),
        )
        self.settings = settings_from(arguments, MotionSettings)
        self._pipeline = LidarPipeline(self.detector, tag_map, self.settings)
        self._stream = stream

    def search(self, moment: Moment, scan: Scan, *, explain: bool = False) -> Output:
        try:
            output = self._pipeline.process(scan, *self._motion(moment, scan), explain=explain)
        except LidartagError as error:
            raise named(moment.source, error) from None
        if output.problem:
            self._stream.warn(f"{moment.source}: {output.problem}")
        for rejection in output.result.rejections:
            if rejection.stage == "input" and output.result.points:
                self._stream.warn(f"{moment.source}: {rejection.reason}")
        return output

    def pass_by(self, moment: Moment) -> None:
        """Accumulate a scan that another process searches."""
        if moment.scan is not None:
            self._pipeline.feed(moment.scan, *self._motion(moment, moment.scan))

    def _motion(self, moment: Moment, scan: Scan) -> tuple[OdometryBuffer | None, Pose | None]:
        if moment.restarted:
            self._pipeline.reset()
        stream, latest = self._stream, self._stream.odometry.latest
        timed = scan.time is not None and self.settings.deskew
        if latest is None:
            return None, None
        if not (timed or self.settings.accumulate):  # It only shows whether times are missed.
            return stream.odometry, None
        base = latest.child_frame_id
        if stream.base_frame is None:
            stream.warn(f"{moment.source}: with no /tf_static, the LiDAR is taken to be at {base}")
            return stream.odometry, None
        try:
            return stream.odometry, stream.transforms.lookup(base, scan.frame_id, scan.stamp)
        except LidartagError as error:
            stream.warn(f"{moment.source}: the odometry is not used: {error}")
            return None, None
