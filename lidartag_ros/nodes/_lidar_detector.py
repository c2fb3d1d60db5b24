"""What both LiDAR detector nodes do: a cloud in; tags, and with a map the pose, out."""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lidartag_ros.core.detection import Rejection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import confusion_warnings, parse_specs
from lidartag_ros.detector import Detector
from lidartag_ros.iilfm import IntensitySettings
from lidartag_ros.io import msgs
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.point_cloud import scan_from_message
from lidartag_ros.lidar.localization import Fix
from lidartag_ros.lidartag import ClusterSettings
from lidartag_ros.nodes._lidar_motion import LidarMotion
from lidartag_ros.nodes._node import Node
from lidartag_ros.nodes._status import Level, Status
from lidartag_ros.pipeline import LidarPipeline, MotionSettings, Output

_NO_TAGS = "no tags are configured; set the parameter tags, boards or map"
_MARKERS = "visualization_msgs/msg/MarkerArray"


@dataclass(frozen=True)
class FrameSettings(Settings):
    publish_tf: bool = setting(
        True, "With a map, publish map→odom, or map→whatever frame is the root of the LiDAR's tree."
    )
    publish_tag_tf: bool = setting(True, "Publish a frame FAMILY:ID for each tag.")
    view_frame: str = setting(
        "", "A second name for the cloud's frame, so that one RViz file suits every sensor."
    )


class LidarDetector(Node):
    def __init__(self, name: str, method: str) -> None:
        super().__init__(name)
        self._motion = LidarMotion(self)
        self._last: Output | None = None
        self._viewed: tuple[str, str] | None = None
        self._detections = self.output("~/detections", "vision_msgs/msg/Detection3DArray")
        self._poses = self.output("~/poses", "geometry_msgs/msg/PoseArray")
        self._markers = self.output("~/markers", _MARKERS)
        self._map_markers = self.output("~/map", _MARKERS, latched=True)
        self._pose = self.output("~/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
        self._tf = self.output("/tf", msgs.TF)
        self._static_tf = self.output("/tf_static", msgs.TF, latched=True)

        self._frames = self.settings(FrameSettings, partial(setattr, self, "_frames"))
        self._configure(self._declare(method))
        self.subscribe("points", {"sensor_msgs/msg/PointCloud2": self._on_cloud}, newest=True)
        self.add_status("tags", self._status)

    def publish_more(self, detector: Detector, output: Output) -> None:
        """Override for further topics."""

    def _declare(self, method: str) -> dict[str, Any]:
        """Every parameter whose change makes a new pipeline."""

        def change(key: str, value: Any) -> None:
            self._configure(self._config | {key: value})

        parameters: dict[str, tuple[Any, str]] = {
            "tags": ([], "FAMILY:SIZE[:IDS]; the size is the black square's edge in metres."),
            "boards": ([], "FAMILY:EDGE[:IDS]; the edge includes one white cell all round."),
            "map": ("", "A tag map file: its tags are searched for, and give ~/pose."),
            "method": (method, "cluster, intensity, or auto: whichever suits each tag."),
        }
        groups = {"cluster": ClusterSettings, "intensity": IntensitySettings, "": MotionSettings}
        return {
            key: self.parameter(key, default, text, partial(change, key))
            for key, (default, text) in parameters.items()
        } | {key: self.settings(kind, partial(change, key), key) for key, kind in groups.items()}

    def _configure(self, config: dict[str, Any]) -> None:
        """Nothing changes unless all of it is good."""
        tag_map = read_map(Path(config["map"]).expanduser()) if config["map"] else None
        specs = parse_specs(config["tags"], config["boards"])
        specs += tag_map.specs(boards=True) if tag_map else []
        detector = None
        if specs:
            cluster, intensity = config["cluster"], config["intensity"]
            detector = Detector(specs, config["method"], cluster=cluster, intensity=intensity)
        self._pipeline = LidarPipeline(detector, tag_map, config[""]) if detector else None
        self._config, self._detector, self._map, self._last = config, detector, tag_map, None
        self._rejections: list[Rejection] = []
        self._has_found, self._next_explanation = False, 0.0
        self._show(tag_map or TagMap(()))
        for warning in confusion_warnings(specs) if specs else [_NO_TAGS]:
            self.log.warn(warning, key=warning)
        if specs:
            self.log.info(f"searching for {', '.join(map(str, specs))}")

    def _show(self, tag_map: TagMap) -> None:
        self._map_markers.publish(msgs.tag_markers(0, tag_map.frame, tag_map.tags))
        if tag_map.tags:
            self._motion.transforms.follow()

    def _on_cloud(self, message: Any) -> None:
        scan = scan_from_message(message)
        self._name_view(scan)
        if not (self._pipeline and self._detector):
            return
        odometry, mount = self._motion.at(scan)
        self._last = output = self._pipeline.process(scan, odometry, mount)
        stamp, frame, tags = scan.stamp, scan.frame_id, output.result.detections
        self._detections.publish(msgs.detections(stamp, frame, tags))
        if output.problem:
            self.log.warn(output.problem)
        if output.fix:
            self._publish_pose(scan, output.fix, mount)
        if self._frames.publish_tag_tf and tags and frame:
            self._tf.publish(msgs.detection_transforms(stamp, frame, tags))
        if self._poses.wanted:
            self._poses.publish(msgs.pose_array(stamp, frame, [tag.pose for tag in tags]))
        self._has_found |= bool(tags)
        is_asked_why = not tags and (self.diagnostics.wanted or not self._has_found)
        if is_asked_why or self._markers.wanted:
            self._explain(self._detector, output)
        if self._markers.wanted:
            self._markers.publish(msgs.tag_markers(stamp, frame, tags, self._rejections))
        self.publish_more(self._detector, output)

    def _explain(self, detector: Detector, output: Output) -> None:
        """Measuring what was turned down is slow, so it gets a tenth of the time at most."""
        if (start := time.monotonic()) < self._next_explanation:
            return
        self._rejections = detector.detect(output.scan, explain=True).rejections
        self._next_explanation = start + max(1.0, 10 * (time.monotonic() - start))
        if not self._has_found:
            self.log.warn(_why_none(self._rejections), key="no tag")

    def _publish_pose(self, scan: Scan, fix: Fix, mount: Pose | None) -> None:
        for words in fix.left_out:
            self.log.warn(words, key=words.partition(" ")[0])
        if fix.pose is None or self._map is None:
            return
        stamp, frame = scan.stamp, self._map.frame
        self._pose.publish(msgs.pose_with_covariance(stamp, frame, *fix.of_base(mount or Pose())))
        if self._frames.publish_tf and scan.frame_id not in ("", frame):
            try:
                link = self._motion.link_to_map(scan, frame, fix.pose)
                self._tf.publish(msgs.transforms(stamp, [link]))
            except LidartagError as error:
                self.log.warn(f"the map's transform is not published: {error}")

    def _name_view(self, scan: Scan) -> None:
        names = scan.frame_id, self._frames.view_frame
        if all(names) and names[0] != names[1] and names != self._viewed:
            self._viewed = names
            self._static_tf.publish(msgs.transforms(scan.stamp, [(*names, Pose())]))

    def _status(self) -> Status:
        if not self._pipeline:
            return Status(Level.ERROR, _NO_TAGS)
        if not self._last:
            return Status(Level.WARN, "no scan yet")
        result, fix = self._last.result, self._last.fix
        values: dict[str, object] = {"points": result.points, **result.counts}
        values |= {f"{stage} (ms)": 1e3 * seconds for stage, seconds in result.seconds.items()}
        if not result.detections:
            return Status(Level.WARN, _why_none(self._rejections), values)
        if fix and fix.pose is None:
            return Status(Level.WARN, f"no pose: {fix.reason}", values)
        return Status(Level.OK, "sees " + ", ".join(tag.name for tag in result.detections), values)


def _why_none(rejections: list[Rejection]) -> str:
    reasons = dict.fromkeys(rejection.reason for rejection in rejections)
    return "no tag: " + ("; ".join(list(reasons)[:3]) or "nothing in the scan looks like one")
