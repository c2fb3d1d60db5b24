"""Any number of cameras: raw or compressed images, or apriltag_ros's corners."""

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.camera_files import read_camera
from lidartag_ros.io.image_messages import (
    camera_from_info,
    is_rectified,
    markers_from_apriltags,
    picture_from_message,
)
from lidartag_ros.io.messages import seconds
from lidartag_ros.nodes._node import Node

OnFrame = Callable[[Frame | View], object]


class Cameras:
    """Calls `on_frame` with each camera's newest Frame, or for a topic of corners, its View.

    A frame with no usable calibration is skipped with the reason, unless `uncalibrated` allows it.
    """

    def __init__(
        self,
        node: Node,
        on_frame: OnFrame,
        *,
        default: Sequence[str] = ("camera/image_raw",),
        uncalibrated: bool = False,
    ) -> None:
        topics = node.parameter(
            "cameras", list(default), "Topics of Image, CompressedImage or AprilTagDetectionArray."
        )
        no_names: list[str] = []
        infos = node.parameter(
            "camera_infos",
            no_names,
            "Each camera's CameraInfo topic or YAML file; by default, the camera_info beside it.",
        )
        if not topics:
            raise LidartagError("cameras is empty; list at least one topic")
        if infos and len(infos) != len(topics):
            raise LidartagError(f"there are {len(topics)} cameras, but {len(infos)} camera_infos")
        self.inputs = [
            _Camera(node, topic, info, on_frame, uncalibrated).input
            for topic, info in zip_longest(topics, infos)
        ]

    @property
    def age(self) -> float:
        """That of the freshest camera: one dead camera does not stop the others."""
        return min(source.age for source in self.inputs)


class _Camera:
    def __init__(
        self, node: Node, topic: str, info: str | None, on_frame: OnFrame, uncalibrated: bool
    ) -> None:
        self._on_frame, self._uncalibrated, self._log = on_frame, uncalibrated, node.log
        self._info: Any = None
        self._from_file: CameraModel | None = None
        callbacks = {
            "sensor_msgs/msg/Image": self._on_image,
            "sensor_msgs/msg/CompressedImage": self._on_image,
            "apriltag_msgs/msg/AprilTagDetectionArray": self._on_corners,
        }
        self.input = node.subscribe(topic, callbacks, newest=True)
        if info and "." in info:  # No topic's name has a dot.
            self._from_file = read_camera(Path(info).expanduser())
            return
        beside = re.sub(r"[^/]+(/compressed)?$", "camera_info", self.input.topic, count=1)
        callback = {"sensor_msgs/msg/CameraInfo": self._on_info}
        self._info_topic = node.subscribe(
            info or beside, callback, stream=False, repeatable=True
        ).topic

    def _on_info(self, message: Any) -> None:
        self._info = message

    def _on_image(self, message: Any) -> None:
        try:
            model = self._model(rectified=is_rectified(self.input.topic))
        except LidartagError as error:
            if not self._uncalibrated:
                raise
            self._log.warn(f"{self.input.topic} is used uncalibrated: {error}")
            model = None
        picture = picture_from_message(message)
        self._on_frame(Frame(picture, seconds(message.header.stamp), self._frame(message), model))

    def _on_corners(self, message: Any) -> None:
        model, markers = self._model(rectified=True), markers_from_apriltags(message)
        stamp = seconds(message.header.stamp)
        self._on_frame(View(model, markers, stamp=stamp, frame_id=self._frame(message)))

    def _model(self, *, rectified: bool) -> CameraModel:
        if self._from_file:
            return self._from_file
        if self._info is None:
            raise LidartagError(f"no CameraInfo has come on {self._info_topic}")
        return camera_from_info(self._info, rectified=rectified)

    def _frame(self, message: Any) -> str:
        frame: str = message.header.frame_id or (self._info.header.frame_id if self._info else "")
        return frame.lstrip("/")
