"""Notices a tag that was printed at another size than the map says.

One view cannot: a smaller tag just seems further away. Odometry or a second tag gives the scale.
"""

import math
from collections import defaultdict, deque
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap

TOLERANCE = 0.12
"""Odometry is seldom this far off. A white border taken for part of the tag adds 25% or more."""
_PERIOD = 0.19
_LEAST_SAMPLES = 6
_LEAST_ANGLE = math.radians(5)
_MOST_TAGS = 4


@dataclass(frozen=True, eq=False)
class _Seen:
    """A tag in the base's frame, were its size as mapped."""

    tag: MappedTag
    camera: Array
    to_tag: Array
    rotations: list[Array]
    """Each `base_from_map` that the corners allow."""
    edge: float


class SizeCheck:
    def __init__(self, tag_map: TagMap) -> None:
        self._map = tag_map
        self.misprinted: set[str] = set()
        """The names of the tags that were warned of."""
        self._scales: dict[tuple[str, str], deque[float]] = defaultdict(lambda: deque(maxlen=15))
        self._anchors: dict[str, tuple[Array, Array]] = {}
        self._looked_at = -math.inf

    def is_due(self, views: Sequence[View]) -> bool:
        """A few frames a second are enough; `add` passes over the others."""
        has_tags = any(view.markers for view in views)
        return has_tags and abs(views[0].stamp - self._looked_at) >= _PERIOD

    def add(
        self, views: Sequence[View], odom_from_base: Pose | None, misplaced: Container[str] = ()
    ) -> list[str]:
        """Take the views of one stamp, and return a warning for each tag newly found wrong.

        A tag that is `misplaced` would give its neighbours a wrong scale.
        """
        if not self.is_due(views):
            return []
        elapsed, self._looked_at = views[0].stamp - self._looked_at, views[0].stamp
        if odom_from_base is None or not 0 < elapsed < 1:
            self._anchors.clear()
        seen = self._largest_tags(views)
        warnings = []
        for one in seen:
            others = [o for o in seen if o.tag is not one.tag and o.tag.name not in misplaced]
            scales = {
                "odometry": odom_from_base and self._scale_by_motion(one, odom_from_base),
                "the other tags": _scale_by_neighbours(one, others),
            }
            for witness, scale in scales.items():
                if scale and one.tag.name not in self.misprinted:
                    warnings += self._judge(one.tag, witness, scale)
        return warnings

    def _largest_tags(self, views: Sequence[View]) -> list[_Seen]:
        found = [
            (marker.edge, view, marker, places[0])
            for view in views
            for marker in view.markers
            if len(places := self._map.find(marker.family, marker.id)) == 1
        ]
        seen = []
        for edge, view, marker, tag in sorted(found, key=lambda item: -item[0])[:_MOST_TAGS]:
            if fits := planar_poses(view.camera, marker, tag.size):
                mount = view.base_from_camera
                likely = [fit.pose for fit in fits if fit.cost < fits[0].cost + 9]
                rotations = [mount.rotation @ p.rotation @ tag.pose.rotation.T for p in likely]
                to_tag = mount.rotation @ fits[0].pose.position
                seen.append(_Seen(tag, mount.position, to_tag, rotations, edge))
        return seen

    def _scale_by_motion(self, seen: _Seen, odom_from_base: Pose) -> float | None:
        """A tag stands still, so it must seem to move as far as the camera did."""
        camera, to_tag = odom_from_base.apply(seen.camera), odom_from_base.rotation @ seen.to_tag
        old_camera, old_to_tag = self._anchors.setdefault(seen.tag.name, (camera, to_tag))
        moved = camera - old_camera
        # A range is good to about one pixel of the tag's edge; the baseline must be well above it.
        if math.hypot(*moved) < math.hypot(*to_tag) * max(0.04, 3 / seen.edge):
            return None
        self._anchors[seen.tag.name] = camera, to_tag
        seemed = float((old_to_tag - to_tag) @ moved / (moved @ moved))
        return 1 / seemed if seemed > 0.05 else None

    def _judge(self, tag: MappedTag, witness: str, scale: float) -> list[str]:
        scales = self._scales[tag.name, witness]
        scales.append(scale)
        if len(scales) < (3 if witness == "odometry" else _LEAST_SAMPLES):
            return []
        ranked = sorted(scales)
        low, middle, high = (ranked[len(ranked) * fifth // 10] for fifth in (2, 5, 8))
        error = abs(middle - 1)
        if (low < 1 + TOLERANCE and high > 1 - TOLERANCE) or high - low > error:
            return []
        self.misprinted.add(tag.name)
        return [
            f"{tag.name} measures about {middle * tag.size:.2g} m by {witness}, but the map says "
            f"{tag.size:.3g} m; the size is the edge of the black square"
        ]


def _scale_by_neighbours(seen: _Seen, others: list[_Seen]) -> float | None:
    """Directions do not depend on sizes, so two of them and the map give both true ranges."""
    best, scale = 0.1, None
    for other in others:
        rays = np.stack([seen.to_tag, -other.to_tag], axis=1)
        lengths = np.linalg.norm(rays, axis=0)
        if abs(seen.to_tag @ other.to_tag) > lengths.prod() * math.cos(_LEAST_ANGLE):
            continue
        # Both tags must show the same rotation of the base; else one has flipped or was moved.
        agreed = [
            (ours + theirs) / 2
            for ours in seen.rotations
            for theirs in other.rotations
            if np.vdot(ours, theirs) > 1 + 2 * math.cos(_LEAST_ANGLE)
        ]
        for rotation in agreed if len(agreed) == 1 else ():
            apart = rotation @ (seen.tag.pose.position - other.tag.pose.position)
            apart -= seen.camera - other.camera
            scales = np.linalg.solve(rays.T @ rays, rays.T @ apart)
            miss = math.dist(rays @ scales, apart) / (math.hypot(*apart) + 1e-9)
            if miss < best and scales.min() > 0:
                best, scale = miss, float(scales[0])
    return scale
