"""The learned sensor model: a camera's bias and variance at each viewpoint."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import tag_corners
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.gaussian_process import GaussianProcess


@dataclass(frozen=True, eq=False)
class SensorModel:
    """What a camera adds to the true viewpoint: one process for each of its three coordinates.

    Viewpoints are (N, 3). `size` is that of the tag in sight, by default the one that was learned.
    """

    bias_fields: tuple[GaussianProcess, ...]
    noise_fields: tuple[GaussianProcess, ...]
    """The logarithm of the variance about the bias."""
    size: float | None = None
    """The tag that the model was learned on, if that is known."""

    def bias(self, true: Array, size: float | None = None) -> Array:
        """The mean of measured minus true; it fades to zero far from what was learned."""
        points = self._to_learned_scale(true, size)
        return np.stack([field.value(points) for field in self.bias_fields], axis=1)

    def variance(self, true: Array, size: float | None = None) -> Array:
        """The camera's scatter about the bias, plus the doubt about the bias itself."""
        points = self._to_learned_scale(true, size)
        fields = zip(self.bias_fields, self.noise_fields, strict=True)
        parts = [bias.variance(points) + np.exp(noise.value(points)) for bias, noise in fields]
        return np.stack(parts, axis=1)

    def unbias(self, measured: Array, size: float | None = None) -> Array:
        """The true viewpoints that would be measured so."""
        first_guess = measured - self.bias(measured, size)
        return measured - self.bias(first_guess, size)

    def correct(self, view: View, tag_map: TagMap) -> View:
        """Move each mapped marker's corners to where an unbiased camera would see them.

        Its `sigma` rises to match the learned variance. Any filter can take the view from there.
        """
        markers = []
        for marker in view.markers:
            places = tag_map.find(marker.family, marker.id)
            markers.append(self._correct(view.camera, marker, places[0].size) if places else marker)
        return replace(view, markers=markers)

    def _correct(self, camera: CameraModel, marker: Marker, size: float) -> Marker:
        fits = planar_poses(camera, marker, size)
        if not fits:
            return marker
        seen = fits[0].pose
        measured = viewpoint.from_pose(seen)[None]
        true = self.unbias(measured, size)
        unbiased = viewpoint.moved(seen, (true - measured)[0])
        corners = tag_corners(size)
        before, after = camera.project(np.array([seen.apply(corners), unbiased.apply(corners)]))
        geometric = viewpoint.variances(seen, fits[0].covariance)
        excess = sorted(self.variance(true, size)[0] / geometric)[1]
        if not np.isfinite(after - before + excess).all():
            return marker
        sigma = marker.sigma * math.sqrt(max(excess, 1.0))
        return replace(marker, corners=marker.corners + after - before, sigma=sigma)

    def _to_learned_scale(self, viewpoints: Array, size: float | None) -> Array:
        """The distance-scaled form (eq. 21 and 22).

        A scene d times as large has d times the errors in metres, and so the same errors in a
        viewpoint. d is the ratio of the tags' sizes, or if that leaves the camera further away than
        any sample, of the distances.
        """
        points = np.array(viewpoints, float)
        if size and self.size:
            points[:, 0] -= math.log(size / self.size)
        points[:, 0] = np.minimum(points[:, 0], self.bias_fields[0].inputs[:, 0].max())
        return points
