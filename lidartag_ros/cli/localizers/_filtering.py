"""Runs any pose filter over the cameras of an input."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterator

from lidartag_ros.camera.frames import View
from lidartag_ros.cli.arguments import settings_from
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.moments import Exposure, Moment
from lidartag_ros.io.stream import InputStream
from lidartag_ros.navigation.bicycle import Bicycle, DeadReckoning
from lidartag_ros.navigation.estimate import PoseFilter
from lidartag_ros.navigation.localizer import Localizer, SensorModel

Mount = Callable[[str, float], Pose]
_READ_AHEAD = 0.5


def follow(
    stream: InputStream,
    tag_map: TagMap,
    arguments: Namespace,
    pose_filter: PoseFilter,
    sensor_model: SensorModel | None = None,
    *,
    mount: Mount | None = None,
    sweep_period: float = 0.5,
) -> Iterator[tuple[float, Pose | str]]:
    """Each frame's stamp with `map_from_base`, or with the reason why there is none.

    A camera with no mount or calibration is named and left out; if all are, that is an error.
    """
    localizer = Localizer(tag_map, pose_filter, stream.warn, sensor_model, sweep_period)
    motion = _Motion(stream, settings_from(arguments, Bicycle))
    fault, has_worked = "", False
    for moment in stream:
        if moment.restarted:
            localizer.reset()
        odometry, views = motion.around(moment), []
        for exposure in moment.exposures:
            try:
                views.append(_view(exposure, mount or stream.mount, localizer, odometry))
            except LidartagError as error:
                fault = f"{exposure.topic or moment.source}: {error}"
                if has_worked:
                    stream.warn(fault)
        has_worked |= bool(views)
        localizer.update(views, odometry)
        estimate = pose_filter.estimate(moment.stamp, odometry)
        yield moment.stamp, estimate.pose if estimate else pose_filter.problem if views else fault
    if fault and not has_worked:
        raise LidartagError(fault)


def _view(exposure: Exposure, mount: Mount, localizer: Localizer, odometry: OdometryBuffer) -> View:
    if exposure.camera is None:
        raise LidartagError(exposure.problem)
    name, stamp = exposure.frame_id, exposure.stamp
    if frame := exposure.frame():
        return localizer.look(frame, mount(name, stamp), odometry)
    return View(exposure.camera, exposure.markers or [], mount(name, stamp), stamp, name)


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
            if stream.contents.motion:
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
