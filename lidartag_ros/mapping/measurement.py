"""From a marker's corners to a sighting: as in the paper, or in full with a calibration."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.mapping.aspect import apparent_sides, sighting_by_aspect
from lidartag_ros.mapping.depth import Plane, fuse, marker_plane
from lidartag_ros.mapping.sighting import Corners, Sighting

_DEPTH_DISAGREES = 0.12
_MEDIAN_MISFIT = 2 * math.log(2)  # Of χ², with the two degrees of freedom that a fit leaves.


def check_mappable(tags: Sequence[TagSpec]) -> None:
    for spec in tags:
        if not spec.family.is_square:
            raise LidartagError(
                f"{spec.family.name} is round and does not show which way up it is; "
                "mapping needs a square family"
            )


class MarkerGauge:
    """Measures one camera's markers."""

    def __init__(
        self,
        tags: Sequence[TagSpec],
        warn: Callable[[str], None],
        field_of_view: float = math.radians(69),
    ) -> None:
        """`field_of_view` serves only with neither a calibration nor a depth image."""
        self._tags, self._warn, self._field_of_view = tags, warn, field_of_view
        self._focal_lengths: deque[float] = deque(maxlen=200)
        self._misfits = deque([1.0], maxlen=300)
        self._disagreements: dict[str, int] = {}

    def measure(
        self,
        markers: Iterable[Marker],
        camera: CameraModel | tuple[int, ...],
        depth: Array | None = None,
        *,
        sensor: str = "camera",
        mount: Pose | None,
    ) -> list[Sighting]:
        """`camera` is the calibration, or else the picture's shape. `depth` is in metres."""
        sightings = [
            self._calibrated(marker, camera, depth)
            if isinstance(camera, CameraModel)
            else self._uncalibrated(marker, camera, depth)
            for marker in markers
        ]
        return [replace(each, sensor=sensor, mount=mount) for each in sightings if each]

    def _calibrated(
        self, marker: Marker, camera: CameraModel, depth: Array | None
    ) -> Sighting | None:
        size = self._size(marker)
        # Corners from another program come with no true sigma, but each fit shows a little of it.
        sigma = marker.sigma * math.sqrt(max(statistics.median(self._misfits), 1.0))
        fits = planar_poses(camera, replace(marker, sigma=sigma), size) if size else []
        if not fits:
            return None
        self._misfits.append(4 * (fits[0].rms / marker.sigma) ** 2 / _MEDIAN_MISFIT)
        gradient = camera.project_with_jacobian(camera.unproject(marker.corners))[1]
        sighting = Sighting(
            (marker.family, marker.id),
            size,
            tuple(fit.pose for fit in fits),
            fits[0].covariance,
            fits[-1].cost - fits[0].cost,
            Corners(marker.corners, gradient, sigma),
        )
        plane = None if depth is None else marker_plane(depth, marker.corners, camera)
        return self._with_depth(sighting, plane, marker.name)

    def _uncalibrated(
        self, marker: Marker, shape: Sequence[int], depth: Array | None
    ) -> Sighting | None:
        """The paper's measurement, for a level camera and a plumb marker: yaw from the aspect,
        and distance from depth, or else from the marker's size."""
        size = self._size(marker)
        width, left, right = apparent_sides(marker.corners)
        if not size or min(width, left, right) < 2:
            return None
        height = 2 * left * right / (left + right)
        camera = self._guess_camera(shape)
        plane = None if depth is None else marker_plane(depth, marker.corners, camera)
        if depth is not None and plane is not None:
            self._focal_lengths.append(
                height * plane.depth_along(camera.unproject(marker.centre)) / size
            )
            camera = self._guess_camera(shape)
            plane = marker_plane(depth, marker.corners, camera)
        sighting = sighting_by_aspect(marker, size, camera, camera.fx * size / height)
        return self._with_depth(sighting, plane, marker.name)

    def _size(self, marker: Marker) -> float:
        for spec in self._tags:
            if spec.family.name == marker.family and spec.accepts(marker.id):
                return spec.size
        return 0.0

    def _guess_camera(self, shape: Sequence[int]) -> CameraModel:
        camera = CameraModel.from_fov(shape[1], shape[0], self._field_of_view)
        if not self._focal_lengths:
            return camera
        focal = float(np.median(self._focal_lengths))
        return replace(camera, fx=focal, fy=focal)

    def _with_depth(self, sighting: Sighting, plane: Plane | None, name: str) -> Sighting:
        if plane is None:
            return sighting
        ratio = 1 / (plane.inverse @ sighting.poses[0].position)
        if abs(ratio - 1) > _DEPTH_DISAGREES:
            self._disagreements[name] = self._disagreements.get(name, 0) + 1
            if self._disagreements[name] == 10:
                self._warn(
                    f"{name} is {ratio * sighting.size:.3f} m by the depth image, not "
                    f"{sighting.size:g} m; check its size, and that depth is registered to colour"
                )
            return sighting
        fused = [fuse(pose, sighting.covariance, plane) for pose in sighting.poses]
        costs = [fused[0][2], *(each[2] + sighting.doubt for each in fused[1:])]
        order = np.argsort(costs)
        return replace(
            sighting,
            poses=tuple(fused[index][0] for index in order),
            covariance=fused[order[0]][1],
            doubt=float(np.ptp(costs)),
        )
