"""Where tags stand in the world."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import TagSpec, tag_corners


@dataclass(frozen=True, eq=False)
class MappedTag:
    """One printed tag. `pose` is `map_from_tag`."""

    family: str
    id: int
    size: float
    pose: Pose

    @property
    def name(self) -> str:
        return f"{self.family}:{self.id}"

    @property
    def corners(self) -> Array:
        """Top-left, top-right, bottom-right and bottom-left (4, 3) in the map's frame."""
        return self.pose.apply(tag_corners(self.size))


@dataclass(frozen=True, eq=False)
class TagMap:
    """Tags with known poses. An id may stand in several places."""

    tags: tuple[MappedTag, ...]
    frame: str = "map"
    home: int | None = None
    edges: tuple[Mapping[str, Any], ...] = ()
    """The measured graph as it is stored; only mapping looks inside."""

    def find(self, family_name: str, tag_id: int) -> list[MappedTag]:
        """Every place where this pattern stands."""
        return self._places.get((family_name, tag_id), [])

    def specs(self, *, boards: bool = False) -> list[TagSpec]:
        """What to search for. A map does not say what stands free, so `boards` adds that too."""
        ids: dict[tuple[str, float], set[int]] = defaultdict(set)
        for tag in self.tags:
            ids[tag.family, tag.size].add(tag.id)
        return [
            TagSpec(family(name), size, frozenset(group), board)
            for (name, size), group in ids.items()
            for board in (False, True)
            if not board or (boards and family(name).is_square)
        ]

    @cached_property
    def _places(self) -> dict[tuple[str, int], list[MappedTag]]:
        places = defaultdict(list)
        for tag in self.tags:
            places[tag.family, tag.id].append(tag)
        return dict(places)
