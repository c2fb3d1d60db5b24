"""Finds markers on any surface in `points` by their intensity image."""

import numpy as np

from lidartag_ros.core.scan import Scan
from lidartag_ros.detector import Detector
from lidartag_ros.io import msgs
from lidartag_ros.nodes._lidar_detector import LidarDetector
from lidartag_ros.nodes._node import run
from lidartag_ros.pipeline import Output


class IilfmDetector(LidarDetector):
    def __init__(self) -> None:
        super().__init__("iilfm_detector", "intensity")
        self._image = self.output("~/image", "sensor_msgs/msg/Image")
        self._features = self.output("~/features", "sensor_msgs/msg/PointCloud2")

    def publish_more(self, detector: Detector, output: Output) -> None:
        stamp, frame, tags = output.scan.stamp, output.scan.frame_id, output.result.detections
        if self._features.wanted:
            corners = np.reshape([tag.corners for tag in tags], (-1, 3))
            ids = np.repeat([tag.id for tag in tags], 4)
            features = Scan(corners, ids, np.arange(len(ids)) % 4, stamp=stamp, frame_id=frame)
            self._features.publish(msgs.point_cloud(features))
        if self._image.wanted:
            self._image.publish(msgs.image(stamp, frame, detector.image(output.scan)))


def main() -> int:
    return run(IilfmDetector)
