"""Remembers the tags that were caught out of place.

A fit to two tags can hide one's error in a wrong pose, so a tag must not get a new chance with
every frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lidartag_ros.camera.frames import View
from lidartag_ros.core.tag_map import TagMap

_FITS_TO_CLEAR = 10


class Suspects:
    def __init__(self, tag_map: TagMap, warn: Callable[[str], None]) -> None:
        self._map, self._warn = tag_map, warn
        self._fits: dict[str, int] = {}
        """In how many frames in a row each has fitted since."""

    def __contains__(self, name: object) -> bool:
        return name in self._fits

    def accuse(self, name: str) -> None:
        if name not in self._fits:
            self._warn(
                f"{name} is not where the map and the other tags put it, and is left out; "
                "check its size and place on the map"
            )
        self._fits[name] = 0

    def retry(self, name: str, *, fits: bool) -> None:
        self._fits[name] = self._fits[name] + 1 if fits else 0
        if self._fits[name] >= _FITS_TO_CLEAR:
            del self._fits[name]

    def left_out_of(self, views: Sequence[View]) -> Sequence[View]:
        """The views without suspects; the very same if that would leave no mapped tag."""
        if not any(marker.name in self for view in views for marker in view.markers):
            return views
        sound = [replace(v, markers=[m for m in v.markers if m.name not in self]) for v in views]
        mapped = (self._map.find(m.family, m.id) for view in sound for m in view.markers)
        return sound if any(mapped) else views
