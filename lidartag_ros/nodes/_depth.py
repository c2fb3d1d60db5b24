"""Pairs each picture with the depth image of the same moment, where there is one."""

import math
from collections.abc import Callable
from typing import Any

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.arrays import Array
from lidartag_ros.io.image_messages import depth_from_message
from lidartag_ros.io.messages import seconds
from lidartag_ros.nodes._node import Node

LoadDepth = Callable[[], Array | None]
_SAME_MOMENT, _PATIENCE = 0.02, 0.5


class DepthPairing:
    """A picture waits for its depth image, but at most until the next picture."""

    def __init__(self, node: Node, on_pair: Callable[[Frame | View, LoadDepth], object]) -> None:
        topic = node.parameter(
            "depth", "camera/depth", "A depth image that is registered to a camera; may be empty."
        )
        self._on_pair = on_pair
        self._message: Any = None
        self._stamp = -math.inf
        self._waiting: Frame | View | None = None
        self._frame_ids: set[str] = set()
        if topic:
            kinds = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
            node.subscribe(topic, dict.fromkeys(kinds, self._on_depth), newest=True, optional=True)

    def add(self, frame: Frame | View) -> None:
        self._release()
        self._waiting = frame
        self._frame_ids.add(frame.frame_id)
        if not (self._is_for(frame) and _SAME_MOMENT < frame.stamp - self._stamp < _PATIENCE):
            self._release()

    def _on_depth(self, message: Any) -> None:
        self._message, self._stamp = message, seconds(message.header.stamp)
        if self._waiting and self._waiting.stamp - self._stamp <= _SAME_MOMENT:
            self._release()

    def _is_for(self, frame: Frame | View) -> bool:
        return self._message is not None and (
            len(self._frame_ids) == 1 or self._message.header.frame_id.lstrip("/") == frame.frame_id
        )

    def _release(self) -> None:
        frame, self._waiting = self._waiting, None
        if frame:
            matches = self._is_for(frame) and abs(frame.stamp - self._stamp) <= _SAME_MOMENT
            self._on_pair(frame, lambda: depth_from_message(self._message) if matches else None)
