"""Markers that a finder saw in the intensity image, checked and measured on the raw points."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from lidartag_ros.camera.finders import MarkerFinder, finders_for
from lidartag_ros.camera.frames import Marker
from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.families import Family, family
from lidartag_ros.core.tags import MAX_SIZE, MIN_SIZE, TagSpec
from lidartag_ros.iilfm.features import locate, on_plane
from lidartag_ros.iilfm.patches import PatchFinder
from lidartag_ros.iilfm.projection import IntensityImage, project
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.explain import COMMON_FAMILIES
from lidartag_ros.lidar.mismatch import mismatch
from lidartag_ros.lidar.reading import Reader

_SIZE_TOLERANCE = 0.12


def read_marker(
    marker: Marker, image: IntensityImage, finder: PatchFinder, reader: Reader
) -> Detection | Rejection:
    found = _measure(marker, image, finder, reader)
    if isinstance(found, Detection) and found.size != reader.spec.size:
        return mismatch(found, reader.spec)
    return found


def _measure(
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
    if abs(size / spec.size - 1) > _SIZE_TOLERANCE:
        reader = replace(reader, spec=TagSpec(spec.family, size), free_size=True)
    radius = reader.surround * min(size / spec.size, 2)
    return reader.read(finder.around(start.pose.position, radius), start)


def other_markers(
    cloud: Cloud, finder: PatchFinder, reader: Reader, resolution: float
) -> list[Rejection]:
    """Name the markers of another size, or else of a common family, in the whole image."""
    image, wanted = project(cloud, resolution), reader.spec
    for kind in dict.fromkeys([wanted.family, *map(family, COMMON_FAMILIES)]):
        markers = [marker for one in _finders(kind) for marker in one.find(image.picture)]
        if kind == wanted.family:
            outcomes = [read_marker(marker, image, finder, reader) for marker in markers]
            named = [one for one in outcomes if isinstance(one, Rejection) and one.stage == "size"]
        else:
            trial = replace(reader, spec=TagSpec(kind, wanted.size))
            outcomes = [_measure(marker, image, finder, trial) for marker in markers]
            named = [mismatch(one, wanted) for one in outcomes if isinstance(one, Detection)]
        if named:
            return named
    return []


@cache
def _finders(kind: Family) -> list[MarkerFinder]:
    return list(finders_for([TagSpec(kind, 1.0)]))
