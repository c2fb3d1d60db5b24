"""Other programs' tag maps."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.io.map_file import (
    MAX_TAGS,
    check_tag_count,
    checked_tag,
    read_map,
    tag_from_corners,
)
from lidartag_ros.io.table import Table, parse_table
from lidartag_ros.io.text import FilePath, naming, parse_number, read_text
from lidartag_ros.io.yaml_file import MAX_BYTES, Section, read_section

# WPILib's tag has x out of its face and z up, so that y is the viewer's right.
_WPILIB_FROM_TAG = Pose(np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]))
_WPILIB_TAG = "tag36h11", 0.1651
_FIDUCIAL_SLAM_TAG = "aruco_5x5_1000", 0.14
_APRILTAG_FAMILY = "tag36h11"
_UNKNOWN = "this is no fiducial_slam map, apriltag_ros bundle, WPILib layout or table of corners"


@dataclass(frozen=True)
class Assumptions:
    """What a file leaves unsaid. None stands for its program's default, which `warn` is told."""

    family: str | None
    size: float | None
    bundle: str | None
    warn: Callable[[str], None]

    def family_or(self, default: str) -> str:
        if self.family is None:
            self.warn(f"the file names no family, so {default} is taken; --family sets another")
        return self.family or default

    def size_or(self, default: float) -> float:
        if self.size is None:
            self.warn(f"the file gives no size, so {default:g} m is taken; --size sets another")
        return default if self.size is None else self.size


def read_foreign_map(path: FilePath, assumed: Assumptions) -> TagMap:
    """A fiducial_slam map, an apriltag_ros bundle, a WPILib layout, corners, or one of our own."""
    with naming(path):
        text = read_text(path, MAX_BYTES)
        if re.search(r"(?im)^[^#\n]*\b(tags|tag_bundles|standalone_tags|format)[\"']?\s*:", text):
            check_tag_count(path, text)
            document = read_section(path)
            if "format" in document:
                return read_map(path)
            tags = _from_document(document, assumed)
        else:
            tags = _from_rows(text, assumed)
        if not 0 < len(tags) <= MAX_TAGS:
            raise LidartagError(f"the file places {len(tags):,} tags; a map has 1 to {MAX_TAGS:,}")
        return TagMap(tuple(tags))


def _from_document(document: Section, assumed: Assumptions) -> list[MappedTag]:
    if "tags" not in document:
        return _from_bundle(document, assumed)
    entries = document.sections("tags")
    if entries and "pose" in entries[0]:
        kind, size = assumed.family_or(_WPILIB_TAG[0]), assumed.size_or(_WPILIB_TAG[1])
        return [_from_wpilib(entry, kind, size) for entry in entries]
    tags = []
    for entry in entries:
        kind = entry.text("family", None) or assumed.family_or(_APRILTAG_FAMILY)
        with entry.blamed():
            tags.append(
                tag_from_corners(kind, entry.integer("id"), entry.numbers("corners", (4, 3)))
            )
    return tags


def _from_wpilib(entry: Section, kind: str, size: float) -> MappedTag:
    place = entry.section("pose").section("translation")
    turn = entry.section("pose").section("rotation").section("quaternion")
    with entry.blamed():
        pose = Pose.from_quaternion(list(map(place.number, "xyz")), list(map(turn.number, "xyzw")))
        return checked_tag(kind, entry.integer("id"), size, pose @ _WPILIB_FROM_TAG)


def _from_bundle(document: Section, assumed: Assumptions) -> list[MappedTag]:
    """apriltag_ros's tag frame is ours."""
    entries = document.sections("tag_bundles", [])
    bundles = {entry.text("name", f"bundle_{index}"): entry for index, entry in enumerate(entries)}
    if not bundles:
        if "standalone_tags" not in document:
            raise LidartagError(_UNKNOWN)
        raise LidartagError(
            "it has no `tag_bundles`; standalone tags have no poses to make a map of"
        )
    name = assumed.bundle or (next(iter(bundles)) if len(bundles) == 1 else "")
    if name not in bundles:
        raise LidartagError(f"choose a bundle with --bundle: {', '.join(bundles)}")
    kind = document.text("tag_family", None) or assumed.family_or(_APRILTAG_FAMILY)
    tags = []
    for entry in bundles[name].sections("layout"):
        entry.refuse_decimal_commas()
        position = [entry.number(axis, 0.0) for axis in "xyz"]
        turn = [entry.number(f"q{axis}", float(axis == "w")) for axis in "xyzw"]
        with entry.blamed():
            pose = Pose.from_quaternion(position, turn)
            tags.append(checked_tag(kind, entry.integer("id"), entry.number("size"), pose))
    return tags


def _from_rows(text: str, assumed: Assumptions) -> list[MappedTag]:
    """Thirteen numbers are an id and four corners, unless they are fiducial_slam's."""
    if rows := _fiducial_slam_rows(text):
        kind, size = (
            assumed.family_or(_FIDUCIAL_SLAM_TAG[0]),
            assumed.size_or(_FIDUCIAL_SLAM_TAG[1]),
        )
        tags = []
        for line, row in rows:
            with naming(f"line {line}"):
                pose = Pose.from_rpy(row[1:4], *map(math.radians, row[4:7]))
                tags.append(checked_tag(kind, int(row[0]), size, pose))
        return tags
    try:
        table = parse_table(text)
        ids, corners, lines = _corner_rows(table)
    except LidartagError as error:
        raise LidartagError(f"{_UNKNOWN} ({error})") from None
    kind, tags = assumed.family_or(_APRILTAG_FAMILY), []
    for tag_id, points, line in zip(ids, corners, lines, strict=True):
        with naming(f"line {line}"):
            if not np.isfinite(points).all() or not float(tag_id).is_integer():
                raise LidartagError("a tag needs a whole id and four corners of three numbers")
            tags.append(tag_from_corners(kind, int(tag_id), points, assumed.size))
    return tags


def _fiducial_slam_rows(text: str) -> list[tuple[int, list[float]]]:
    """`id x y z roll pitch yaw variance observations links…`, so lines differ in length."""
    rows = []
    for line, words in enumerate(map(str.split, text.replace(";", " ").split("\n")), 1):
        if words and words[0].isdecimal():
            try:
                rows.append((line, list(map(parse_number, words))))
            except ValueError:
                return []
    fitting = [
        len(row) >= 9
        and all(map(math.isfinite, row))
        and row[7] >= 0
        and all(value.is_integer() and value >= 0 for value in row[8:])
        for _, row in rows
    ]
    if not any(fitting) or (all(len(row) == 13 for _, row in rows) and not all(fitting)):
        return []
    if not all(fitting):
        line = rows[fitting.index(False)][0]
        raise LidartagError(
            f"line {line}: expected `id x y z roll pitch yaw variance count links…`"
        )
    return rows


def _corner_rows(table: Table) -> tuple[Array, Array, Array]:
    """Ids (N,), corners (N, 4, 3) and lines (N,), from one row a tag or one row a corner."""
    named = table.columns("id", *(f"{axis}{corner}" for corner in "1234" for axis in "xyz"))
    named = table.columns("id", *"xyz") if named is None else named
    values = table.values if named is None else named
    if (width := values.shape[1]) == 13:
        return values[:, 0], values[:, 1:].reshape(-1, 4, 3), table.lines
    if (
        width not in (4, 5)
        or len(values) % 4
        or (values[::4, :1] != values[:, 0].reshape(-1, 4)).any()
    ):
        raise LidartagError("write an id and 12 numbers a tag, or `id x y z` for each of 4 corners")
    return values[::4, 0], values[:, -3:].reshape(-1, 4, 3), table.lines[::4]
