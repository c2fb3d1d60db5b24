"""What RViz draws: each tag's pattern, axes and name, and why candidates were turned down."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.io.msgs.geometry import pose_fields, xyz
from lidartag_ros.io.msgs.message import Fields, Message, header

_SPHERE, _LINE_LIST, _TEXT, _TRIANGLE_LIST = 2, 5, 9, 11
_DELETE_ALL = 3
_BLACK, _WHITE, _ORANGE, _CYAN = (0, 0, 0), (1, 1, 1), (1, 0.6, 0.1), (0.2, 0.8, 1)
_TEXT_HEIGHT = 0.1


def tag_markers(
    stamp: float,
    frame: str,
    tags: Iterable[Detection | MappedTag],
    rejections: Iterable[Rejection] = (),
    extra: Iterable[Fields] = (),
) -> Message:
    """Markers that replace all earlier ones on their topic."""
    markers = [{"action": _DELETE_ALL}]
    for tag in tags:
        markers += _tag(tag)
    for rejection in rejections:
        markers += _rejection(rejection)
    head = header(stamp, frame)
    numbered = [{"header": head, **marker, "id": i} for i, marker in enumerate([*markers, *extra])]
    return Message("visualization_msgs/msg/MarkerArray", {"markers": numbered})


def line_marker(stamp: float, frame: str, namespace: str, ends: Array) -> Fields:
    """Lines between pairs of points (2N, 3), for `tag_markers`' `extra`."""
    marker = _marker(namespace, _LINE_LIST, Pose(), (0.01, 0, 0), _CYAN)
    return marker | {"header": header(stamp, frame), "points": [xyz(end) for end in ends]}


def _colour(rgb: Iterable[float]) -> Fields:
    return dict(zip("rgba", (*map(float, rgb), 1.0), strict=True))


def _marker(
    namespace: str, kind: int, pose: Pose, scale: tuple[float, ...], rgb: Iterable[float]
) -> Fields:
    return {
        "ns": namespace,
        "type": kind,
        "pose": pose_fields(pose),
        "scale": xyz(scale),
        "color": _colour(rgb),
    }


def _label(namespace: str, text: str, above: Array, gap: float, rgb: Iterable[float]) -> Fields:
    place = Pose(position=above + np.array([0, 0, gap + _TEXT_HEIGHT]))
    return _marker(namespace, _TEXT, place, (0, 0, _TEXT_HEIGHT), rgb) | {"text": text}


def _tag(tag: Detection | MappedTag) -> Iterator[Fields]:
    for rgb, points in zip((_BLACK, _WHITE), _triangles(tag.family, tag.id), strict=True):
        ink = _marker("patterns", _TRIANGLE_LIST, tag.pose, (tag.size,) * 3, rgb)
        yield ink | {"points": points}
    yield _marker("axes", _LINE_LIST, tag.pose, (tag.size / 25, 0, 0), _WHITE) | {
        "points": [xyz(end) for axis in np.eye(3) for end in (0 * axis, 0.75 * tag.size * axis)],
        "colors": [_colour(axis) for axis in np.eye(3) for _ in range(2)],
    }
    yield _label("names", tag.name, tag.pose.position, tag.size, _WHITE)


def _rejection(rejection: Rejection) -> Iterator[Fields]:
    position = np.zeros(3) if rejection.position is None else rejection.position
    yield _marker("rejected", _SPHERE, Pose(position=position), (0.1,) * 3, _ORANGE)
    yield _label("rejected", rejection.reason, position, 0.1, _ORANGE)


@lru_cache(maxsize=1024)
def _triangles(family_name: str, tag_id: int) -> tuple[list[Fields], list[Fields]]:
    """The vertices of the black and of the white parts of a tag of size 1."""
    inks: tuple[list[Fields], list[Fields]] = [], []
    patches = _square_patches if family(family_name).is_square else _ring_patches
    for white, corners in patches(family_name, tag_id):
        inks[white].extend(xyz((*corners[index], 0)) for index in (0, 1, 2, 0, 2, 3))
    return inks


_Patch = tuple[int, list[tuple[float, float]]]
"""1 for white, and four corners anticlockwise."""


def _square_patches(family_name: str, tag_id: int) -> Iterator[_Patch]:
    """One patch for each run of equal cells, as every vertex is a Python object to rclpy."""
    cells = family(family_name).pattern(tag_id)
    cell, half = 1 / (len(cells) - 2), len(cells) / 2
    for row, values in enumerate(cells.tolist()):
        left, top, bottom = -half * cell, (half - row) * cell, (half - row - 1) * cell
        for white, run in groupby(values):
            right = left + len(list(run)) * cell
            yield white, [(left, bottom), (right, bottom), (right, top), (left, top)]
            left = right


def _ring_patches(family_name: str, tag_id: int, sectors: int = 16) -> Iterator[_Patch]:
    radii = [*family(family_name).ring_radii(tag_id) / 2, 0.0]
    for ring in range(len(radii) - 1):
        outer, inner = radii[ring : ring + 2]
        for sector in range(sectors):
            start, end = math.tau * sector / sectors, math.tau * (sector + 1) / sectors
            polar = (inner, start), (outer, start), (outer, end), (inner, end)
            yield ring % 2, [(r * math.cos(angle), r * math.sin(angle)) for r, angle in polar]
