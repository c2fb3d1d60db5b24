"""One pose for a rig of cameras, from every mapped tag that any of them sees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.joint import JointFit, Match, fit_matches
from lidartag_ros.camera.pose import Bearings, PoseFit
from lidartag_ros.core.detection import Rejection
from lidartag_ros.core.tag_map import MappedTag, TagMap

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


def rig_pose(views: Sequence[View], tag_map: TagMap) -> RigPose:
    """Refine both planar poses over all views. A tag that disagrees is left out and named."""
    choices = []
    for view in views:
        for marker in view.markers:
            places = [Match(view, marker, tag) for tag in tag_map.find(marker.family, marker.id)]
            if places and places[0].poses:
                choices.append(places)
    if not choices:
        return _no_pose(_why_no_match(views, tag_map))
    choices.sort(key=lambda places: (len(places), places[0].is_round, -places[0].edge))
    solutions = [_solve(matches) for matches in _assignments(choices)]
    (best, cost), *others = sorted(solutions, key=lambda found: (-len(found[0].tags), found[1]))
    if others and best.bearings and len(others[0][0].tags) == len(best.tags):
        noise = max(1.0, cost / (2 * len(best.bearings) - 6))
        if others[0][1] - cost < _DECISIVE_COST * noise:
            names = _names([places[0] for places in choices if len(places) > 1])
            return _no_pose(f"the map has {names} in several places; nothing in view says which")
    return best


def _assignments(choices: list[list[Match]]) -> list[tuple[Match, ...]]:
    """The ways to place repeated ids: each place of the surest marker decides the others."""
    if len(choices[-1]) == 1:
        return [tuple(places[0] for places in choices)]
    ways = [
        (anchor, *(min(places, key=lambda m: m.strain(start)) for places in choices[1:]))
        for anchor in choices[0]
        for start in anchor.starts()
    ]
    return list(dict.fromkeys(ways))


def _solve(assignment: Sequence[Match]) -> tuple[RigPose, float]:
    """The pose and its cost before widening, after leaving out what disagrees."""
    matches, left_out = list(assignment), []
    if all(match.is_round for match in matches) and len({match.tag for match in matches}) < 3:
        reason = f"a CCTag has no spin, so a pose takes three; only {_names(matches)} in view"
        return _no_pose(reason), math.inf
    joint = fit_matches(matches)
    while _is_suspect(matches, joint) and (culprit := _culprit(matches, joint)):
        matches.remove(culprit)
        left_out.append(culprit.tag)
        joint = fit_matches(matches)
    if joint is None or (_is_noisy(matches, joint) and max(map(joint.strain, matches)) > 1):
        advice = "check the map, the tags' sizes, the mounts and the calibration"
        return _no_pose(f"no pose fits {_names(matches)}; {advice}"), math.inf
    advice = "disagrees with the other tags and is left out; check its size and place on the map"
    rejections = [
        Rejection("pose", f"{tag.name} {advice}", tag.pose.position)
        for tag in dict.fromkeys(left_out)
    ]
    tags = list(dict.fromkeys(match.tag for match in matches))
    return RigPose(joint.bearings.widen(joint.fits), tags, joint.bearings, rejections), joint.cost


def _is_noisy(matches: Sequence[Match], joint: JointFit) -> bool:
    return joint.cost > 32 * len(matches)


def _is_suspect(matches: Sequence[Match], joint: JointFit | None) -> bool:
    """A joint fit hides most of one tag's error by sharing it out, so a small miss is enough."""
    return joint is None or (_is_noisy(matches, joint) and max(map(joint.strain, matches)) > 0.2)


def _culprit(matches: Sequence[Match], joint: JointFit | None) -> Match | None:
    """The match without which the rest agree best, if they put it somewhere else."""
    suspects = sorted(matches, key=joint.strain, reverse=True) if joint else matches
    trials = []
    for suspect in suspects[:_SUSPECTS]:
        rest = [match for match in matches if match is not suspect]
        if len({match.tag for match in rest}) >= 2 and (without := fit_matches(rest)):
            trials.append((without, suspect))
    if not trials:
        return None
    without, suspect = min(trials, key=lambda trial: trial[0].cost)
    return suspect if without.strain(suspect) > 1 else None


def _why_no_match(views: Sequence[View], tag_map: TagMap) -> str:
    markers = [marker for view in views for marker in view.markers]
    if not markers:
        return "no tag is in view"
    if mapped := sorted({m.name for m in markers if tag_map.find(m.family, m.id)}):
        return f"the corners of {', '.join(mapped)} are not those of a square seen from the front"
    return f"the map does not hold {', '.join(sorted({marker.name for marker in markers}))}"


def _names(matches: Sequence[Match]) -> str:
    return ", ".join(sorted({match.tag.name for match in matches}))


def _no_pose(reason: str) -> RigPose:
    return RigPose(rejections=[Rejection("pose", reason)])
