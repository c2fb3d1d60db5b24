"""What every input comes down to: one scan, or the pictures that share a stamp."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lidartag_ros.camera.frames import Frame, Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan


@dataclass(frozen=True)
class Selection:
    """What a command wants of its inputs."""

    lidar: bool = True
    cameras: bool = True
    topics: Sequence[str] = ()
    odometry: str | None = None
    calibrations: Mapping[str, CameraModel] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Exposure:
    """One camera's grey picture, or the markers that another program found in it."""

    topic: str
    frame_id: str
    stamp: float
    camera: CameraModel | None
    problem: str = ""
    """Why there is no camera model."""
    picture: Array | None = None
    markers: list[Marker] | None = None
    load_depth: Callable[[], Array | None] | None = None

    def frame(self) -> Frame | None:
        if self.picture is None:
            return None
        return Frame(self.picture, self.stamp, self.frame_id, self.camera)

    def depth(self) -> Array | None:
        """Metres, NaN for holes, from a depth image of the same view and time."""
        return self.load_depth() if self.load_depth else None

    def with_picture(self, picture: Array) -> "Exposure":
        """The calibration is scaled to the picture, or dropped with the reason if it cannot be."""
        try:
            return replace(self, picture=picture, camera=Frame(picture, camera=self.camera).camera)
        except LidartagError as error:
            return replace(self, picture=picture, camera=None, problem=str(error))


@dataclass(eq=False)
class Moment:
    source: str
    stamp: float
    scan: Scan | None = None
    exposures: tuple[Exposure, ...] = ()
    restarted: bool = False
    """Time jumped back or another bag began: what came before no longer counts."""


Step = Callable[[], Moment | None]
"""Reads one moment, or skips a bad message. Steps that are not taken cost next to nothing."""
