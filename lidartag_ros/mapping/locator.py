"""Where the markers lately seen are, relative to the robot, and so where the robot is in the map.

As in the paper, the robot is localised at a marker and odometry carries it on. The Kalman filter's
state is in the robot's own frame, where a sighting is linear however unsure the marker's yaw is.
It needs no map, so a better map never jolts it.
"""

import math
from collections.abc import Sequence

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.mapping.node_graph import footprint
from lidartag_ros.mapping.sighting import MarkerKey, Sighting
from lidartag_ros.mapping.stored import single_tags

_MOST_MARKERS = 8
_GAIN_SIGMA, _GAIN_DRIFT = 0.04, 0.002
_SLIP, _VEER = 0.015, 0.04  # Metres and radians, for each square root of a metre driven.
_GATE, _STRIKES = 30.0, 3
_LOST = 0.7  # Metres between what two markers say.


class Locator:
    """The state is odometry's gains in distance and turn, then x, y and yaw of each footprint."""

    def __init__(self) -> None:
        self.seen_at: dict[MarkerKey, float] = {}
        """The stamp of each held marker's last sighting, in the order of the state."""
        self.kept: MarkerKey | None = None
        """A marker that is not forgotten to make room."""
        self._places: dict[MarkerKey, Pose] = {}
        self._strikes: dict[MarkerKey, int] = {}
        self._state, self._covariance = np.ones(2), np.eye(2) * _GAIN_SIGMA**2
        self._odometry: Pose | None = None

    def use_map(self, tag_map: TagMap) -> None:
        self._places = {key: footprint(tag.pose) for key, tag in single_tags(tag_map).items()}

    def reset(self) -> None:
        self._forget(list(self.seen_at))
        self._odometry = None

    def update(self, stamp: float, sightings: Sequence[Sighting], odom_from_base: Pose) -> None:
        self._state, self._covariance = self._predicted(odom_from_base)
        self._odometry = odom_from_base
        for sighting in sorted(sightings, key=self._rank)[: _MOST_MARKERS // 2]:
            if sighting.key not in self.seen_at:
                self._add(sighting, stamp)
            elif self._correct(sighting):
                self.seen_at[sighting.key], self._strikes[sighting.key] = stamp, 0
            else:
                self._strikes[sighting.key] += 1
                if self._strikes[sighting.key] >= _STRIKES:  # The robot or the marker was moved.
                    self._forget([key for key, then in self.seen_at.items() if then < stamp])
                    self._add(sighting, stamp)

    def at_marker(self, key: MarkerKey, odom_from_base: Pose) -> tuple[Pose, Array] | None:
        """The robot's pose in a held marker's footprint, with the covariance of x, y and yaw."""
        if key not in self.seen_at:
            return None
        return self._robot(key, *self._predicted(odom_from_base))

    def in_map(self, odom_from_base: Pose) -> tuple[Pose, Array] | None:
        """The same in the map, by the mapped marker that says so most surely.

        If the surest of those last seen is not where that puts it, the robot was carried.
        """
        predicted, fixes = self._predicted(odom_from_base), {}
        for key in filter(self._places.__contains__, self.seen_at):
            place, (pose, covariance) = self._places[key], self._robot(key, *predicted)
            fixes[key] = place @ pose, place.rotation @ covariance @ place.rotation.T
        if not fixes:
            return None
        surest = sorted(fixes, key=lambda key: np.trace(fixes[key][1]))
        newest = max(surest, key=self.seen_at.__getitem__)
        best, latest = fixes[surest[0]], fixes[newest]
        # A marker's centre is seen in the same place whether or not its pose has flipped.
        centre = self._places[newest].position
        apart = math.dist((best[0] @ latest[0].inverse()).apply(centre), centre)
        return latest if apart > _LOST + 3 * math.sqrt(np.trace(latest[1])) else best

    def place(self, key: MarkerKey) -> Pose | None:
        """A marker's footprint in the map."""
        return self._places.get(key)

    def _rank(self, sighting: Sighting) -> tuple[bool, float]:
        return sighting.key != self.kept, sighting.distance

    def _rows(self, key: MarkerKey) -> slice:
        first = 2 + 3 * list(self.seen_at).index(key)
        return slice(first, first + 3)

    def _robot(self, key: MarkerKey, state: Array, covariance: Array) -> tuple[Pose, Array]:
        rows = self._rows(key)
        pose = Pose.from_planar(*state[rows]).inverse()
        jacobian = -pose.rotation
        jacobian[:2, 2] = pose.position[1], -pose.position[0]
        return pose, jacobian @ covariance[rows, rows] @ jacobian.T

    def _predicted(self, odom_from_base: Pose) -> tuple[Array, Array]:
        if self._odometry is None:
            return self._state, self._covariance
        step = (self._odometry.inverse() @ odom_from_base).planar
        shift, turn = step[:2] * self._state[0], step[2] * self._state[1]
        back = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])
        state, size = self._state.copy(), len(self._state)
        markers = state[2:].reshape(-1, 3)
        markers[:, :2] = (markers[:, :2] - shift) @ back.T
        markers[:, 2] = wrap_angle(markers[:, 2] - turn)
        by_state, by_step = np.eye(size), np.zeros((size, 3))
        for first, (x, y, _) in zip(range(2, size, 3), markers.tolist(), strict=True):
            by_state[first : first + 2, first : first + 2] = back
            by_step[first : first + 2, :2] = -back
            by_step[first : first + 3, 2] = y, -x, -1
        by_state[2:, 0], by_state[2:, 1] = by_step[2:, :2] @ step[:2], by_step[2:, 2] * step[2]
        rolled = math.hypot(*shift) + 0.15 * abs(turn)
        noise = rolled * np.square([_SLIP, _SLIP / 3, _VEER])
        covariance = by_state @ self._covariance @ by_state.T + by_step * noise @ by_step.T
        covariance[:2, :2] += np.eye(2) * _GAIN_DRIFT**2 * rolled
        return state, covariance

    def _add(self, sighting: Sighting, stamp: float) -> None:
        if len(self.seen_at) >= _MOST_MARKERS:
            spare = [key for key in self.seen_at if key != self.kept]
            self._forget([min(spare, key=self.seen_at.__getitem__)])
        measured, noise = _measured(sighting, 0.0, math.inf)
        self.seen_at[sighting.key], self._strikes[sighting.key] = stamp, 0
        self._state = np.concatenate([self._state, measured])
        self._covariance = np.pad(self._covariance, (0, 3))
        self._covariance[-3:, -3:] = noise

    def _correct(self, sighting: Sighting) -> bool:
        rows = self._rows(sighting.key)
        expected, doubt = self._state[rows], self._covariance[rows, rows]
        measured, noise = _measured(sighting, expected[2], doubt[2, 2])
        innovation = measured - expected
        innovation[2] = wrap_angle(innovation[2])
        weight = np.linalg.inv(doubt + noise)
        if innovation @ weight @ innovation > _GATE:
            return False
        gain = self._covariance[:, rows] @ weight
        self._state = self._state + gain @ innovation
        covariance = self._covariance - gain @ self._covariance[rows]
        self._covariance = (covariance + covariance.T) / 2
        return True

    def _forget(self, keys: Sequence[MarkerKey]) -> None:
        held = np.concatenate(
            [[True, True], np.repeat([key not in keys for key in self.seen_at], 3)]
        )
        held = held.astype(bool)
        self._state, self._covariance = self._state[held], self._covariance[np.ix_(held, held)]
        for key in keys:
            del self.seen_at[key], self._strikes[key]


def _measured(sighting: Sighting, yaw: float, yaw_variance: float) -> tuple[Array, Array]:
    """A footprint's x, y and yaw from the robot, and their covariance. The two planar poses are
    blended, by how well each fits the corners and the yaw that was expected."""
    mount = sighting.mount or Pose()
    first, second = (footprint(mount @ sighting.poses[index]).planar for index in (0, -1))
    across, up = mount.rotation[:2], mount.rotation[2]
    noise = np.zeros((3, 3))
    noise[:2, :2] = across @ sighting.covariance[:3, :3] @ across.T
    noise[:2, :2] += np.eye(2) * (0.001 + 0.002 * sighting.distance) ** 2
    noise[:2, :2] += np.outer(first[:2], first[:2]) * 0.005**2
    noise[2, 2] = up @ sighting.covariance[3:, 3:] @ up + math.radians(0.5) ** 2
    misses = wrap_angle(np.array([first[2], second[2]]) - yaw) ** 2 / (yaw_variance + noise[2, 2])
    share = 1 / (1 + math.exp(np.clip(sighting.doubt / 4 + (misses[1] - misses[0]) / 2, -30, 30)))
    apart = wrap_angle(second[2] - first[2])
    noise[2, 2] += share * (1 - share) * apart**2
    return first + np.array([0, 0, share * apart]), noise
