"""The transform that best carries the LiDAR's corners onto the camera's.

Three small faults are fitted with it, since each would otherwise pass for a shift along the
optical axis: the print's scale, the camera's swelling of black, and the LiDAR's range offset.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lidartag_ros.calibration.views import BoardView
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import tag_corners

PRIOR = np.diag([0.0] * 6 + [0.01**-2, 0.15**-2, 0.002**-2])
"""What is known beforehand: nothing of the pose; 1%, 0.15 px and 2 mm of the three faults."""
_TYPICAL = 7.34  # The median of χ² with a view's 8 degrees of freedom.
_OUTLYING = 5.0  # Times the typical χ²; by chance, one view in 70,000.
_TRUST = 4  # Degrees of freedom granted to the stated variances, against a few lucky views.
_LEAST_NOISE = 0.7  # Errors that all views share leave no residual, so small ones prove little.
_MOST_STARTS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    lidar_from_camera: Pose
    faults: Array = field(default_factory=lambda: np.zeros(3))
    """The print's excess size as a share, the swelling in pixels and the offset in metres."""
    noise: Array = field(default_factory=lambda: np.ones(2))
    """The factors on the LiDAR's and the camera's stated variances."""

    def plus(self, step: Array) -> Estimate:
        return Estimate(self.lidar_from_camera.plus(step[:6]), self.faults + step[6:], self.noise)


@dataclass(frozen=True, eq=False)
class Misfit:
    """For each view: errors (V, 8) in pixels, and whitened errors (V, 8) and slopes (V, 8, 9)."""

    pixels: Array
    errors: Array
    slopes: Array
    lidar_share: Array
    """The LiDAR's part (V, 8, 8) of the whitened errors' unit covariance."""

    @property
    def costs(self) -> Array:
        return np.asarray((self.errors**2).sum(axis=1))

    @property
    def rms(self) -> Array:
        """Each view's corner distance in pixels."""
        return np.asarray(np.sqrt((self.pixels**2).sum(axis=1) / 4))

    @property
    def information(self) -> Array:
        return np.asarray(self.slopes.transpose(0, 2, 1) @ self.slopes)


@dataclass(frozen=True, eq=False)
class Fit:
    estimate: Estimate
    misfit: Misfit
    used: Array
    """A mask of the views that are no outliers."""

    @property
    def information(self) -> Array:
        return np.asarray(self.misfit.information[self.used].sum(axis=0) + PRIOR)


def fit(views: Sequence[BoardView], camera: CameraModel) -> Fit:
    """Start from the view that explains most others and refine robustly.

    Then drop the outliers, and learn from the rest how noisy each sensor really is.
    """
    estimate = _best_start(views, camera)
    for _ in range(15):
        misfit = measure(views, camera, estimate)
        weights = 2 / (_spread(misfit) + misfit.costs / _TYPICAL)  # Cauchy's, a view at a time.
        estimate = estimate.plus(_step(misfit, weights, estimate))
    for _ in range(10):
        misfit = measure(views, camera, estimate)
        used = misfit.costs < _OUTLYING * _TYPICAL * _spread(misfit)
        noise = _noise(Fit(estimate, misfit, used))
        estimate = replace(estimate.plus(_step(misfit, 1.0 * used, estimate)), noise=noise)
    return Fit(estimate, measure(views, camera, estimate), used)


def measure(views: Sequence[BoardView], camera: CameraModel, estimate: Estimate) -> Misfit:
    """How far each view's corners fall from the camera's, against both sensors' uncertainty."""
    pose, (scale, swelling, offset) = estimate.lidar_from_camera, estimate.faults
    centres = np.array([view.lidar_from_tag.position for view in views])[:, None]
    arms = np.array([tag_corners(view.size) @ view.lidar_from_tag.rotation.T for view in views])
    outward = np.broadcast_to(_unit(centres), arms.shape)
    from_camera = centres - offset * outward + (1 + scale) * arms - pose.position
    projected, by_point = camera.project_with_jacobian(from_camera @ pose.rotation)
    seen = np.array([view.pixels for view in views])
    swell = np.sqrt(2) * _unit(seen - seen.mean(axis=1, keepdims=True))
    # A view that is behind the camera is as wrong as can be, and pulls nowhere.
    pixels = np.nan_to_num(projected + swelling * swell - seen, nan=1e4).reshape(-1, 8)
    by_point = np.nan_to_num(by_point) @ pose.rotation.T
    by_faults = [by_point @ arms[..., None], swell[..., None], -by_point @ outward[..., None]]
    slopes = np.concatenate([-_by_pose(by_point, from_camera), *by_faults], axis=-1)
    by_tag = _by_pose(by_point, arms).reshape(-1, 8, 6)
    ranged = by_tag @ np.array([view.covariance for view in views]) @ by_tag.transpose(0, 2, 1)
    pictured = np.array([(view.pixel_variance + 0.01**2) * np.eye(8) for view in views])
    ranged, pictured = estimate.noise[0] * ranged, estimate.noise[1] * pictured
    whiten = np.linalg.inv(np.linalg.cholesky(ranged + pictured))
    errors, share = (
        (whiten @ pixels[..., None])[..., 0],
        whiten @ ranged @ whiten.transpose(0, 2, 1),
    )
    return Misfit(pixels, errors, whiten @ slopes.reshape(-1, 8, 9), share)


def focal_step(views: Sequence[BoardView], camera: CameraModel, fit: Fit) -> tuple[float, float]:
    """The share by which the focal length would grow if it were fitted too, and its sigma."""
    nudge, errors, slopes = 1e-5, fit.misfit.errors[fit.used], fit.misfit.slopes[fit.used]
    nudged = measure(views, zoomed(camera, 1 + nudge), fit.estimate).errors[fit.used]
    by_focal = (nudged - errors) / nudge
    shared = np.einsum("vri,vr->i", slopes, by_focal)
    information = (by_focal**2).sum() - shared @ np.linalg.solve(fit.information, shared)
    information = max(float(information), 1e-9)
    return float(-(by_focal * errors).sum() / information), information**-0.5


def zoomed(camera: CameraModel, factor: float) -> CameraModel:
    return replace(camera, fx=factor * camera.fx, fy=factor * camera.fy)


def _spread(misfit: Misfit) -> float:
    """How many times worse than expected the median view fits."""
    return max(1.0, float(np.sort(misfit.costs)[len(misfit.costs) // 2]) / _TYPICAL)


def _noise(fit: Fit) -> Array:
    """Helmert's estimate: each sensor's share of the errors over its share of the redundancy."""
    errors, slopes = fit.misfit.errors[fit.used], fit.misfit.slopes[fit.used]
    redundancy = np.eye(8) - slopes @ np.linalg.solve(fit.information, slopes.transpose(0, 2, 1))
    shares = np.array([share := fit.misfit.lidar_share[fit.used], np.eye(8) - share])
    found = np.einsum("vi,svij,vj->s", errors, shares, errors)
    expected = np.einsum("svij,vij->s", shares, redundancy)
    return np.maximum((fit.estimate.noise * found + _TRUST) / (expected + _TRUST), _LEAST_NOISE)


def _best_start(views: Sequence[BoardView], camera: CameraModel) -> Estimate:
    starts = [
        Estimate(view.lidar_from_tag @ planar.pose.inverse())
        for view in views[:: 1 + len(views) // _MOST_STARTS]
        for planar in planar_poses(
            camera, replace(view.pictures[0].marker, corners=view.pixels), view.size
        )
    ]
    if not starts:
        raise LidartagError("the camera's calibration gives no pose for any of the tags' corners")
    return min(starts, key=lambda start: np.median(measure(views, camera, start).rms))


def _step(misfit: Misfit, weights: Array, estimate: Estimate) -> Array:
    """Gauss and Newton's."""
    information = np.tensordot(weights, misfit.information, 1) + PRIOR
    gradient = np.einsum("v,vri,vr->i", weights, misfit.slopes, misfit.errors)
    gradient[6:] += PRIOR[6:, 6:] @ estimate.faults
    return np.asarray(-np.linalg.lstsq(information, gradient, rcond=None)[0])


def _by_pose(by_point: Array, arms: Array) -> Array:
    """Slopes (V, 4, 2, 6) by a `Pose.plus` step of a body that holds each point at `arms`."""
    return np.concatenate([by_point, np.cross(arms[:, :, None], by_point)], axis=-1)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
