"""Tells a late message from a clock that has started again, and a backlog from a live stream."""

import math

_FAR = 0.5
_FAR_RUN, _NEAR_RUN = 2, 5
_SILENT_SECONDS, _SILENT_GAPS, _MEMORY_SECONDS = 0.2, 2.5, 0.5
_PROOF_SECONDS = 0.08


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


class Flow:
    """What ends a silence may be of any age, though its stamp is new to us: DDS hands a sender's
    backlog to whoever connects, and a sender may be stuck on a message that we never got."""

    def __init__(self) -> None:
        self._last, self._resumed, self._usual_gap = -math.inf, -math.inf, 0.0

    def is_live(self, arrived: float) -> bool:
        """Whether new stamps have gone on arriving. Call it for each of them."""
        gap, self._last = arrived - self._last, arrived
        silence = max(_SILENT_SECONDS, _SILENT_GAPS * self._usual_gap)
        # Forgetting goes by time and not by count, since a poor link delivers in bursts.
        remembered = self._usual_gap * math.exp(-max(gap, 0) / _MEMORY_SECONDS)
        self._usual_gap = max(min(gap, silence), remembered)
        if gap > silence:
            self._resumed = arrived
        return arrived - self._resumed >= _PROOF_SECONDS
