"""The plane of a marker in a depth image, and its fusion with a pose from the corners."""

from dataclasses import dataclass

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, skew

_SIDE = 16  # Samples along each side of the marker.
_LEAST_SAMPLES = 12
_INDEPENDENT = 30  # Stereo matching smooths its noise over many pixels.
_SCALE_SIGMA, _TILT_SIGMA = 0.01, 0.015  # What a depth camera's own calibration leaves.


@dataclass(frozen=True, eq=False)
class Plane:
    """The points p of the optical frame with `inverse @ p` = 1, and the covariance of `inverse`."""

    inverse: Array
    covariance: Array

    def depth_along(self, ray: Array) -> float:
        return float(ray[2] / (self.inverse @ ray))


def marker_plane(depth: Array, corners: Array, camera: CameraModel) -> Plane | None:
    """Fit the depth image (metres, registered to the picture) inside a marker's corners (4, 2).

    None where holes, or something in front, leave too little of it.
    """
    across, down = (grid.reshape(-1, 1) for grid in np.meshgrid(*[np.linspace(0, 1, _SIDE)] * 2))
    top, bottom = (corners[a] + across * (corners[b] - corners[a]) for a, b in ((0, 1), (3, 2)))
    scale = np.divide(depth.shape[::-1], (camera.width, camera.height))
    cells = np.unique(np.floor((top + down * (bottom - top) + 0.5) * scale).astype(int), axis=0)
    cells = cells[((cells >= 0) & (cells < depth.shape[::-1])).all(axis=1)]
    metres = depth[cells[:, 1], cells[:, 0]].astype(float)
    rays = camera.unproject((cells + 0.5) / scale - 0.5)
    valid = np.isfinite(metres) & (metres > 0) & (rays[:, 2] > 0)
    least = max(_LEAST_SAMPLES, len(cells) / 5)
    if valid.sum() < least:
        return None
    points, nearness = rays[valid] / rays[valid, 2:], 1 / metres[valid]
    error = nearness - np.median(nearness)
    for _ in range(4):
        sigma = max(1.48 * np.median(np.abs(error)), 1e-4)
        kept = np.abs(error) < 3 * sigma
        inverse, _, rank, _ = np.linalg.lstsq(points[kept], nearness[kept], rcond=None)
        error = nearness - points @ inverse
    if rank < 3 or kept.sum() < least or (points @ inverse).min() <= 0:
        return None
    noise = (
        sigma**2 * max(kept.sum() / _INDEPENDENT, 1) * np.linalg.inv(points[kept].T @ points[kept])
    )
    tilt = skew(points.mean(axis=0)) * _TILT_SIGMA * np.linalg.norm(inverse)
    return Plane(inverse, noise + _SCALE_SIGMA**2 * np.outer(inverse, inverse) + tilt @ tilt.T)


def fuse(pose: Pose, covariance: Array, plane: Plane) -> tuple[Pose, Array, float]:
    """A Kalman update of `camera_from_tag`. Also gives the chi-square of the disagreement."""
    # The plane's equation, taken at the tag's centre and along its two axes.
    at = np.vstack([pose.position, pose.rotation.T[:2]])
    innovation = np.array([1.0, 0.0, 0.0]) - at @ plane.inverse
    jacobian = np.zeros((3, 6))
    jacobian[0, :3], jacobian[1:, 3:] = plane.inverse, np.cross(at[1:], plane.inverse)
    weight = np.linalg.inv(jacobian @ covariance @ jacobian.T + at @ plane.covariance @ at.T)
    gain = covariance @ jacobian.T @ weight
    fused = covariance - gain @ jacobian @ covariance
    return pose.plus(gain @ innovation), (fused + fused.T) / 2, innovation @ weight @ innovation
