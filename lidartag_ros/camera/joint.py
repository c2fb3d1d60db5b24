"""The pose that best explains markers whose places on the map are taken as known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.pose import Bearings, PoseFit, distinct, ippe_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose, align_points, skew
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.core.tags import tag_corners

_SEEDS = 3
_MOUNT_SIGMA = 0.01
"""Metres and radians: a mount measured by ruler, or a camera that fired a few milliseconds late."""
_MOST_MOUNT_COST = 8.0**2


class Match:
    """A marker, taken to be one mapped tag."""

    def __init__(self, view: View, marker: Marker, tag: MappedTag) -> None:
        self.view, self.marker, self.tag = view, marker, tag
        self.bearings = Bearings.of(view.camera, marker, tag.corners, view.base_from_camera)
        self.edge = marker.edge
        self.is_round = not family(tag.family).is_square
        self.poses = ippe_poses(view.camera, marker, tag.size)

    def starts(self) -> list[Pose]:
        """Both `map_from_base` that this marker alone allows."""
        return [self.tag.pose @ (self.view.base_from_camera @ p).inverse() for p in self.poses]

    def strain(self, map_from_base: Pose) -> float:
        """The miss, where 1 is all that noise and a map measured by tape can explain."""
        self.respin(map_from_base)
        return self.bearings.rms(map_from_base) / (1 + 4 * self.marker.sigma + 0.1 * self.edge)

    def respin(self, map_from_base: Pose) -> None:
        """Turn a round tag's corners on the map to where the marker's arbitrary ones would lie."""
        if not self.is_round:
            return
        tag_from_camera = self.tag.pose.inverse() @ map_from_base @ self.view.base_from_camera
        normal = tag_from_camera.rotation[2]
        seen = max(self.poses, key=lambda pose: pose.rotation[:, 2] @ normal)
        (xx, xy, _), (yx, yy, _), _ = tag_from_camera.rotation @ seen.rotation
        spun = self.tag.pose @ Pose.from_planar(0, 0, math.atan2(yx - xy, xx + yy))
        corners = spun.apply(tag_corners(self.tag.size))
        self.bearings = Bearings.of(
            self.view.camera, self.marker, corners, self.view.base_from_camera
        )


@dataclass(frozen=True, eq=False)
class JointFit:
    """One or two `map_from_base`, best first, before any widening."""

    bearings: Bearings
    fits: list[PoseFit]
    slipped: dict[View, Pose] = field(default_factory=dict)
    """The best pose as each camera would have it, where mounts were allowed to give."""

    @property
    def cost(self) -> float:
        return self.fits[0].cost

    def strain(self, match: Match) -> float:
        return match.strain(self.slipped.get(match.view, self.fits[0].pose))


def fit_matches(matches: Sequence[Match]) -> JointFit | None:
    """Fit a rigid rig; if its cameras then disagree by more than noise, let each mount give."""
    starts = [start for match in matches if not match.is_round for start in match.starts()]
    starts = starts[: 2 * _SEEDS] or _starts_from_centres(matches)
    for _ in range(3 if any(match.is_round for match in matches) else 0):
        if fits := _respun(matches, starts).hypotheses(starts):
            starts = [fit.pose for fit in fits]
    bearings = _respun(matches, starts)
    if not (fits := bearings.hypotheses(starts)):
        return None
    views = dict.fromkeys(match.view for match in matches)
    if len(views) == 1 or bearings.explains(fits[0]):
        return JointFit(bearings, fits)
    parts = {view: Bearings.join([m.bearings for m in matches if m.view is view]) for view in views}
    loose = [found for fit in fits if (found := _loosen(parts, fit.pose))]
    loose.sort(key=lambda found: found[0].cost)
    # Twice the six freedoms that each further camera gains, in the noise that is left.
    if not loose or fits[0].cost - loose[0][0].cost < 12 * (len(views) - 1) * max(
        1.0, loose[0][0].cost / (2 * len(bearings) - 6)
    ):
        return JointFit(bearings, fits)
    return JointFit(bearings, distinct([fit for fit, _ in loose]), loose[0][1])


def _respun(matches: Sequence[Match], starts: list[Pose]) -> Bearings:
    for match in matches if starts else ():
        match.respin(starts[0])
    return Bearings.join([match.bearings for match in matches])


def _starts_from_centres(matches: Sequence[Match]) -> list[Pose]:
    """Round tags have no spin, so it takes three. Their normals help where they stand in line."""
    if len({match.tag for match in matches}) < 3:
        return []
    seen = [match.view.base_from_camera @ match.poses[0] for match in matches]
    mapped = [match.tag.pose for match in matches]
    tips = (0, 0, 0), (0, 0, matches[0].tag.size)
    return [align_points(*(np.vstack([p.apply(tips) for p in poses]) for poses in (seen, mapped)))]


def _loosen(parts: dict[View, Bearings], pose: Pose) -> tuple[PoseFit, dict[View, Pose]] | None:
    """Gauss-Newton on the base, with each camera's own pose solved for and marginalised."""
    for _ in range(3):
        hessian, pull, own = np.zeros((6, 6)), np.zeros(6), {}
        for view, bearings in parts.items():
            stiffness = _stiffness(pose.rotation @ view.base_from_camera.position)
            if (fit := bearings.refine(pose, stiffness)) is None:
                return None
            slip = fit.pose.minus(pose)
            hessian += stiffness - stiffness @ fit.covariance @ stiffness
            pull += stiffness @ slip
            own[view] = fit, slip @ stiffness @ slip
        covariance = np.linalg.inv(hessian)
        step = covariance @ pull
        pose = pose.plus(step)
        if (gain := float(step @ pull)) < 0.5:
            break
    if max(cost for _, cost in own.values()) > _MOST_MOUNT_COST:
        return None
    cost = max(0.0, sum(fit.cost for fit, _ in own.values()) - gain)
    counts = [len(bearings) for bearings in parts.values()]
    rms = math.sqrt(np.average([fit.rms**2 for fit, _ in own.values()], weights=counts))
    return PoseFit(pose, covariance, cost, rms), {view: fit.pose for view, (fit, _) in own.items()}


def _stiffness(arm: Array) -> Array:
    """The information on a step of the base that a mount at the end of `arm` gives."""
    camera_by_base = np.eye(6)
    camera_by_base[:3, 3:] = -skew(arm)
    return camera_by_base.T @ camera_by_base / _MOUNT_SIGMA**2
