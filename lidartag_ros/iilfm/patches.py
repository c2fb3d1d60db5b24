"""Flat, patterned patches: the places where a tag could be, each imaged on its own plane."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.iilfm import _voxels
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import Plane, find_plane

# Lengths in tag sizes. A tag's centre is within half a size of some patterned voxel.
REACH = 1.25
_COVERED = 0.85
_PATCH_RADIUS = REACH + 0.9
_SURROUND_POINTS = 12_000
_PATCH_POINTS = 2500
_MIN_PLANE_SHARE = 0.3  # A stitched map shows both faces of a wall.
_MIN_RETURNS = 50
_FAINTEST = 0.03  # Of the scene's bright returns: below this, variation is noise or rounding.


@dataclass(frozen=True, eq=False)
class Patch:
    plane: Plane
    cloud: Cloud
    """The points on and near the plane, round its centre."""


class PatchFinder:
    """Indexes one cloud for tags of about one size."""

    def __init__(self, cloud: Cloud, size: float, stitched: bool = False) -> None:
        self._cloud, self._size, self._stitched = cloud, size, stitched
        self._voxels = _voxels.Voxels(cloud.points, size / 2)

    def patches(self, min_contrast: float, is_read: Callable[[Array], bool]) -> Iterator[Patch]:
        """Patches over every patterned voxel that is not read yet, the strongest first."""
        cloud = self._cloud
        sample = np.sort(cloud.points[:: len(cloud) // 500 + 1, 3])
        floor = _FAINTEST * sample[int(0.9 * len(sample))]
        seeds = self._voxels.textured(
            cloud.ring, min_contrast, floor, _MIN_RETURNS, bool(cloud.rings)
        )
        places = seeds[np.argsort(-seeds[:, 3], kind="stable"), :3].astype(float)
        while len(places):
            if is_read(places[0]):
                places = places[1:]
                continue
            plane = self.plane_at(places[0])
            offsets = places - places[0]
            distances = np.einsum("ij,ij->i", offsets, offsets)
            covered = distances <= (0.3 * self._size) ** 2
            if plane is not None:
                on_plane = np.abs(offsets @ plane.pose.rotation[:, 2]) < 3 * plane.noise + 0.02
                covered |= on_plane & (distances < (_COVERED * self._size) ** 2)
                yield Patch(plane, self._along(plane))
            places = places[~covered]

    def plane_at(self, place: Array) -> Plane | None:
        """The surface through a place, centred there."""
        near = self._cloud.points.take(self._voxels.gather(place, 0.8 * self._size, 256), axis=0)
        if len(near) < 12:
            return None
        anchor = place
        if self._stitched:  # A voxel may hold both faces of a wall; the print is on the odder one.
            close = near[np.linalg.norm(near[:, :3] - place, axis=1).argsort()[: len(near) // 3]]
            anchor = close[np.abs(close[:, 3] - np.median(near[:, 3])).argmax(), :3].astype(float)
        plane, share = find_plane(near, 0.045, anchor)
        if share < _MIN_PLANE_SHARE:
            return None
        x, y, _ = ((place - plane.pose.position) @ plane.pose.rotation).tolist()
        return plane.shifted(x, y, 0.0)

    def _along(self, plane: Plane) -> Cloud:
        radius, normal = _PATCH_RADIUS * self._size, plane.pose.rotation[:, 2].tolist()
        near = self._voxels.gather(plane.pose.position, radius, _PATCH_POINTS, normal, plane.depth)
        return self._cloud.select(near)

    def around(self, place: Array, sizes: float, limit: int = _SURROUND_POINTS) -> Cloud:
        return self._cloud.select(self._voxels.gather(place, sizes * self._size, limit))
