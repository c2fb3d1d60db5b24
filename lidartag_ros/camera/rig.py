"""One pose for a rig of cameras, from every mapped tag that any of them sees."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.pose import Bearings, PoseFit, ippe_poses
from lidartag_ros.core.detection import Rejection
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap

_SEEDS = 3
_SUSPECTS = 6
_DECISIVE_COST = 14.0
"""A difference of χ² that makes one explanation a thousand times as likely as another."""


@dataclass(frozen=True, eq=False)
class RigPose:
    """Up to two `map_from_base`, best first, with the tags and the rays that they rest on."""

    hypotheses: list[PoseFit] = field(default_factory=list)
    tags: list[MappedTag] = field(default_factory=list)
    bearings: Bearings | None = None
    rejections: list[Rejection] = field(default_factory=list)


class _Match:
    """A marker, taken to be one mapped tag."""

    def __init__(self, view: View, marker: Marker, tag: MappedTag) -> None:
        self.view, self.marker, self.tag = view, marker, tag
        self.bearings = Bearings.of(view.camera, marker, tag.corners, view.base_from_camera)
        self.edge = marker.edge
        self.poses = ippe_poses(view.camera, marker, tag.size)

    def starts(self) -> list[Pose]:
        return [self.tag.pose @ (self.view.base_from_camera @ p).inverse() for p in self.poses]

    def strain(self, map_from_base: Pose) -> float:
        """The miss, where 1 is all that noise and a map measured by tape can explain."""
        return self.bearings.rms(map_from_base) / (1 + 4 * self.marker.sigma + 0.1 * self.edge)


def rig_pose(views: Sequence[View], tag_map: TagMap) -> RigPose:
    """Refine both planar poses over all views. A tag that disagrees is left out and named."""
    choices = []
    for view in views:
        for marker in view.markers:
            places = [_Match(view, marker, tag) for tag in tag_map.find(marker.family, marker.id)]
            if places and places[0].poses:
                choices.append(places)
    if not choices:
        return _no_pose(_why_no_match(views, tag_map))
    choices.sort(key=lambda places: (len(places), -places[0].edge))
    solutions = [_solve(matches) for matches in _assignments(choices)]
    solutions.sort(key=lambda rig: (-len(rig.tags), _misfit(rig)))
    best, *others = solutions
    if others and best.hypotheses and len(others[0].tags) == len(best.tags):
        noise = max(1.0, _misfit(best) / (2 * len(best.bearings or ()) - 6))
        if _misfit(others[0]) - _misfit(best) < _DECISIVE_COST * noise:
            names = _names([places[0] for places in choices if len(places) > 1])
            return _no_pose(
                f"{names}: in several places on the map, and nothing in view says which"
            )
    return best


def _misfit(rig: RigPose) -> float:
    if rig.bearings is None:
        return np.inf
    residuals, _ = rig.bearings.residuals(rig.hypotheses[0].pose)
    return float(residuals @ residuals)


def _assignments(choices: list[list[_Match]]) -> list[tuple[_Match, ...]]:
    """The ways to place repeated ids: each place of the surest marker decides the others."""
    if len(choices[-1]) == 1:
        return [tuple(places[0] for places in choices)]
    ways = [
        (anchor, *(min(places, key=lambda m: m.bearings.rms(start)) for places in choices[1:]))
        for anchor in choices[0]
        for start in anchor.starts()
    ]
    return list(dict.fromkeys(ways))


def _solve(assignment: Sequence[_Match]) -> RigPose:
    matches, rejections = list(assignment), []
    bearings, fits = _fit(matches)
    while not fits or _is_suspect(matches, fits[0]):
        culprit = _culprit(matches, fits)
        if culprit is None:
            break
        matches.remove(culprit)
        bearings, fits = _fit(matches)
        reason = (
            f"{culprit.tag.name} disagrees with the other tags and is left out; "
            "check its size and its place on the map"
        )
        rejections.append(Rejection("pose", reason, culprit.tag.pose.position))
    if not fits or max(match.strain(fits[0].pose) for match in matches) > 1:
        advice = "check the map, the tags' sizes, the mounts and the calibration"
        return _no_pose(f"no pose fits {_names(matches)}; {advice}")
    tags = list(dict.fromkeys(match.tag for match in matches))
    return RigPose(bearings.widen(fits), tags, bearings, rejections)


def _fit(matches: Sequence[_Match]) -> tuple[Bearings, list[PoseFit]]:
    bearings = Bearings.join([match.bearings for match in matches])
    return bearings, bearings.hypotheses(s for match in matches[:_SEEDS] for s in match.starts())


def _is_suspect(matches: Sequence[_Match], fit: PoseFit) -> bool:
    """A joint fit hides most of one tag's error by sharing it out, so a small miss is enough."""
    return fit.cost > 32 * len(matches) and any(m.strain(fit.pose) > 0.2 for m in matches)


def _culprit(matches: Sequence[_Match], fits: list[PoseFit]) -> _Match | None:
    """The match without which the rest agree best, if they put it somewhere else."""
    suspects = sorted(matches, key=lambda m: -m.strain(fits[0].pose)) if fits else matches
    trials = []
    for suspect in suspects[:_SUSPECTS]:
        rest = [match for match in matches if match is not suspect]
        if len({match.tag for match in rest}) >= 2 and (without := _fit(rest)[1]):
            trials.append((without[0], suspect))
    if not trials:
        return None
    fit, suspect = min(trials, key=lambda trial: trial[0].cost)
    return suspect if suspect.strain(fit.pose) > 1 else None


def _why_no_match(views: Sequence[View], tag_map: TagMap) -> str:
    markers = [marker for view in views for marker in view.markers]
    if not markers:
        return "no tag is in view"
    if mapped := sorted({m.name for m in markers if tag_map.find(m.family, m.id)}):
        return f"the corners of {', '.join(mapped)} are not those of a square seen from the front"
    return f"the map does not hold {', '.join(sorted({marker.name for marker in markers}))}"


def _names(matches: Sequence[_Match]) -> str:
    return ", ".join(sorted({match.tag.name for match in matches}))


def _no_pose(reason: str) -> RigPose:
    return RigPose(rejections=[Rejection("pose", reason)])
