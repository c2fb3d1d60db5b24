"""What a simulation's sensors give."""

from dataclasses import dataclass
from functools import cached_property

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.sim.camera import Camera
from lidartag_ros.sim.world import World


@dataclass(frozen=True, eq=False)
class Picture:
    """One exposure, rendered only when asked for. `model` is what the camera's driver reports."""

    stamp: float
    frame_id: str
    model: CameraModel
    map_from_camera: Pose
    camera: Camera
    world: World
    seed: int
    has_depth: bool

    @cached_property
    def image(self) -> Array:
        return self.camera.image(self.world, self.map_from_camera, self.seed)

    @cached_property
    def depth(self) -> Array | None:
        if not self.has_depth:
            return None
        return self.camera.depth(self.world, self.map_from_camera, self.seed)

    def corners(self, noise: float = 0.0) -> list[tuple[MappedTag, Array]]:
        return self.camera.corners(self.world, self.map_from_camera, noise, self.seed)


@dataclass(frozen=True, eq=False)
class Wheels:
    """Odometry, with its errors."""

    stamp: float
    odom_from_base: Pose
    speed: float
    yaw_rate: float
    steering: float


@dataclass(frozen=True)
class Joint:
    stamp: float
    name: str
    angle: float


@dataclass(frozen=True, eq=False)
class Truth:
    stamp: float
    map_from_base: Pose


Reading = Scan | Picture | Wheels | Joint | Truth
