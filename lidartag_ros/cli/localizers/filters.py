"""`--filter kalman` and `--filter particle`: a pose filter over the cameras of an input."""

import math
from argparse import Namespace
from collections.abc import Iterator

from lidartag_ros.cli.arguments import settings_from
from lidartag_ros.cli.localizers.cameras import usable_shots
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.moments import Moment
from lidartag_ros.io.sensor_model_file import read_sensor_model
from lidartag_ros.io.stream import InputStream
from lidartag_ros.navigation.bicycle import Bicycle, DeadReckoning
from lidartag_ros.navigation.estimate import PoseFilter
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.navigation.localizer import Localizer
from lidartag_ros.tracking.gimbal import SWEEP_PERIOD
from lidartag_ros.tracking.particle_filter import ParticleFilter, ParticleSettings

_READ_AHEAD = 0.5


def kalman(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    pose_filter = KalmanFilter(tag_map, on_floor=stream.base_frame is not None, warn=stream.warn)
    return _follow(stream, tag_map, arguments, pose_filter, sweep_period=0.5)


def particle(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    pose_filter = ParticleFilter(tag_map, settings_from(arguments, ParticleSettings))
    if stream.base_frame is None:
        stream.warn(
            "particles move on the floor, and no mount on a base says how the camera stands on "
            "it; the Kalman filter, which needs no floor, is used instead"
        )
        return kalman(stream, tag_map, arguments)
    return _follow(stream, tag_map, arguments, pose_filter, sweep_period=SWEEP_PERIOD)


def _follow(
    stream: InputStream,
    tag_map: TagMap,
    arguments: Namespace,
    pose_filter: PoseFilter,
    *,
    sweep_period: float,
) -> Iterator[tuple[float, Pose | str]]:
    """Each frame's stamp with `map_from_base`, or with the reason why there is none."""
    model = read_sensor_model(arguments.sensor_model) if arguments.sensor_model else None
    localizer = Localizer(tag_map, pose_filter, stream.warn, model, sweep_period)
    motion = _Motion(stream, settings_from(arguments, Bicycle))
    for moment, shots, fault in usable_shots(stream):
        if moment.restarted:
            localizer.reset()
        odometry = motion.around(moment)
        localizer.update([localizer.look(*shot, odometry) for shot in shots], odometry)
        estimate = pose_filter.estimate(moment.stamp, odometry)
        yield moment.stamp, estimate.pose if estimate else pose_filter.problem if shots else fault
    localizer.diagnose()


class _Motion:
    """The recording's odometry, or else what its speed and steering add up to."""

    def __init__(self, stream: InputStream, bicycle: Bicycle) -> None:
        self._stream, self._reckoning = stream, DeadReckoning(bicycle)
        self._reckoned = OdometryBuffer()

    def around(self, moment: Moment) -> OdometryBuffer:
        stream = self._stream
        if moment.restarted:
            self._reckoned.clear()
        if stream.base_frame is None:
            if stream.contents.motion and not stream.transforms.frames:
                stream.warn("the camera has no mount, so this is its own pose, without odometry")
            return self._reckoned
        if stream.odometry:
            if stream.odometry.pose_at(moment.stamp) is None:
                stream.warn("the odometry does not reach some frames' stamps; they do without it")
            return stream.odometry
        since = self._reckoned.latest.stamp if self._reckoned.latest else -math.inf
        for drive in stream.drive.between(since, moment.stamp + _READ_AHEAD):
            self._reckoned.add(self._reckoning.add(drive))
        return self._reckoned
