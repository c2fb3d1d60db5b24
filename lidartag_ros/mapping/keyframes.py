"""Keeps the frames that tell something new, and the odometry between them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import Odometry
from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.sighting import Keyframe, MarkerKey, Sighting

_LONGEST_STEP, _WIDEST_TURN = 0.4, math.radians(20)
_STILL_REPEATS = 8
_MOST_SIGHTINGS = 20_000
_WIDEST_SPACING = 0.3
_FASTEST = 8.0  # Metres or radians a second.


def is_a_jump(before: Odometry, after: Odometry) -> bool:
    """Whether odometry, or its clock, was reset in between."""
    elapsed = after.stamp - before.stamp
    return elapsed < -0.5 or max(after.pose.error_to(before.pose)) > 0.2 + _FASTEST * abs(elapsed)


class Recorder:
    """`spacing` is the change in a marker's direction, in radians, that makes a view new."""

    def __init__(self, spacing: float = 0.01) -> None:
        self.keyframes: list[Keyframe] = []
        self.seen: set[MarkerKey] = set()
        self.twins: set[MarkerKey] = set()
        """Ids that one sensor saw twice at once."""
        self._spacing, self._sightings = spacing, 0
        self._views: dict[tuple[str, MarkerKey], tuple[Array, int]] = {}
        self._latest: Odometry | None = None
        self._unbroken = False

    def add(
        self, stamp: float, sightings: Sequence[Sighting], odom_from_base: Pose | None = None
    ) -> None:
        counts = Counter((each.sensor, each.key) for each in sightings)
        self.twins.update(key for (_, key), count in counts.items() if count > 1)
        if odom_from_base is not None:
            if self._latest and is_a_jump(self._latest, Odometry(stamp, odom_from_base)):
                self.interrupt()
            self._latest = Odometry(stamp, odom_from_base)
        single = tuple(each for each in sightings if counts[each.sensor, each.key] == 1)
        self.seen.update(each.key for each in single)
        self._offer(Keyframe(single, odom_from_base))
        if self._sightings > _MOST_SIGHTINGS and self._spacing < _WIDEST_SPACING:
            self._thin()

    def interrupt(self) -> None:
        """Say that odometry so far has no bearing on what follows."""
        self._unbroken = False

    def forget(self, count: int) -> None:
        """Drop the oldest keyframes, once a map holds what they showed."""
        self._sightings -= sum(len(each.sightings) for each in self.keyframes[:count])
        del self.keyframes[:count]
        self._views.clear()

    def _offer(self, keyframe: Keyframe) -> None:
        here = keyframe.odom_from_base
        last = self.keyframes[-1].odom_from_base if self.keyframes else None
        travel, turn = here.error_to(last) if here and last else (0.0, 0.0)
        due = here is not None and (
            not self._unbroken or travel > _LONGEST_STEP or turn > _WIDEST_TURN
        )
        moved = travel > 5 * self._spacing
        new = [each for each in keyframe.sightings if self._is_new(each, moved)]
        if not (due or new):
            return
        self.keyframes.append(replace(keyframe, follows=bool(self._unbroken and here and last)))
        self._sightings += len(keyframe.sightings)
        self._unbroken = here is not None

    def _is_new(self, sighting: Sighting, moved: bool) -> bool:
        """Whether to keep this view; if so, it is remembered."""
        key, position = (sighting.sensor, sighting.key), sighting.poses[0].position
        before, repeats = self._views.get(key, (-position, 0))
        distance, earlier = sighting.distance, math.hypot(*before)
        turned = math.dist(position / distance, before / earlier) > self._spacing
        if moved or turned or abs(distance - earlier) > 3 * self._spacing * distance:
            self._views[key] = position, 0
            return True
        self._views[key] = before, repeats + 1
        return repeats < _STILL_REPEATS

    def _thin(self) -> None:
        """Go over all again at twice the spacing, so that memory is bounded on long recordings."""
        keyframes, unbroken = self.keyframes, self._unbroken
        self.keyframes, self._sightings, self._spacing = [], 0, 2 * self._spacing
        self._views.clear()
        for keyframe in keyframes:
            self._unbroken &= keyframe.follows
            self._offer(keyframe)
        self._unbroken &= unbroken
