"""Finds free-standing boards in `points` by the LiDARTag cluster method."""

from functools import partial

from lidartag_ros.nodes._lidar_detector import LidarDetector
from lidartag_ros.nodes._node import run


def main() -> int:
    return run(partial(LidarDetector, "lidartag_detector", "cluster"))
