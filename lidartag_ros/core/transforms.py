"""The tree of frames that `/tf` and `/tf_static` describe."""

import math

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.timeline import Timeline

_STALE = 0.5
"""How many seconds past its first or last sample a moving link is taken to stand still."""


class TransformTree:
    """Each frame has one parent, to which it is fixed or against which it moves."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._links: dict[str, tuple[str, Pose | Timeline[Pose]]] = {}

    @property
    def frames(self) -> list[str]:
        return sorted({*self._links, *(parent for parent, _ in self._links.values())})

    def parent(self, frame: str) -> str | None:
        link = self._links.get(_plain(frame))
        return link[0] if link else None

    def set(
        self, parent: str, child: str, parent_from_child: Pose, stamp: float | None = None
    ) -> None:
        """Without a stamp, the link holds for all time."""
        parent, child = _plain(parent), _plain(child)
        old_parent, link = self._links.get(child, (None, None))
        if parent != old_parent and child in self.ancestry(parent):
            raise LidartagError(f"the transform from {parent!r} to {child!r} closes a loop")
        if stamp is None:
            self._links[child] = parent, parent_from_child
            return
        if parent != old_parent or not isinstance(link, Timeline):
            link = Timeline(self._seconds)
        link.add(stamp, parent_from_child)
        self._links[child] = parent, link

    def find(self, target: str, source: str, stamp: float | None = None) -> Pose | None:
        """As `lookup`, with None where that raises."""
        try:
            return self.lookup(target, source, stamp)
        except LidartagError:
            return None

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Pose:
        """`target_from_source` at a stamp, or without one, by the newest of each link."""
        up, down = self._paths(target, source)
        return self._chain(up, stamp).inverse() @ self._chain(down, stamp)

    def known_until(self, target: str, source: str) -> float:
        """The latest stamp that every moving link between two frames has reached."""
        links = (self._links[frame][1] for path in self._paths(target, source) for frame in path)
        moving = (link.stamps[-1] for link in links if isinstance(link, Timeline))
        return min(moving, default=math.inf)

    def _paths(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from each of the two up to, but without, their common ancestor."""
        above_target, above_source = self.ancestry(target), self.ancestry(source)
        for index, frame in enumerate(above_source):
            if frame in above_target:
                return above_target[: above_target.index(frame)], above_source[:index]
        known = f"the frames are {', '.join(self.frames)}" if self._links else "there are none"
        raise LidartagError(f"no transform links {source!r} to {target!r}; {known}")

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [_plain(frame)]
        while frames[-1] in self._links:
            frames.append(self._links[frames[-1]][0])
        return frames

    def _chain(self, frames: list[str], stamp: float | None) -> Pose:
        pose = Pose()
        for frame in frames:
            pose = self._link_at(frame, stamp) @ pose
        return pose

    def _link_at(self, child: str, stamp: float | None) -> Pose:
        parent, link = self._links[child]
        if isinstance(link, Pose):
            return link
        if stamp is None:
            return link.values[-1]
        if found := link.around(stamp):
            before, after, fraction = found
            return before.interpolate(after, fraction)
        if pose := link.nearest(stamp, _STALE):
            return pose
        raise LidartagError(
            f"the transform from {parent!r} to {child!r} is known from {link.stamps[0]:.3f} s "
            f"to {link.stamps[-1]:.3f} s, not at {stamp:.3f} s"
        )


def _plain(frame: str) -> str:
    """ROS 1 allowed a leading slash."""
    return frame.lstrip("/")
