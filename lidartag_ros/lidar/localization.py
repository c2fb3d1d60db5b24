"""A LiDAR's pose from the mapped tags that it sees (IILFM, section IV)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose, skew
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.lidar.alignment import Alignment, align, features
from lidartag_ros.lidar.matching import Match, largest_agreeing_sets, possible_matches

_MAX_MATCHES = 600
_SLACK = 0.008
_OUTLIER_COST = 25.0
"""With the slack, a well measured tag is left out from about 4 cm."""


@dataclass(frozen=True, eq=False)
class Fix:
    """`pose` is `map_from_sensor`, with its covariance (6, 6); without one, `reason` says why."""

    pose: Pose | None = None
    covariance: Array | None = None
    reason: str = ""
    used: list[Match] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """A sentence for each mapped tag that was seen somewhere else."""

    @property
    def features(self) -> Array:
        """The corners and centres (N, 3) that were used, in the sensor's frame."""
        return np.vstack([np.empty((0, 3)), *(features(match)[0] for match in self.used)])

    def of_base(self, base_from_sensor: Pose) -> tuple[Pose, Array]:
        """`map_from_base` and its covariance."""
        if self.pose is None or self.covariance is None:
            raise LidartagError(self.reason)
        map_from_base = self.pose @ base_from_sensor.inverse()
        lever = np.eye(6)
        lever[:3, 3:] = skew(self.pose.position - map_from_base.position)
        return map_from_base, lever @ self.covariance @ lever.T


def locate(detections: Sequence[Detection], tag_map: TagMap) -> Fix:
    """Match the detections to the map by id and geometry, and fit the pose to those that agree."""
    matches = possible_matches(detections, tag_map)
    if not matches:
        seen = f"; {_names(detections)} not in the map at that size" if detections else ""
        return Fix(reason=f"no mapped tag was found{seen}")
    if len(matches) > _MAX_MATCHES:
        return Fix(reason=f"the tags in view fit more than {_MAX_MATCHES} places in the map")
    groups = largest_agreeing_sets(matches)
    if reason := _why_not(groups):
        return Fix(reason=reason)
    used, fit = min(map(_without_outliers, groups), key=lambda found: _rank(*found))
    map_from_sensor = fit.sensor_from_map.inverse()
    turn = np.kron(np.eye(2), map_from_sensor.rotation)
    left_out = _left_out(matches, used, map_from_sensor)
    return Fix(map_from_sensor, turn @ fit.covariance @ turn.T, "", used, left_out)


def _suffices(matches: Sequence[Match]) -> bool:
    return len(matches) >= 3 or not all(match.is_round for match in matches)


def _why_not(groups: list[list[Match]]) -> str:
    first = groups[0]
    if not all(map(_suffices, groups)):
        few = _names([match.detection for group in groups for match in group])
        return f"too few features: {few} not enough; three CCTags or one square tag must agree"
    for other in groups[1:]:
        if not _suffices([match for match in other if match in first]):
            seen = [match.detection for match in (*first, *other)]
            if len({detection.name for detection in seen}) == len(seen):
                return f"ambiguous: {_names(seen)} not placed as in the map; was one moved?"
            return f"ambiguous: {_names(seen)} in several places that fit equally well"
    return ""


def _without_outliers(matches: list[Match]) -> tuple[list[Match], Alignment]:
    """Drop tags that the others, fitted without them, put clearly elsewhere."""
    fit = align(matches)
    while len(matches) > 2 and fit.map_error > _SLACK / 16:
        # Among few tags, one that was moved can pull the fit so that another looks worse.
        suspects = [matches[index] for index in np.argsort(-fit.costs)[:4]]
        trials = []
        for suspect in suspects:
            rest = [match for match in matches if match is not suspect]
            if _suffices(rest) and (without := align(rest)).map_error <= fit.map_error:
                trials.append((without.surprise(suspect, _SLACK), rest, without))
        trials = [trial for trial in trials if trial[0] > _OUTLIER_COST]
        if not trials:
            break
        _, matches, fit = min(trials, key=lambda trial: _rank(*trial[1:]))
    return matches, fit


def _rank(matches: list[Match], fit: Alignment) -> tuple[int, float, float]:
    return -len(matches), fit.map_error, float(fit.costs.sum())


def _left_out(matches: list[Match], used: list[Match], map_from_sensor: Pose) -> list[str]:
    sentences = []
    for detection in dict.fromkeys(match.detection for match in matches):
        if all(match.detection is not detection for match in used):
            seen = map_from_sensor @ detection.pose
            errors = [(*seen.error_to(m.tag.pose), m) for m in matches if m.detection is detection]
            distance, angle, match = min(errors, key=lambda error: error[0])
            turned = "" if match.is_round else f" and {np.degrees(angle):.0f}°"
            sentences.append(
                f"{detection.name} was left out: by the other tags, "
                f"it is {distance:.2f} m{turned} from its place in the map"
            )
    return sentences


def _names(detections: Sequence[Detection]) -> str:
    names = sorted({detection.name for detection in detections})
    return f"{', '.join(names)} {'is' if len(names) == 1 else 'are'}"
