"""The observation model: how well poses on the floor explain one marker's corners.

Corners are compared in pixels, with no pose in between, so both planar poses score as they deserve.
"""

import math
from collections.abc import Sequence

import numpy as np

from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.pose import PoseFit
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import skew
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.core.tags import tag_corners
from lidartag_ros.tracking import _particles
from lidartag_ros.tracking.cloud import from_relative
from lidartag_ros.tracking.randomness import Randomness

# Mounts, floors and maps are not exact, and robots shake. Shifts are shares of the distance.
_SHIFT, _LIFT, _TURN = 0.0005, 0.05, math.radians(0.1)
_SEED_YAW_LIMITS = math.radians(3), math.radians(25)
_SEED_SHIFT = 0.04
# How a step of a pose moves a point, for each metre that the point lies along x, y and z.
_TURNS = np.array([np.hstack([np.zeros((3, 3)), -skew(axis)]).ravel() for axis in np.eye(3)])


class Sighting:
    """One marker with its planar poses (`camera_from_tag`), and the places where it may stand.

    `sigma` is the corners' noise in pixels, and `tilt` how far tag and camera may be from level.
    """

    def __init__(
        self,
        view: View,
        marker: Marker,
        fits: Sequence[PoseFit],
        places: Sequence[MappedTag],
        sigma: float,
        tilt: float,
    ) -> None:
        self.name, self.places = marker.name, places
        self._fits, self._base_from_camera = fits, view.base_from_camera
        base_from_tag = view.base_from_camera @ fits[0].pose
        self._height = base_from_tag.position[2]

        # A corner's axes, in the base's frame: two across its ray, in sigmas, and the ray itself.
        rays = view.camera.unproject(marker.corners)
        across = view.camera.project_with_jacobian(rays)[1] / sigma
        self._axes = (
            np.concatenate([across, rays[:, None]], axis=1) @ view.base_from_camera.rotation.T
        )
        self._coefficients = {place: self._coefficients_at(place) for place in places}

        arms = tag_corners(places[0].size) @ base_from_tag.rotation.T
        centre = base_from_tag.position - view.base_from_camera.position
        self._whitening = self._whiten(centre, arms, tilt)

    def residuals(self, place: MappedTag, poses: Array, origin: Array) -> Array:
        """The corners' misses (8, N) from poses (3, N); standard normal at the true pose.

        The poses' positions count from `origin` (2,).
        """
        cos, sin = np.cos(poses[2]), np.sin(poses[2])
        x, y = (place.pose.position[:2] - origin).astype(np.float32)[:, None] - poses[:2]
        features = np.array([cos, sin, cos * x + sin * y, cos * y - sin * x], np.float32)
        misses = np.empty((8, len(x)), np.float32)
        _particles.corner_misses(features, self._coefficients[place], self._whitening, misses)
        return misses

    def surprise(self, place: MappedTag, poses: Array, origin: Array) -> float:
        """The χ², of 8 degrees of freedom, of these corners for a robot among poses (3, N)."""
        residuals = self.residuals(place, poses, origin).astype(float)
        mean = residuals.mean(axis=1)
        residuals -= mean[:, None]
        variances, axes = np.linalg.eigh(residuals @ residuals.T / poses.shape[1])
        return float((mean @ axes) ** 2 @ (1 / (1 + np.maximum(variances, 0))))

    def seeds(self, place: MappedTag, count: int, random: Randomness) -> list[Array]:
        """For each planar pose, poses (3, count) spread widely round it (eq. 15), from the tag."""
        up = self._base_from_camera.rotation[2]
        seeds = []
        for fit in self._fits:
            base_from_tag = self._base_from_camera @ fit.pose
            yaw = (place.pose @ base_from_tag.inverse()).planar[2]
            shift = _SEED_SHIFT * np.linalg.norm(fit.pose.position)
            turn = np.clip(3 * math.sqrt(up @ fit.covariance[3:, 3:] @ up), *_SEED_YAW_LIMITS)
            relative = random.normal(3, count) * np.array([[shift], [shift], [turn]])
            relative += np.array([*base_from_tag.position[:2], yaw])[:, None]
            seeds.append(from_relative(relative))
        return seeds

    def _coefficients_at(self, place: MappedTag) -> Array:
        """What (12, 5) turns the features into each corner's coordinates along its axes.

        The tag is put at the height where it was seen, so the base need not lie on the floor.
        """
        x, y, z = (tag_corners(place.size) @ place.pose.rotation.T).T
        corners = np.zeros((4, 3, 5))
        corners[:, 0, 0], corners[:, 0, 1], corners[:, 0, 2] = x, y, 1
        corners[:, 1, 0], corners[:, 1, 1], corners[:, 1, 3] = y, -x, 1
        corners[:, 2, 4] = z + self._height
        corners[:, :, 4] -= self._base_from_camera.position
        return (self._axes @ corners).reshape(12, 5).astype(np.float32)

    def _whiten(self, centre: Array, arms: Array, tilt: float) -> Array:
        """Discount (8, 8) the misses that small moves of the tag would explain."""
        distance = float(np.linalg.norm(centre))
        shift = math.hypot(_SHIFT * distance, tilt * centre[2])
        slack = np.array([shift, shift, _LIFT * distance, tilt, tilt, _TURN])
        moves = (np.eye(3, 6) + (arms @ _TURNS).reshape(4, 3, 6)) * slack
        depths = np.linalg.norm(centre + arms, axis=1)
        effects = (self._axes[:, :2] @ moves / depths[:, None, None]).reshape(8, 6)
        root = np.linalg.cholesky(np.eye(8) + effects @ effects.T)
        return np.ascontiguousarray(np.linalg.inv(root), np.float32)
