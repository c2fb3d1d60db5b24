"""Recent values by stamp."""

import math
from bisect import bisect_right
from typing import Generic, TypeVar

from lidartag_ros.core.errors import LidartagError

T = TypeVar("T")

RESTART = 1.0
"""A stamp that is this many seconds behind the newest is a new start, not a late message."""
_MAX_VALUES = 100_000


class Timeline(Generic[T]):
    """Keeps the last `seconds` of values, sorted by stamp."""

    def __init__(self, seconds: float = 60.0) -> None:
        self.seconds = seconds
        self.stamps: list[float] = []
        self.values: list[T] = []

    def __len__(self) -> int:
        return len(self.stamps)

    def clear(self) -> None:
        self.stamps.clear()
        self.values.clear()

    def add(self, stamp: float, value: T) -> bool:
        """Returns whether time jumped back, in which case all that came before is forgotten."""
        if not math.isfinite(stamp):
            raise LidartagError(f"the stamp is {stamp}")
        restarted = bool(self.stamps) and stamp < self.stamps[-1] - RESTART
        if restarted:
            self.clear()
        index = bisect_right(self.stamps, stamp)
        if index and self.stamps[index - 1] == stamp:
            self.values[index - 1] = value
        else:
            self.stamps.insert(index, stamp)
            self.values.insert(index, value)
        # One value from before the window stays, so that the whole window can be interpolated.
        old = bisect_right(self.stamps, self.stamps[-1] - self.seconds) - 1
        old = max(old, len(self) - _MAX_VALUES, 0)
        del self.stamps[:old], self.values[:old]
        return restarted

    def around(self, stamp: float) -> tuple[T, T, float] | None:
        """The values before and after a stamp, and how far it is from one to the other, 0 to 1."""
        index = bisect_right(self.stamps, stamp)
        if index and self.stamps[index - 1] == stamp:
            return self.values[index - 1], self.values[index - 1], 0.0
        if not 0 < index < len(self):
            return None
        start, end = self.stamps[index - 1 : index + 1]
        return self.values[index - 1], self.values[index], (stamp - start) / (end - start)

    def last_before(self, stamp: float) -> T | None:
        """The newest value at or before a stamp."""
        index = bisect_right(self.stamps, stamp)
        return self.values[index - 1] if index else None

    def nearest(self, stamp: float, within: float = math.inf) -> T | None:
        """The value whose stamp is closest, if it is no more than `within` seconds away."""
        index = bisect_right(self.stamps, stamp)
        close = range(max(index - 1, 0), min(index + 1, len(self)))
        best = min(close, key=lambda other: abs(self.stamps[other] - stamp), default=None)
        if best is None or abs(self.stamps[best] - stamp) > within:
            return None
        return self.values[best]

    def between(self, start: float, end: float) -> list[T]:
        """The values after `start`, up to and including `end`."""
        return self.values[bisect_right(self.stamps, start) : bisect_right(self.stamps, end)]
