"""Tags and their poses in one picture, or the reasons for none."""

import math
from collections.abc import Sequence

import numpy as np

from lidartag_ros.camera.finders import MarkerFinder
from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.camera.pose import PoseFit, planar_poses
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection, Result
from lidartag_ros.core.families import family
from lidartag_ros.core.tags import TagSpec

# Each of OpenCV's largest dictionaries starts with the smaller ones of its cell count.
_COMMON_FAMILIES = (
    *("tag36h11", "tag25h9", "tag16h5", "tag16h6", "aruco_original"),
    *(f"aruco_{bits}x{bits}_1000" for bits in (4, 5, 6, 7)),
)
_LEAST_PIXELS_A_CELL = 2


class CameraDetector:
    """Searches each picture on its own; `MarkerSearch` and `rig_pose` serve moving robots."""

    def __init__(self, tags: Sequence[TagSpec], *, finders: Sequence[MarkerFinder] = ()) -> None:
        self.tags = list(tags)
        self._search = MarkerSearch(tags, finders=finders)

    def detect(self, frame: Frame, *, explain: bool = False) -> Result:
        """With `explain`, a picture without the configured tags is searched for other families."""
        result = Result()
        markers = [*self._search.find(frame), *self._search.unlisted]
        result.lap("search")
        if not markers:
            result.rejections.append(self.no_marker(frame, explain=explain))
        elif frame.camera is None and len(markers) == len(self._search.unlisted):
            result.rejections.append(other_ids(markers))
        elif frame.camera is None:
            names = ", ".join(marker.name for marker in markers)
            reason = f"found {names}, but a pose needs the camera's calibration"
            result.rejections.append(Rejection("pose", reason))
        else:
            self._add_poses(View(frame.camera, markers), result)
        return result

    def locate(self, view: View) -> Result:
        """The same from corners that another program found."""
        result = Result()
        if not view.markers:
            result.rejections.append(Rejection("search", "the message holds no tag"))
        self._add_poses(view, result)
        return result

    def no_marker(self, frame: Frame, *, explain: bool = False) -> Rejection:
        """Why a picture shows no marker of the configured families."""
        if explain and (reason := self._other_families(frame)):
            return Rejection("id", reason)
        return Rejection("search", self._why_nothing(frame))

    def _add_poses(self, view: View, result: Result) -> None:
        result.counts["candidates"] += len(view.markers)
        for marker in view.markers:
            outcome = self._with_pose(view, marker)
            if isinstance(outcome, Detection):
                result.detections.append(outcome)
            else:
                result.rejections.append(outcome)
                result.counts[outcome.stage] += 1
        result.lap("pose")

    def _with_pose(self, view: View, marker: Marker) -> Detection | Rejection:
        specs = [t for t in self.tags if t.family.name == marker.family and t.accepts(marker.id)]
        # A size that is given for this very id overrides one for the whole family.
        sizes = sorted({t.size for t in specs if t.ids is not None} or {t.size for t in specs})
        if not sizes:
            return Rejection(
                "id", f"{marker.name} is in view, but is not among the configured tags"
            )
        if len(sizes) > 1:
            return Rejection(
                "size",
                f"{marker.name} is configured as {' and '.join(f'{size:g} m' for size in sizes)}, "
                "which a camera cannot tell apart; list the ids of each size",
            )
        fits = planar_poses(view.camera, marker, sizes[0])
        if not fits or fits[0].rms > 2 + 0.1 * marker.edge:
            reason = f"{marker.name} is not a flat square through this lens; check the calibration"
            return Rejection("pose", reason)
        return Detection(
            marker.family,
            marker.id,
            sizes[0],
            "camera",
            marker.score,
            fits[0].pose,
            _covariance(fits) + (0 if specs[0].family.is_square else _any_spin(fits[0])),
            pixels=marker.corners,
        )

    def _other_families(self, frame: Frame) -> str:
        configured = {spec.family.name for spec in self.tags}
        others = [TagSpec(family(name), 1.0) for name in _COMMON_FAMILIES if name not in configured]
        markers = sorted(MarkerSearch(others).find(frame), key=lambda marker: -marker.score)
        names = ", ".join(marker.name for marker in markers[:5])
        return names and f"the picture shows {names}, but {self._families()} is configured"

    def _why_nothing(self, frame: Frame) -> str:
        import cv2

        dark, bright = cv2.minMaxLoc(cv2.blur(frame.picture, (5, 5)))[:2]
        if bright - dark < 20:
            fault = "too dark" if bright < 60 else "overexposed" if dark > 220 else "blank"
            return f"the picture is {fault}: its grey levels run from {dark:.0f} to {bright:.0f}"
        reason = f"no {self._families()} in the picture; a tag needs a white border all round"
        if frame.camera is None or not self.tags:
            return reason
        cell = max(spec.cell if spec.family.is_square else spec.size / 20 for spec in self.tags)
        return (
            f"{reason}, and is too small past {frame.camera.fx * cell / _LEAST_PIXELS_A_CELL:.2g} m"
        )

    def _families(self) -> str:
        return " or ".join(dict.fromkeys(spec.family.name for spec in self.tags))


def other_ids(markers: Sequence[Marker]) -> Rejection:
    names = ", ".join(marker.name for marker in markers)
    return Rejection("id", f"the picture shows {names}, but other ids are configured")


def _covariance(fits: list[PoseFit]) -> Array:
    """The spread round the best pose, counting the chance that the other is the true one."""
    if len(fits) == 1:
        return fits[0].covariance
    best, other = fits
    odds = math.exp((best.cost - other.cost) / 2)
    gap = other.pose.minus(best.pose)
    return (best.covariance + odds * (other.covariance + np.outer(gap, gap))) / (1 + odds)


def _any_spin(fit: PoseFit) -> Array:
    about_normal = np.concatenate([np.zeros(3), fit.pose.rotation[:, 2]])
    return np.outer(about_normal, about_normal) * math.pi**2 / 3
