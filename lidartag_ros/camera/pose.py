"""Poses from corners: the two that a small square allows, and their refinement."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.camera import _solver
from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, skew
from lidartag_ros.core.tags import tag_corners

_NO_PRIOR = np.zeros((6, 6))
_SAME_POSE = math.radians(0.5)


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A pose with its covariance (6, 6), its χ², and the corners' RMS distance in pixels."""

    pose: Pose
    covariance: Array
    cost: float
    rms: float

    def inverse(self) -> PoseFit:
        inverse = self.pose.inverse()
        jacobian = np.zeros((6, 6))
        jacobian[:3, :3] = jacobian[3:, 3:] = inverse.rotation
        jacobian[:3, 3:] = inverse.rotation @ skew(self.pose.position)
        return PoseFit(inverse, jacobian @ self.covariance @ jacobian.T, self.cost, self.rms)


@dataclass(frozen=True, eq=False)
class Bearings:
    """Rays from a rig's cameras to known points.

    Each ray carries its lens's local scale, so a miss is measured in pixels whatever the lens.
    """

    _table: Array
    _sigmas: Array

    @classmethod
    def of(
        cls, camera: CameraModel, marker: Marker, points: Array, base_from_camera: Pose
    ) -> Bearings:
        """The rays through a marker's corners, to where they are in the map (4, 3)."""
        rays = camera.unproject(marker.corners)
        _, jacobians = camera.project_with_jacobian(rays)
        turn = base_from_camera.rotation.T
        table = np.empty((4, 15))
        table[:, :3], table[:, 3:6], table[:, 6:9] = points, base_from_camera.position, rays @ turn
        table[:, 9:] = (jacobians.reshape(8, 3) @ turn).reshape(4, 6) / marker.sigma
        return cls(table, np.full(8, marker.sigma))

    @classmethod
    def join(cls, parts: Sequence[Bearings]) -> Bearings:
        if len(parts) == 1:
            return parts[0]
        tables, sigmas = [part._table for part in parts], [part._sigmas for part in parts]
        return cls(np.concatenate(tables), np.concatenate(sigmas))

    def __len__(self) -> int:
        return len(self._table)

    def residuals(self, map_from_base: Pose) -> tuple[Array, Array]:
        """Pixel errors over sigma (2N,), and their Jacobian (2N, 6) by the step of `Pose.plus`."""
        residuals, jacobian = np.empty(2 * len(self)), np.empty((2 * len(self), 6))
        _solver.residuals(self._table, _pack(map_from_base), residuals, jacobian)
        return residuals, jacobian

    def rms(self, map_from_base: Pose) -> float:
        """The RMS distance in pixels between the points and where they were seen."""
        errors = self.residuals(map_from_base)[0] * self._sigmas
        return math.sqrt(errors @ errors / len(self))

    def refine(self, start: Pose, information: Array | None = None) -> PoseFit | None:
        """The nearest best `map_from_base`. `information` (6, 6) is a prior centred on `start`."""
        prior = _NO_PRIOR if information is None else np.ascontiguousarray(information, float)
        if prior.shape != (6, 6):
            raise ValueError(f"information must have the shape (6, 6), not {prior.shape}")
        packed, covariance = np.empty(12), np.empty((6, 6))
        cost = _solver.refine(self._table, _pack(start), prior, packed, covariance)
        if not cost < math.inf:
            return None
        pose = _unpack(packed)
        return PoseFit(pose, covariance, cost, self.rms(pose))

    def hypotheses(self, starts: Iterable[Pose]) -> list[PoseFit]:
        """The best two distinct poses that the starts lead to, best first."""
        return distinct(filter(None, map(self.refine, starts)))

    def explains(self, fit: PoseFit) -> bool:
        """Whether noise accounts for a fit's χ². One fit in twenty fails this by chance."""
        freedom = 2 * len(self) - 6
        return fit.cost <= freedom + 2 * math.sqrt(2 * freedom)

    def widen(self, fits: list[PoseFit]) -> list[PoseFit]:
        """Rescale costs and covariances if the best fit shows the sigmas to be too small."""
        if not fits or self.explains(fits[0]):
            return fits
        scale = fits[0].cost / (2 * len(self) - 6)
        return [
            replace(fit, cost=fit.cost / scale, covariance=fit.covariance * scale) for fit in fits
        ]


def distinct(fits: Iterable[PoseFit]) -> list[PoseFit]:
    """The best fit, and the best that is turned away from it."""
    ranked = sorted(fits, key=lambda fit: fit.cost)
    for other in ranked[1:]:
        if np.vdot(other.pose.rotation, ranked[0].pose.rotation) < 1 + 2 * math.cos(_SAME_POSE):
            return [ranked[0], other]
    return ranked[:1]


def _pack(pose: Pose) -> Array:
    return np.concatenate((pose.rotation.ravel(), pose.position), dtype=float)


def _unpack(packed: Array) -> Pose:
    return Pose(packed[:9].reshape(3, 3), packed[9:])


def ippe_poses(camera: CameraModel, marker: Marker, size: float) -> list[Pose]:
    """Both closed-form `camera_from_tag`; none if the corners are not those of a square's front."""
    packed = np.empty((2, 12))
    if not _solver.ippe(camera.unproject(marker.corners.reshape(4, 2)), size, packed):
        return []
    return [_unpack(packed[0]), _unpack(packed[1])]


def planar_poses(camera: CameraModel, marker: Marker, size: float) -> list[PoseFit]:
    """Both `camera_from_tag`, refined, best first; one where they merge."""
    bearings = Bearings.of(camera, marker, tag_corners(size), Pose())
    starts = [pose.inverse() for pose in ippe_poses(camera, marker, size)]
    return [fit.inverse() for fit in bearings.widen(bearings.hypotheses(starts))]
