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
from lidartag_ros.mapping.depth import Plane, fuse, marker_plane
from lidartag_ros.mapping.sighting import Corners, Sighting

_DEPTH_DISAGREES = 0.12
_MEDIAN_MISFIT = 2 * math.log(
    2
)  # Of chi-square, with the two degrees of freedom that a fit leaves.
_FACING = Pose.from_rpy((0, 0, 0), math.pi, 0, 0)  # An upright tag, face-on, in the optical frame.


def _standing(corners: Array) -> tuple[Array, int]:
    """The corners from the one at the picture's top left, and how many places that is on."""
    first = int(np.argmin((corners - np.roll(corners, -2, axis=0)).dot([1, 1])))
    return np.roll(corners, -first, axis=0), first


def _sides(corners: Array) -> tuple[float, float, float]:
    """The apparent width, and the heights of the left and the right side."""
    (x0, y0), (x1, y1), (x2, y2), (x3, y3) = _standing(corners)[0].tolist()
    return (abs(x1 - x0) + abs(x2 - x3)) / 2, abs(y3 - y0), abs(y2 - y1)


def aspect_yaw(corners: Array, bearing: float = 0.0) -> float:
    """The paper's θ from the corners (4, 2) alone: positive if the camera is to the marker's right.

    The paper first turns to centre the marker. Its `bearing`, where known, does as well.
    """
    width, left, right = _sides(corners)
    ratio = 2 * width * math.cos(bearing) / max(left + right, 1e-9)
    return math.copysign(math.acos(min(ratio, 1.0)), right - left)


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
        width, left, right = _sides(marker.corners)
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
        sighting = _by_aspect(marker, size, camera, camera.fx * size / height)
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


def _by_aspect(marker: Marker, size: float, camera: CameraModel, depth: float) -> Sighting:
    ray = camera.unproject(marker.centre)
    position, bearing = ray * depth / ray[2], math.atan2(ray[0], ray[2])
    yaw = aspect_yaw(marker.corners, bearing)
    spin = Pose.from_rotvec((0, 0, 0), (0, 0, _standing(marker.corners)[1] * math.pi / 2))
    poses = tuple(
        Pose.from_rotvec(position, (0, bearing + angle, 0)) @ _FACING @ spin
        for angle in (yaw, -yaw)
    )
    _, left, right = _sides(marker.corners)
    aspect_sigma = 3 * marker.sigma / (left + right) + 0.003 + 0.02 * bearing**2
    yaw_sigma = aspect_sigma / max(abs(math.sin(yaw)), math.sqrt(aspect_sigma / 2))
    covariance = np.diag(np.square([*[0.003 * depth] * 3, 0.03, yaw_sigma, 0.03]))
    covariance[:3, :3] += np.outer(position, position) * (aspect_sigma + 0.005) ** 2
    # The other sign would have made the other side the taller by as much.
    expected = (left + right) / 2 * size * abs(math.sin(yaw)) / depth
    doubt = expected * abs(right - left) / marker.sigma**2
    return Sighting((marker.family, marker.id), size, poses, covariance, doubt)
