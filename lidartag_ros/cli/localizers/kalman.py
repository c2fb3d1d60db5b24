"""`lidartag localize --filter kalman`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from lidartag_ros.cli.arguments import add_settings
from lidartag_ros.cli.localizers._filtering import follow
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.sensor_model_file import read_sensor_model
from lidartag_ros.io.stream import InputStream
from lidartag_ros.navigation.bicycle import Bicycle
from lidartag_ros.navigation.filter import KalmanFilter


def add_arguments(parser: ArgumentParser) -> None:
    add_settings(parser, Bicycle)


def localize(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    model = read_sensor_model(arguments.sensor_model) if arguments.sensor_model else None
    kalman = KalmanFilter(tag_map, on_floor=stream.base_frame is not None, warn=stream.warn)
    return follow(stream, tag_map, arguments, kalman, model)
