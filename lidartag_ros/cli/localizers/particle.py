"""`lidartag localize --filter particle`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from lidartag_ros.cli.arguments import add_settings, settings_from
from lidartag_ros.cli.localizers import kalman
from lidartag_ros.cli.localizers._filtering import Mount, follow
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.sensor_model_file import read_sensor_model
from lidartag_ros.io.stream import InputStream
from lidartag_ros.tracking.gimbal import SWEEP_PERIOD, GimbalSettings
from lidartag_ros.tracking.gimbal_mount import GimbalMount
from lidartag_ros.tracking.particle_filter import ParticleFilter, ParticleSettings


def add_arguments(parser: ArgumentParser) -> None:
    add_settings(parser, ParticleSettings)


def localize(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    particles = ParticleFilter(tag_map, settings_from(arguments, ParticleSettings))
    if stream.base_frame is None:
        stream.warn(
            "particles move on the floor, and no mount says how the camera stands on it; "
            "the Kalman filter, which needs no floor, is used instead"
        )
        return kalman.localize(stream, tag_map, arguments)
    model = read_sensor_model(arguments.sensor_model) if arguments.sensor_model else None
    mount = mount_with_gimbal(stream)
    return follow(
        stream, tag_map, arguments, particles, model, mount=mount, sweep_period=SWEEP_PERIOD
    )


def mount_with_gimbal(stream: InputStream) -> Mount:
    """The stream's mounts, turned by the gimbal's joint where `/tf` does not hold that turn."""
    settings = GimbalSettings()

    def mount(frame_id: str, stamp: float) -> Pose:
        angles, base = stream.joints.get(settings.joint), stream.base_frame
        if angles and base:
            return GimbalMount(stream.transforms, angles, settings).lookup(base, frame_id, stamp)
        return stream.mount(frame_id, stamp)

    return mount
