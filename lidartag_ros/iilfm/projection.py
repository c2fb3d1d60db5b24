"""The intensity image: a spherical projection at the sensor's own resolution."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.iilfm import _projection
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import ORIGIN, facing
from lidartag_ros.lidar.rings import UP

_MAX_PIXELS = 3_000_000
_SECTORS = 180
_SEAM_OVERLAP = math.radians(30)
_WIDEST_GAP = math.radians(10)


@dataclass(frozen=True, eq=False)
class IntensityImage:
    """The scene as the sensor sees it: azimuth falls to the right, elevation downwards."""

    picture: Array
    """Grey, uint8."""
    ranges: Array
    """NaN where no return fell."""
    axes: Array
    left: float
    top: float
    """The azimuth and elevation of pixel (0, 0)."""
    resolution: float

    def ray(self, x: float, y: float) -> Array:
        azimuth, elevation = self.left - x * self.resolution, self.top - y * self.resolution
        level = math.cos(elevation)
        return self.axes @ (
            level * math.cos(azimuth),
            level * math.sin(azimuth),
            math.sin(elevation),
        )


def project(cloud: Cloud, resolution: float = 0.0) -> IntensityImage:
    """Without a resolution, a pixel is as wide as the rays are apart."""
    import cv2

    axes = facing(ORIGIN, cloud.rings.axis if cloud.rings else UP).rotation
    x, y, z = axes.T.astype(np.float32) @ cloud.points[:, :3].T
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.sqrt(x * x + y * y))
    left, span = _field_of_view(azimuth[:: len(cloud) // 5000 + 1])
    top, height = float(elevation.max()), float(np.ptp(elevation)) + 1e-3
    resolution = resolution or _resolution(cloud, span, height)
    resolution = max(resolution, math.sqrt(span * height / _MAX_PIXELS), span / 20_000)
    full_turn = round(math.tau / resolution)
    resolution = math.tau / full_turn
    grey, ranges = _projection.splat(
        _equalised(cloud),
        ((top - elevation) / resolution + 0.5).astype(np.int32),
        ((left + 2 * math.tau - azimuth) / resolution + 0.5).astype(np.int32) % full_turn,
        int(height / resolution) + 2,
        min(int(span / resolution) + 1, full_turn),
    )
    if span >= math.tau:  # A marker on the seam shows whole in the repeated part.
        repeated = int(_SEAM_OVERLAP / resolution)
        grey, ranges = (np.hstack([one, one[:, :repeated]]) for one in (grey, ranges))
    _projection.fill_rows(grey, 3)
    _projection.fill_rows(grey.T, int(_WIDEST_GAP / resolution) if cloud.rings else 8)
    white = np.sort(cloud.points[:: len(cloud) // 2000 + 1, 3])[-min(3, len(cloud))]
    picture = cv2.convertScaleAbs(np.fmax(grey, 0), alpha=255 / max(float(white), 1e-30))
    return IntensityImage(
        cv2.GaussianBlur(picture, (3, 3), 0.6), ranges, axes, left, top, resolution
    )


def _field_of_view(azimuth: Array) -> tuple[float, float]:
    """The leftmost azimuth and the angle that the cloud spans: all but its widest empty sector."""
    width = math.tau / _SECTORS
    used = np.unique(np.floor(azimuth / width))
    gaps = np.diff(used, append=used[0] + _SECTORS)
    widest = int(gaps.argmax())
    if gaps[widest] < 4:
        return math.pi, math.tau
    return float(used[widest] + 1) * width, float(_SECTORS - gaps[widest] + 1) * width


def _resolution(cloud: Cloud, span: float, height: float) -> float:
    if cloud.rings is None:
        return 0.7 * math.sqrt(span * height / len(cloud))
    return min(span / np.bincount(cloud.ring).max(), cloud.rings.spacing)


def _equalised(cloud: Cloud) -> Array:
    """Neighbouring rings see much the same scene, so their means differ by their gains."""
    if cloud.rings is None:
        return cloud.points
    counts = np.bincount(cloud.ring, minlength=len(cloud.rings.sines))
    means = np.bincount(cloud.ring, cloud.points[:, 3], len(counts)) / np.maximum(counts, 1)
    rising = np.argsort(cloud.rings.sines)
    rising = rising[means[rising] > 0]
    gains = np.ones(len(counts), np.float32)
    if len(rising):
        nearby = np.convolve(np.pad(means[rising], 2, mode="edge"), np.full(5, 0.2), "valid")
        gains[rising] = np.clip(means[rising] / nearby, 0.7, 1.4)
    points = cloud.points.copy()
    points[:, 3] /= gains[cloud.ring]
    return points
