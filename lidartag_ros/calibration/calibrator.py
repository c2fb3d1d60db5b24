"""Collects what a LiDAR and a camera saw, and calibrates one against the other."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lidartag_ros.calibration import advice
from lidartag_ros.calibration.fit import fit
from lidartag_ros.calibration.views import (
    STILL_FOR,
    BoardView,
    Pictured,
    Ranged,
    merge_repeats,
    still_views,
)
from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan

Tag = TypeVar("Tag", Detection, Marker)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The camera's optical frame in the LiDAR's, with its covariance (6, 6) and the evidence."""

    lidar_from_camera: Pose
    covariance: Array
    views: Sequence[BoardView]
    residuals: Array
    """Each view's RMS corner distance in pixels."""
    used: Array
    """A mask of the views that are no outliers."""
    warnings: Sequence[str]

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals[self.used] ** 2)))

    @property
    def sigmas(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


class Calibrator:
    """Add each scan's detections and each picture's markers, in any order; then `solve`.

    Stamps are compared only within one `recording`.
    """

    def __init__(self) -> None:
        self._scans: dict[tuple[int, str], list[Ranged]] = defaultdict(list)
        self._pictures: dict[tuple[int, str], list[Pictured]] = defaultdict(list)

    def add_scan(
        self, scan: Scan, detections: Sequence[Detection], recording: int = 0, span: float = 0.0
    ) -> None:
        """`span` is how many seconds before its stamp an accumulated scan reaches back."""
        for detection in _usable(detections):
            time, slim = _crossed(scan, detection) - span / 2, replace(detection, indices=None)
            self._scans[recording, detection.name].append(Ranged(time, scan.stamp, recording, slim))

    def add_picture(self, stamp: float, markers: Sequence[Marker], recording: int = 0) -> None:
        for marker in _usable(markers):
            self._pictures[recording, marker.name].append(Pictured(stamp, recording, marker))

    def solve(self, camera: CameraModel) -> Calibration:
        """Pair still moments, fit with outliers left out, and judge the result."""
        views = merge_repeats(
            view
            for key, scans in self._scans.items()
            for view in still_views(scans, self._pictures.get(key, ()))
        )
        if not views:
            raise LidartagError(self._why_no_views())
        best = fit(views, camera)
        pose, covariance = best.estimate.lidar_from_camera, np.linalg.inv(best.information)[:6, :6]
        warnings = advice.warnings(views, camera, best)
        return Calibration(pose, covariance, views, best.misfit.rms, best.used, warnings)

    def _why_no_views(self) -> str:
        ranged, pictured = ({name for _, name in keys} for keys in (self._scans, self._pictures))
        if not (common := ranged & pictured):
            return f"no common tag: the LiDAR saw {_listed(ranged)}, the camera {_listed(pictured)}"
        lidar = [s.time for key, seen in self._scans.items() if key[1] in common for s in seen]
        camera = [s.time for key, seen in self._pictures.items() if key[1] in common for s in seen]
        if max(min(lidar), min(camera)) > min(max(lidar), max(camera)):
            return (
                f"no overlap in time: the LiDAR saw {_listed(common)} from {min(lidar):.2f} to "
                f"{max(lidar):.2f} s, the camera from {min(camera):.2f} to {max(camera):.2f} s; "
                "give both sensors one clock"
            )
        return (
            f"{_listed(common)} never stood still for {STILL_FOR} s while both sensors saw it; "
            "hold it for a second in each place"
        )


def _usable(tags: Sequence[Tag]) -> list[Tag]:
    """Round tags have no corners to pair, nor has an id that is seen twice."""
    counts = Counter(tag.name for tag in tags)
    return [tag for tag in tags if counts[tag.name] == 1 and family(tag.family).is_square]


def _crossed(scan: Scan, detection: Detection) -> float:
    seconds = None if detection.indices is None else scan.select(detection.indices).seconds()
    delay = float(np.median(seconds)) if seconds is not None and len(seconds) else 0.0
    return scan.stamp + (delay if abs(delay) < 1 else 0.0)


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    return ", ".join(ordered[:8]) + " …" * (len(ordered) > 8) or "none"
