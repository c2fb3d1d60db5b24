"""The tag map file."""

import re

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose, align_points
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import TagSpec, tag_corners
from lidartag_ros.io.text import FilePath, read_text
from lidartag_ros.io.yaml_file import MAX_BYTES, Section, read_section, write_yaml

FORMAT = 1
MAX_TAGS = 20_000
_MAX_COORDINATE = 1e8
_OUT_OF_SQUARE = 0.04
"""How far a corner that was measured with a tape may be from the best square, in edges."""


def read_map(path: FilePath) -> TagMap:
    check_tag_count(path, read_text(path, MAX_BYTES))
    document = read_section(path)
    if "format" not in document:
        raise document.error("`format: 1` is missing; `lidartag convert-map` reads other maps")
    document.check_format(FORMAT)
    entries = document.sections("tags")
    if len(entries) > MAX_TAGS:
        raise document.error(f"{len(entries):,} tags; the limit is {MAX_TAGS:,}", "tags")
    return TagMap(
        tuple(map(_read_tag, entries)),
        frame=document.text("frame", "map"),
        home=document.integer("home", None),
        edges=tuple(document.sections("edges", [])),
    )


def write_map(path: FilePath, tag_map: TagMap) -> None:
    tags = [
        {
            "family": tag.family,
            "id": tag.id,
            "size": round(tag.size, 9),
            "position": tag.pose.position.round(6) + 0.0,
            "orientation": tag.pose.quaternion.round(9) + 0.0,
        }
        for tag in tag_map.tags
    ]
    home = {} if tag_map.home is None else {"home": tag_map.home}
    edges = {"edges": tag_map.edges} if tag_map.edges else {}
    write_yaml(path, {"format": FORMAT, "frame": tag_map.frame, **home, "tags": tags, **edges})


def check_tag_count(path: FilePath, text: str) -> None:
    """Counting ids refuses in milliseconds what would take seconds to parse."""
    if (count := len(re.findall(r"(?i)\bid[\"']?\s*:", text))) > MAX_TAGS:
        raise LidartagError(f"{path}: {count:,} tags; the limit is {MAX_TAGS:,}")


def checked_tag(family_name: str, tag_id: int, size: float, pose: Pose) -> MappedTag:
    """Refuses a family, an id, a size or a place that cannot be."""
    spec = TagSpec(family(family_name), size, frozenset([tag_id]))
    if not np.abs(pose.position).max() < _MAX_COORDINATE:
        raise LidartagError(f"tag {tag_id} is not within {_MAX_COORDINATE:g} m of the origin")
    return MappedTag(spec.family.name, tag_id, size, pose)


def tag_from_corners(
    family_name: str, tag_id: int, corners: Array, size: float | None = None
) -> MappedTag:
    """From corners (4, 3): top-left, top-right, bottom-right, bottom-left."""
    corners = corners.clip(-10 * _MAX_COORDINATE, 10 * _MAX_COORDINATE)
    edges = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
    measured = round(float(edges.mean()), 6)
    pose = align_points(tag_corners(1.0), corners)
    misfit = np.linalg.norm(pose.apply(tag_corners(measured)) - corners, axis=1).max()
    if misfit > _OUT_OF_SQUARE * measured:
        diagonals = np.linalg.norm(corners[:2] - corners[2:], axis=1)
        raise LidartagError(
            f"the corners of tag {tag_id} are not a square: its sides are {_list(edges)} m and its "
            f"diagonals {_list(diagonals)} m; go top-left, top-right, bottom-right, bottom-left"
        )
    if size is not None and abs(size - measured) > 2 * _OUT_OF_SQUARE * measured:
        raise LidartagError(f"tag {tag_id} has size {size:g}, but corners {measured:.4g} m apart")
    return checked_tag(family_name, tag_id, measured if size is None else size, pose)


def _read_tag(entry: Section) -> MappedTag:
    entry.refuse_decimal_commas()
    name, tag_id = entry.text("family"), entry.integer("id")
    if "corners" in entry and "position" not in entry:
        corners, size = entry.numbers("corners", (4, 3)), entry.number("size", None)
        with entry.blamed():
            return tag_from_corners(name, tag_id, corners, size)
    size = entry.number("size")
    position, orientation = entry.numbers("position", 3), entry.numbers("orientation", 4)
    with entry.blamed():
        return checked_tag(name, tag_id, size, Pose.from_quaternion(position, orientation))


def _list(lengths: Array) -> str:
    return ", ".join(f"{length:.3g}" for length in lengths)
