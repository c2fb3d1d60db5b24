"""Markers that a finder saw in the intensity image, checked and measured on the raw points."""

import math
from dataclasses import replace

import numpy as np

from lidartag_ros.camera.frames import Marker
from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import MAX_SIZE, MIN_SIZE, TagSpec
from lidartag_ros.iilfm.features import locate, on_plane
from lidartag_ros.iilfm.patches import PatchFinder
from lidartag_ros.iilfm.projection import IntensityImage
from lidartag_ros.lidar.explain import mismatch
from lidartag_ros.lidar.planes import Plane, facing
from lidartag_ros.lidar.reading import Reader, pose_covariance

_SIZE_TOLERANCE = 0.12
_UNKNOWN_SPIN = math.pi**2 / 3  # The variance of an angle that could be anything.


def read_marker(
    marker: Marker, image: IntensityImage, finder: PatchFinder, reader: Reader
) -> Detection | Rejection:
    """The corners' own ranges say where to look; the plane there then places them properly."""
    spec = reader.spec
    features = [point for pixel in marker.corners if (point := locate(image, pixel)) is not None]
    plane = finder.plane_at(np.mean(features, axis=0)) if len(features) == 4 else None
    if plane is None:
        return Rejection("features", f"{marker.name} shows in the intensity image, but on no plane")
    corners = on_plane(image, marker.corners, plane)
    size = float(np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).mean())
    if not MIN_SIZE < size < MAX_SIZE:
        return Rejection("features", f"{marker.name} shows in the intensity image, but edge-on")
    right = corners[1] + corners[2] - corners[0] - corners[3]
    x, y = on_plane(image, marker.centre[None], plane)[0]
    start = plane.shifted(x, y, math.atan2(right[1], right[0]))
    fits = abs(size / spec.size - 1) < _SIZE_TOLERANCE
    if not spec.family.is_square:
        found = _round_marker(marker, image, finder, reader, start, spec.size if fits else size)
    else:
        if not fits:
            reader = replace(reader, spec=TagSpec(spec.family, size), free_size=True)
        radius = reader.surround * min(size / spec.size, 2)
        found = reader.read(finder.around(start.pose.position, radius), start)
    return found if fits or isinstance(found, Rejection) else mismatch(found, spec)


def _round_marker(
    marker: Marker,
    image: IntensityImage,
    finder: PatchFinder,
    reader: Reader,
    start: Plane,
    size: float,
) -> Detection | Rejection:
    """A centre and a normal. The turn about the normal is unknown, and its variance says so."""
    position = start.pose.position
    if not reader.spec.accepts(marker.id):
        return Rejection("id", f"{marker.name} is not among the configured ids", position)
    patch = finder.around(position, reader.surround)
    plane = start.fitted(patch, size / 2, reader.surround * size)
    if plane is None:
        return Rejection("features", f"too few points of {marker.name} lie on one plane", position)
    x, y = on_plane(image, marker.centre[None], plane)[0]
    centre = (plane.pose @ Pose.from_planar(x, y, 0)).position
    variance = (0.3 * image.resolution * math.hypot(*centre)) ** 2
    return Detection(
        marker.family,
        marker.id,
        size,
        reader.method,
        marker.score,
        facing(centre, plane.pose.rotation[:, 2]),
        pose_covariance(plane, np.diag([variance, variance, _UNKNOWN_SPIN])),
        indices=plane.flatten(patch, size / 2)[1].source,
    )
