"""A simulation's readings as ROS messages, the same in a bag and from the node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs
from lidartag_ros.sim.readings import Joint, Picture, Reading, Truth, Wheels
from lidartag_ros.sim.simulation import BASE_FRAME, Simulation

Published = Iterator[tuple[str, msgs.Message]]


@dataclass(frozen=True)
class Topics:
    """Stamps are `epoch` plus the simulation's time. Pictures that nobody wants are not drawn."""

    simulation: Simulation
    epoch: float = 0.0
    compressed: bool = False
    wanted: Callable[[str], bool] = lambda _: True

    def static(self) -> msgs.Message:
        """What goes on `/tf_static`."""
        return msgs.transforms(self.epoch, self.simulation.static_transforms())

    def of(self, reading: Reading) -> Published:
        """Each topic, relative but for `/tf`, with its message."""
        stamp, gimbal = self.epoch + reading.stamp, self.simulation.scenario.gimbal
        if isinstance(reading, Scan):
            yield "points", msgs.point_cloud(replace(reading, stamp=stamp))
        elif isinstance(reading, Picture):
            yield from self._picture(stamp, reading)
        elif isinstance(reading, Truth):
            yield "true_pose", msgs.pose_stamped(stamp, "map", reading.map_from_base)
        elif isinstance(reading, Wheels):
            pose, speed = reading.odom_from_base, reading.speed
            yield "odom", msgs.odometry(stamp, "odom", BASE_FRAME, pose, speed, reading.yaw_rate)
            yield "/tf", msgs.transforms(stamp, [("odom", BASE_FRAME, pose)])
        elif isinstance(reading, Joint) and gimbal:
            link = BASE_FRAME, gimbal.frame, gimbal.pose(reading.angle)
            yield "joint_states", msgs.joint_state(stamp, {reading.name: reading.angle})
            yield "/tf", msgs.transforms(stamp, [link])

    def _picture(self, stamp: float, picture: Picture) -> Published:
        frame, model = picture.frame_id, picture.model
        lens = model.matrix, model.distortion, model.distortion_model
        yield (
            f"{frame}/camera_info",
            msgs.camera_info(stamp, frame, model.width, model.height, *lens),
        )
        if self.wanted(f"{frame}/depth") and picture.depth is not None:
            yield f"{frame}/depth", msgs.image(stamp, frame, picture.depth)
        topic = f"{frame}/image_raw" + "/compressed" * self.compressed
        if self.wanted(topic):
            build = msgs.compressed_image if self.compressed else msgs.image
            yield topic, build(stamp, frame, picture.image)
