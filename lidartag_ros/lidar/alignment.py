"""The sensor's pose that best explains matched tags."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, align_points
from lidartag_ros.lidar.matching import Match

# A map does not say how good it is. The smallest of these errors of its corners that explains the
# misfit is taken, so that a surveyed map loses nothing and one made with a tape is not overtrusted.
_MAP_ERRORS = 0.0001 * 2.0 ** np.arange(10)
_CAUCHY = 30.0
"""The chi² at which a tag has half its weight."""
_STEPS = 3


@dataclass(frozen=True, eq=False)
class Alignment:
    sensor_from_map: Pose
    covariance: Array
    """Of a shift and a turn (6, 6) of the whole map about the sensor."""
    costs: Array
    """Each tag's chi²."""
    map_error: float

    def surprise(self, match: Match, slack: float) -> float:
        """The chi² of a tag that took no part, whose corners may be `slack` off in the map."""
        terms = _Terms([match])
        (residual,), (jacobian,) = terms.linearise(self.sensor_from_map)
        spread = terms.covariances(np.hypot(self.map_error, slack))[0]
        spread = spread + jacobian @ self.covariance @ jacobian.T
        return float(residual @ np.linalg.solve(spread, residual))


def features(match: Match) -> tuple[Array, Array]:
    """A tag's corners, or a round one's centre, in the sensor's frame and in the map's."""
    detection, tag = match
    if match.is_round:
        return detection.pose.position[None], tag.pose.position[None]
    return detection.corners, tag.corners


def align(matches: Sequence[Match]) -> Alignment:
    """The paper's SVD over all features, then a robust fit that weighs each tag's covariance."""
    terms = _Terms(matches)
    sensor_from_map = _closed_form(matches)
    freedom = sum(6 - match.is_round for match in matches) - 6
    for map_error in _MAP_ERRORS:
        fit = _refine(terms, sensor_from_map, map_error)
        if fit.costs.sum() <= freedom + 2 * np.sqrt(2 * freedom) + 1:
            break
    return fit


def _closed_form(matches: Sequence[Match]) -> Pose:
    pairs = list(map(features, matches))
    # Round tags in a row leave the roll about it to their normals.
    pairs += [
        (detection.pose.apply([[0, 0, tag.size]]), tag.pose.apply([[0, 0, tag.size]]))
        for detection, tag in (match for match in matches if match.is_round)
    ]
    seen, mapped = (np.vstack(side) for side in zip(*pairs, strict=True))
    return align_points(mapped, seen)


def _refine(terms: "_Terms", sensor_from_map: Pose, map_error: float) -> Alignment:
    information = np.linalg.inv(terms.covariances(map_error))
    weights = np.ones(len(information))
    for _ in range(_STEPS):
        residuals, jacobians = terms.linearise(sensor_from_map)
        weighted = weights[:, None, None] * jacobians.transpose(0, 2, 1) @ information
        covariance = np.linalg.inv((weighted @ jacobians).sum(axis=0))
        step = covariance @ (weighted @ residuals[..., None]).sum(axis=0)[:, 0]
        sensor_from_map = Pose.from_rotvec(step[:3], step[3:]) @ sensor_from_map
        residuals = residuals - jacobians @ step
        costs = np.einsum("ni,nij,nj->n", residuals, information, residuals)
        weights = 1 / (1 + costs / _CAUCHY)
    return Alignment(sensor_from_map, covariance, costs, float(map_error))


class _Terms:
    """Each tag's measured pose against its mapped one, in the sensor's frame."""

    def __init__(self, matches: Sequence[Match]) -> None:
        detections, tags = zip(*matches, strict=True)
        self._seen_at = np.array([detection.pose.position for detection in detections])
        self._seen_axes = np.array([detection.pose.rotation.T for detection in detections])
        self._mapped_at = np.array([tag.pose.position for tag in tags])
        self._mapped_axes = np.array([tag.pose.rotation.T for tag in tags])
        is_round = np.array([match.is_round for match in matches])
        # Half the sum of the cross products of two frames' axes is the small turn between them.
        self._axis_weights = np.where(is_round[:, None], [0.0, 0.0, 1.0], 0.5)[..., None]
        spin = self._seen_axes[:, 2] * is_round[:, None]
        self._covariances = np.array([detection.covariance for detection in detections])
        self._covariances[:, 3:, 3:] += 100 * spin[:, :, None] * spin[:, None]
        per_metre = np.array([[1.0] * 3 + [tag.size**-2] * 3 for tag in tags])
        self._map_shape = per_metre[..., None] * np.eye(6)

    def covariances(self, map_error: float) -> Array:
        return self._covariances + map_error**2 * self._map_shape

    def linearise(self, sensor_from_map: Pose) -> tuple[Array, Array]:
        """Residuals (N, 6), and how a shift and a turn of the map move each tag (N, 6, 6)."""
        positions = sensor_from_map.apply(self._mapped_at)
        axes = self._mapped_axes @ sensor_from_map.rotation.T
        turns = (self._axis_weights * np.cross(axes, self._seen_axes)).sum(axis=1)
        jacobians = np.tile(np.eye(6), (len(positions), 1, 1))
        jacobians[:, :3, 3:] = np.cross(positions[:, None], np.eye(3))
        return np.hstack([self._seen_at - positions, turns]), jacobians
