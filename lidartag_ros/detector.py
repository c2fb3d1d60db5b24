"""Finds tags in LiDAR scans, with whichever detectors suit them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.camera.finders import MarkerFinder
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.iilfm import IntensityDetector, IntensitySettings
from lidartag_ros.iilfm.projection import project
from lidartag_ros.lidar.cloud import Cloud, prepare
from lidartag_ros.lidar.detector import CloudDetector
from lidartag_ros.lidartag import ClusterDetector, ClusterSettings

METHODS = "auto", "cluster", "intensity"


class Detector(CloudDetector):
    """`auto` gives boards to the cluster detector and other tags to the intensity detector."""

    def __init__(
        self,
        tags: Sequence[TagSpec],
        method: str = "auto",
        *,
        cluster: ClusterSettings | None = None,
        intensity: IntensitySettings | None = None,
        finders: Sequence[MarkerFinder] = (),
    ) -> None:
        if method not in METHODS:
            raise LidartagError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
        super().__init__(tags)
        self._resolution = intensity.resolution if intensity else 0.0
        boards = [spec for spec in tags if method == "cluster" or (method == "auto" and spec.board)]
        sheets = [spec for spec in tags if spec not in boards]
        also_sheets = {replace(spec, board=False) for spec in sheets}
        self._boards_only = [
            spec for spec in _distinct(boards) if replace(spec, board=False) not in also_sheets
        ]
        self._detectors: list[CloudDetector] = []
        if boards:
            self._detectors.append(ClusterDetector(_distinct(boards), cluster))
        if sheets:
            self._detectors.append(IntensityDetector(_distinct(sheets), intensity, finders=finders))

    def search(self, cloud: Cloud, result: Result, explain: bool) -> None:
        for detector in self._detectors:
            detector.search(cloud, result, explain)
        if explain and self._boards_only and not result.detections:
            result.rejections += self._without_outlines(cloud)
            result.lap("explanation")

    def _without_outlines(self, cloud: Cloud) -> list[Rejection]:
        """Boards that read well as sheets, as on a wall."""
        sheets = Result()
        IntensityDetector(self._boards_only).search(cloud, sheets, False)
        return [
            Rejection(
                "method",
                f"{tag.name} at {math.hypot(*tag.pose.position):.1f} m shows no clear outline, as "
                f"a board must; give it to the intensity method, as a tag of {tag.size:.3g} m",
                tag.pose.position,
            )
            for tag in sheets.detections
        ]

    def image(self, scan: Scan) -> Array:
        """The scan's intensity image, as grey uint8."""
        cloud = prepare(scan, Result())
        return project(cloud, self._resolution).picture if cloud else np.zeros((1, 1), np.uint8)


def _distinct(tags: Sequence[TagSpec]) -> list[TagSpec]:
    """A map names each tag as a board and as a sheet; one detector needs it once."""
    return list({replace(spec, board=False): spec for spec in reversed(tags)}.values())[::-1]
