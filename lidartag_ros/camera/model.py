"""Pinhole, rational and fisheye cameras."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from lidartag_ros.camera import _lens
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose

BASE_FROM_OPTICAL = Pose(np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]))
"""A camera that looks along +x with z up."""


@dataclass(frozen=True)
class CameraModel:
    """A calibration, in the optical frame: x right, y down, z ahead.

    `distortion` is OpenCV's k1, k2, p1, p2, k3, k4, k5, k6 or the start of it; for a fisheye,
    k1 to k4. A width and height of 0 mean that the picture's size is not known.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    fisheye: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "distortion", tuple(map(float, self.distortion)))
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *self.distortion))):
            raise LidartagError("the calibration holds a value that is not a finite number")
        if self.fx <= 0 or self.fy <= 0:
            raise LidartagError("the calibration has no focal length; calibrate the camera")
        if self.width < 0 or self.height < 0:
            raise LidartagError(f"the calibration's size is {self.width} × {self.height}")
        most = 4 if self.fisheye else 8
        if any(self.distortion[most:]):
            raise LidartagError(
                f"the calibration has {len(self.distortion)} distortion coefficients, "
                f"but {self.distortion_model} takes at most {most}"
            )

    @classmethod
    def from_fov(
        cls,
        width: int,
        height: int,
        horizontal_fov: float,
        distortion: Sequence[float] = (),
        fisheye: bool = False,
    ) -> CameraModel:
        """A centred camera with square pixels, and this field of view before distortion."""
        half = horizontal_fov / 2
        focal = width / 2 / (half if fisheye else math.tan(half))
        cx, cy = (width - 1) / 2, (height - 1) / 2
        return cls(width, height, focal, focal, cx, cy, tuple(distortion), fisheye)

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]], float)

    @property
    def distortion_model(self) -> str:
        """The model's name in CameraInfo."""
        if self.fisheye:
            return "equidistant"
        return "rational_polynomial" if len(self.distortion) > 5 else "plumb_bob"

    def project(self, points: ArrayLike) -> Array:
        """Pixels (..., 2) of points (..., 3); NaN for those that the lens cannot see."""
        flat, shape = _rows(points, 3)
        pixels = np.empty((len(flat), 2))
        _lens.project(self._packed, self.fisheye, flat, pixels, None)
        return pixels.reshape(*shape, 2)

    def project_with_jacobian(self, points: ArrayLike) -> tuple[Array, Array]:
        """Pixels (..., 2) and their derivatives (..., 2, 3) by the points."""
        flat, shape = _rows(points, 3)
        pixels, jacobians = np.empty((len(flat), 2)), np.empty((len(flat), 2, 3))
        _lens.project(self._packed, self.fisheye, flat, pixels, jacobians)
        return pixels.reshape(*shape, 2), jacobians.reshape(*shape, 2, 3)

    def unproject(self, pixels: ArrayLike) -> Array:
        """Unit rays (..., 3) through pixels (..., 2); NaN for those that no ray reaches."""
        flat, shape = _rows(pixels, 2)
        rays = np.empty((len(flat), 3))
        _lens.unproject(self._packed, self.fisheye, flat, rays)
        return rays.reshape(*shape, 3)

    def contains(self, pixels: ArrayLike, margin: float = 0.0) -> Array:
        """Which pixels (..., 2) lie at least `margin` inside the picture."""
        size = np.array([self.width or math.inf, self.height or math.inf])
        shifted = np.asarray(pixels) + 0.5
        return np.asarray(((shifted >= margin) & (shifted <= size - margin)).all(axis=-1))

    def resized(self, width: int, height: int) -> CameraModel:
        """The same camera after its picture is scaled."""
        across, down = width / (self.width or width), height / (self.height or height)
        cx, cy = (self.cx + 0.5) * across - 0.5, (self.cy + 0.5) * down - 0.5
        fx, fy = self.fx * across, self.fy * down
        return replace(self, width=width, height=height, fx=fx, fy=fy, cx=cx, cy=cy)

    @cached_property
    def _packed(self) -> Array:
        k = [*self.distortion, *[0.0] * 8][:8]
        return np.array([self.fx, self.fy, self.cx, self.cy, *k, _fold(k, self.fisheye)], float)


def _rows(values: ArrayLike, width: int) -> tuple[Array, tuple[int, ...]]:
    array = np.ascontiguousarray(values, float)
    if array.shape[-1] != width:
        raise ValueError(f"expected the shape (..., {width}), not {array.shape}")
    return array.reshape(-1, width), array.shape[:-1]


def _fold(k: list[float], fisheye: bool) -> float:
    """Where the polynomial turns back, and would draw things outside the view into the picture."""
    with np.errstate(all="ignore"):
        if fisheye:
            ideal = np.linspace(0, math.pi, 2000)
            bent = ideal * polyval(ideal**2, [1, *k[:4]])
        else:
            ideal = np.tan(np.linspace(0, math.pi / 2 - 1e-4, 2000))
            bent = ideal * polyval(ideal**2, [1, k[0], k[1], k[4]]) / polyval(ideal**2, [1, *k[5:]])
        # Fitted rational models often have a pole that a zero all but cancels: step over those.
        stride = 20 if any(k[5:]) else 1
        rising = np.diff(bent[::stride]) > 0
    return float(ideal[-1] if rising.all() else ideal[stride * rising.argmin()])
