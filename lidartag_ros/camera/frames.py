"""A picture, the markers found in it, and what one camera of a rig saw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose

MAX_PIXELS = 100_000_000
MAX_SIDE = 32_000


def check_picture_size(width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise LidartagError(f"the picture is empty ({width} × {height})")
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise LidartagError(
            f"the picture is {width} × {height}; "
            f"the limit is {MAX_PIXELS:,} pixels and {MAX_SIDE:,} a side"
        )


@dataclass(frozen=True, eq=False)
class Frame:
    """One grey uint8 picture (height, width). A calibration for another resolution is scaled."""

    picture: Array
    stamp: float = 0.0
    frame_id: str = ""
    camera: CameraModel | None = None

    def __post_init__(self) -> None:
        if self.picture.ndim != 2 or self.picture.dtype != np.uint8:
            raise LidartagError(
                f"a picture must be grey uint8, not {self.picture.dtype} {self.picture.shape}"
            )
        height, width = self.picture.shape
        check_picture_size(width, height)
        if self.camera is not None and (self.camera.width, self.camera.height) != (width, height):
            object.__setattr__(self, "camera", _scaled(self.camera, width, height))


@lru_cache(maxsize=32)
def _scaled(camera: CameraModel, width: int, height: int) -> CameraModel:
    if abs(camera.width * height - camera.height * width) > camera.width + camera.height:
        raise LidartagError(
            f"the picture is {width} × {height}, "
            f"but the calibration is for {camera.width} × {camera.height}"
        )
    return camera.resized(width, height)


@dataclass(frozen=True, eq=False)
class Marker:
    """A pattern in a picture.

    `corners` (4, 2) are the top-left, top-right, bottom-right and bottom-left of the black square,
    in the picture's own pixels, each coordinate good to `sigma`. A round marker has those of the
    square round its outer circle, with an arbitrary spin.
    """

    family: str
    id: int
    corners: Array
    score: float = 1.0
    sigma: float = 0.3
    ellipse: Array | None = None
    """Round markers: the outer ellipse's x, y, two semi-axes, and the angle of the first."""

    @property
    def name(self) -> str:
        return f"{self.family}:{self.id}"

    @cached_property
    def centre(self) -> Array:
        """Where the diagonals cross (2,): the image of the tag's centre."""
        start, across = self.corners[0], self.corners[2] - self.corners[0]
        (ax, ay), (bx, by), (dx, dy) = (
            across,
            self.corners[3] - self.corners[1],
            self.corners[1] - start,
        )
        area = ax * by - ay * bx
        return start + across * ((dx * by - dy * bx) / area if area else 0.5)

    @cached_property
    def edge(self) -> float:
        """The side, in pixels, of a square of the same area."""
        (ax, ay), (bx, by) = (self.corners[2:] - self.corners[:2]).tolist()
        return float(abs(ax * by - ay * bx) / 2) ** 0.5


@dataclass(frozen=True, eq=False)
class View:
    """The markers that one camera saw, and where that camera is mounted."""

    camera: CameraModel
    markers: Sequence[Marker]
    base_from_camera: Pose = field(default_factory=Pose)
    stamp: float = 0.0
    frame_id: str = ""
