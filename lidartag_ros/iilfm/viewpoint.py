"""Where the rays came from. In a cloud stitched from many scans, no one knows."""

import math

import numpy as np

from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.pose import Pose
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import Plane
from lidartag_ros.lidar.reading import Reader

_MORE_THAN_A_SCAN = 1_000_000
_SECTOR = math.radians(1.5)
_MIN_HIDDEN = 0.15
_EDGE_ON = math.cos(math.radians(70))
_FAR = 1000.0
_TURNED_OVER = Pose.from_rotvec((0, 0, 0), (0, math.pi, 0))


class Viewpoint:
    """`where` is "origin", "anywhere", or "auto" to tell from the cloud."""

    def __init__(self, cloud: Cloud, where: str) -> None:
        self._cloud = cloud
        self._known = where == "origin" or (where == "auto" and cloud.rings is not None)
        self.stitched = not self._known and (where == "anywhere" or _looks_stitched(cloud))

    def ways_to_see(self, plane: Plane) -> list[Plane]:
        position = plane.pose.position
        edge_on = abs(position @ plane.pose.rotation[:, 2]) < _EDGE_ON * math.hypot(*position)
        doubtful = self.stitched or (edge_on and not self._known)
        return [plane, _head_on(plane)] if doubtful else [plane]

    def read(self, reader: Reader, patch: Cloud, start: Plane) -> Detection | Rejection:
        """Where nothing says which side the print is on, try both: a mirror image may be a code."""
        front = max((reader.read(patch, way) for way in self.ways_to_see(start)), key=_score)
        if self._known or (_score(front) and not self.stitched):
            return front
        back = reader.read(
            patch, _head_on(Plane(start.pose @ _TURNED_OVER, start.noise, start.eye))
        )
        if isinstance(back, Rejection):
            return front
        if self._in_sight(back):
            is_code = isinstance(front, Detection) or front.stage == "id"
            return back if self.stitched and not is_code else front
        if isinstance(front, Rejection):
            return back
        reason = f"{front.name} from one side is {back.name} from the other, and both are hidden"
        return Rejection("id", reason, start.pose.position)

    def _in_sight(self, tag: Detection) -> bool:
        """Whether nothing stands between the origin and the tag."""
        points, distance = (
            self._cloud.thinned(200_000).points[:, :3],
            math.hypot(*tag.pose.position),
        )
        along = points @ (tag.pose.position / distance).astype(np.float32)
        aside = np.einsum("ij,ij->i", points, points) - along * along
        beam = points[(along > 0) & (aside < (0.5 * tag.size * along / distance) ** 2)]
        normal = tag.pose.rotation[:, 2]
        nearer = (tag.pose.position - beam) @ normal * np.sign(tag.pose.position @ normal) > 0.08
        return bool(np.count_nonzero(nearer) <= 0.02 * len(beam))


def _looks_stitched(cloud: Cloud) -> bool:
    """Whether the cloud is a survey, is huge, or holds much that its origin could not see."""
    if cloud.georeferenced or len(cloud) > _MORE_THAN_A_SCAN:
        return True
    x, y, z, _ = cloud.thinned(3000).points.T
    level = np.hypot(x, y)
    sectors = np.floor(np.arctan2(y, x) / _SECTOR) * 200 + np.floor(np.arctan2(z, level) / _SECTOR)
    order = sectors.argsort()
    shared = np.diff(sectors[order]) == 0
    steps = np.abs(np.diff(np.log(np.hypot(level, z)[order])))[shared]
    return bool(np.count_nonzero(steps > 0.25) > _MIN_HIDDEN * len(steps))


def _head_on(plane: Plane) -> Plane:
    return Plane(plane.pose, plane.noise, plane.pose.apply((0, 0, _FAR)))


def _score(outcome: Detection | Rejection) -> float:
    return outcome.score if isinstance(outcome, Detection) else 0.0
