"""The cameras of an input that can locate the base: those with a calibration and a mount."""

from collections.abc import Iterator
from typing import NamedTuple

from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.moments import Exposure, Moment
from lidartag_ros.io.stream import InputStream
from lidartag_ros.tracking.gimbal import GimbalSettings
from lidartag_ros.tracking.gimbal_mount import GimbalMount

_GIMBAL = GimbalSettings()


class Shot(NamedTuple):
    """A picture, or the corners that another program found in it."""

    frame: Frame | View
    base_from_camera: Pose


def usable_shots(stream: InputStream) -> Iterator[tuple[Moment, list[Shot], str]]:
    """Each moment with its shots, and the last fault of a camera that gave none.

    A camera with no mount or calibration is named and left out; if all are, that is an error.
    """
    has_worked, fault = False, ""
    if stream.base_frame is None and (frames := stream.transforms.frames):
        stream.warn(
            f"/tf_static has the frames {', '.join(frames)}, but neither base_link nor one that "
            "odometry names, so this is the camera's own pose, without odometry"
        )
    for moment in stream:
        shots, faults = [], []
        for exposure in moment.exposures:
            try:
                shots.append(_shot(stream, exposure))
            except LidartagError as error:
                faults.append(fault := f"{exposure.topic or moment.source}: {error}")
        has_worked |= bool(shots)
        for text in faults if has_worked else ():
            stream.warn(text)
        yield moment, shots, fault
    if fault and not has_worked:
        raise LidartagError(fault)


def mount_with_gimbal(stream: InputStream, frame_id: str, stamp: float) -> Pose:
    """The stream's mount, turned by the gimbal's joint where `/tf` does not hold that turn."""
    angles, base = stream.joints.get(_GIMBAL.joint), stream.base_frame
    if angles and base:
        return GimbalMount(stream.transforms, angles, _GIMBAL).lookup(base, frame_id, stamp)
    return stream.mount(frame_id, stamp)


def _shot(stream: InputStream, exposure: Exposure) -> Shot:
    if exposure.camera is None:
        raise LidartagError(exposure.problem)
    name, stamp = exposure.frame_id, exposure.stamp
    mount = mount_with_gimbal(stream, name, stamp)
    return Shot(
        exposure.frame() or View(exposure.camera, exposure.markers or [], mount, stamp, name), mount
    )
