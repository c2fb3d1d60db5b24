"""Writes what the detector nodes would publish to a bag."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lidartag_ros.cli.detection import Outcome
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.stream import InputStream
from lidartag_ros.lidar.localization import locate

_VIEW_FRAME = "lidar_view"  # The fixed frame of our RViz files.
_Topics = Iterator[tuple[str, msgs.Message]]


class Recorder:
    """The first LiDAR gets the topics of `node`; every other sensor's go under its frame's name."""

    def __init__(
        self, bag: BagWriter, node: str, stream: InputStream, tag_map: TagMap | None
    ) -> None:
        self._bag, self._node, self._stream, self._map = bag, node, stream, tag_map
        self._lidar: str | None = None
        self._tag_parents: dict[str, str] = {}

    def add(self, outcome: Outcome) -> None:
        stamp, frame = outcome.stamp, outcome.frame_id or "sensor"
        if outcome.scan is not None and self._lidar is None:
            self._begin(stamp, frame)
        for topic, message in self._topics(outcome, stamp, frame):
            self._bag.write(topic, message, stamp)

    def _begin(self, stamp: float, frame: str) -> None:
        self._lidar = frame
        if frame != _VIEW_FRAME:
            view = msgs.transforms(stamp, [(frame, _VIEW_FRAME, Pose())])
            self._bag.write("/tf_static", view, stamp)
        if self._map:
            markers = msgs.tag_markers(stamp, self._map.frame, self._map.tags)
            self._bag.write(f"{self._node}/map", markers, stamp, latched=True)

    def _topics(self, outcome: Outcome, stamp: float, frame: str) -> _Topics:
        scan, tags = outcome.scan, outcome.result.detections
        is_main = scan is not None and frame == self._lidar
        prefix = self._node if is_main else _namespace(frame)
        if scan is not None:
            cloud = msgs.point_cloud(replace(scan, frame_id=frame))
            yield "points" if is_main else f"{prefix}/points", cloud
        yield f"{prefix}/detections", msgs.detections(stamp, frame, tags)
        yield f"{prefix}/poses", msgs.pose_array(stamp, frame, [tag.pose for tag in tags])
        yield f"{prefix}/markers", msgs.tag_markers(stamp, frame, tags, outcome.result.rejections)
        # A frame has one parent: the sensor that saw its tag first.
        if own := [tag for tag in tags if self._tag_parents.setdefault(tag.name, frame) == frame]:
            yield "/tf", msgs.detection_transforms(stamp, frame, own)
        if is_main and self._map:
            yield from self._pose(outcome, frame, self._map)

    def _pose(self, outcome: Outcome, frame: str, tag_map: TagMap) -> _Topics:
        stamp, fix = outcome.stamp, locate(outcome.result.detections, tag_map)
        if fix.pose is None:
            return
        base = self._stream.base_frame
        mount = base and self._stream.transforms.find(base, frame, stamp)
        pose = msgs.pose_with_covariance(stamp, tag_map.frame, *fix.of_base(mount or Pose()))
        yield f"{self._node}/pose", pose
        if frame != tag_map.frame:
            yield "/tf", msgs.transforms(stamp, [(tag_map.frame, frame, fix.pose)])


def _namespace(frame: str) -> str:
    """A frame id may hold what a topic's name may not."""
    name = "_".join(re.findall("[A-Za-z0-9]+", frame))
    return name if name[:1].isalpha() else f"sensor_{name}".rstrip("_")
