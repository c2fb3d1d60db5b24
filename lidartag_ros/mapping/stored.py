"""The graph inside a tag map: its edges as they are stored, and keyframes that stand for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.mapping.node_graph import Edge, connected, footprint
from lidartag_ros.mapping.sighting import Keyframe, MarkerKey, Sighting, marker_name

SAVED = "saved map"
_SURVEYED = np.repeat([0.005, 0.02], 3)
_LONGEST_PATH = 10_000.0


@dataclass(frozen=True, eq=False)
class Link:
    """Two markers that were seen together, or one after the other."""

    a: MarkerKey
    b: MarkerKey
    sigma: Array
    """How well b's pose is known in a's frame (6,)."""
    path: Array | None = None
    """The way (N, 2) that was driven from where a is seen to where b is."""

    def stored(self, map_from_a: Pose, map_from_b: Pose) -> dict[str, Any]:
        edge = Edge.between(footprint(map_from_a), footprint(map_from_b))
        entry: dict[str, Any] = {"from": marker_name(self.a), "to": marker_name(self.b)}
        entry |= {name: round(value, 5) for name, value in asdict(edge).items()}
        entry["sigma"] = [float(f"{max(value, 1e-5):.2g}") for value in self.sigma]
        if self.path is not None:
            entry["path"] = self.path.round(3).tolist()
        return entry


def single_tags(tag_map: TagMap) -> dict[MarkerKey, MappedTag]:
    """The tags whose id stands in one place only. No others can be nodes of the graph."""
    return {
        (tag.family, tag.id): tag
        for tag in tag_map.tags
        if len(tag_map.find(tag.family, tag.id)) == 1
    }


def stored_links(tag_map: TagMap) -> list[Link]:
    """The map's edges, less those of tags that were taken out of the file."""
    keys = {marker_name(key): key for key in single_tags(tag_map)}
    links = []
    for number, entry in enumerate(tag_map.edges, 1):
        try:
            ends, sigma, path = _read(entry)
        except (TypeError, ValueError) as error:
            raise LidartagError(f"edge {number} of the map: {error}") from None
        if ends[0] in keys and ends[1] in keys and ends[0] != ends[1]:
            links.append(Link(keys[ends[0]], keys[ends[1]], sigma, path))
    return links


def _read(entry: Mapping[str, Any]) -> tuple[list[str], Array, Array | None]:
    fields = {str(name).lower(): value for name, value in entry.items()}
    ends = [str(fields.get(name)).lower() for name in ("from", "to")]
    sigma = np.array(fields.get("sigma", _SURVEYED), float)
    if sigma.shape != (6,) or not ((sigma > 0) & (sigma < 1e6)).all():
        raise ValueError("sigma must be six positive numbers")
    if fields.get("path") is None:
        return ends, sigma, None
    path = np.array(fields["path"], float)
    if path.ndim != 2 or path.shape[1] != 2 or not np.isfinite(path).all():
        raise ValueError("path must be a list of [x, y]")
    if np.abs(np.diff(path, axis=0)).sum() > _LONGEST_PATH:
        raise ValueError(f"path is longer than the limit of {_LONGEST_PATH:,.0f} m")
    return ends, sigma, path


def stored_keyframes(tag_map: TagMap) -> list[Keyframe]:
    """Each edge as a view of its two tags. Tags that no edge joins are taken as surveyed."""
    tags = single_tags(tag_map)

    def seen(key: MarkerKey, viewpoint: Pose, sigma: Array) -> Sighting:
        pose = viewpoint.inverse() @ tags[key].pose
        return Sighting(key, tags[key].size, (pose,), np.diag(sigma**2), sensor=SAVED)

    links = stored_links(tag_map)
    views = [
        [
            seen(each.a, tags[each.a].pose, each.sigma / 10),
            seen(each.b, tags[each.a].pose, each.sigma),
        ]
        for each in links
    ]
    groups = connected([(link.a, link.b) for link in links] + [(key,) for key in tags])
    loose = [min(group) for group in groups]
    if loose:
        middle = Pose(position=np.mean([tags[key].pose.position for key in loose], axis=0))
        views.append([seen(key, middle, _SURVEYED) for key in loose])
    return [Keyframe(tuple(view), stored=True) for view in views]
