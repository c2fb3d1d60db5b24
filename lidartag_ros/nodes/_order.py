"""Tells a late message from a clock that has started again."""

import math

_FAR = 0.5
_FAR_RUN, _NEAR_RUN = 2, 5


class StampOrder:
    """A stamp that goes back is turned down, until the next ones show that time restarted."""

    def __init__(self) -> None:
        self.latest = -math.inf
        self.has_advanced = False
        """Whether the last accepted stamp shows a running clock, rather than a message resent."""
        self._previous, self._behind = -math.inf, 0

    def accepts(self, stamp: float) -> bool:
        previous, self._previous = self._previous, stamp
        if stamp < self.latest:
            self._behind = 1 if stamp < previous else self._behind + 1
            if self._behind < (_FAR_RUN if self.latest - stamp > _FAR else _NEAR_RUN):
                return False
        self.has_advanced = stamp > previous and stamp != self.latest
        self.latest, self._behind = stamp, 0
        return True
