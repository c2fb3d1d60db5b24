"""The `odom` topic."""

from collections.abc import Callable
from typing import Any

from lidartag_ros.core.odometry import Odometry
from lidartag_ros.io.messages import odometry_from_message
from lidartag_ros.nodes._input import Input
from lidartag_ros.nodes._node import Node


def subscribe_odometry(
    node: Node, callback: Callable[[Odometry], object], *, optional: bool = False
) -> Input:
    """An `optional` topic is not missed until it has been heard."""

    def decode(message: Any) -> None:
        callback(odometry_from_message(message))

    return node.subscribe("odom", {"nav_msgs/msg/Odometry": decode}, optional=optional)
