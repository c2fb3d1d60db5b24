"""Tells a late message from a clock that has started again."""

import math

_FAR = 0.5
_FAR_RUN, _NEAR_RUN = 2, 5


class StampOrder:
    """A stamp that goes back is turned down, until the next ones show that time restarted."""

    def __init__(self) -> None:
        self.latest = -math.inf
        self._behind = 0

    def accepts(self, stamp: float) -> bool:
        if stamp < self.latest:
            self._behind += 1
            if self._behind < (_FAR_RUN if self.latest - stamp > _FAR else _NEAR_RUN):
                return False
        self.latest, self._behind = stamp, 0
        return True
