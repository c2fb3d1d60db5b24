"""Reading one topic of a bag in step with another."""

import math
from collections.abc import Callable, Iterator

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.bag import Warn
from lidartag_ros.io.bag_message import Message

JUMP = 0.25
"""On one topic, a stamp that falls back by more seconds than this starts time anew."""
_AHEAD = 0.5


class Follower:
    """Hands one topic's messages to `take` as the scans and pictures come near them."""

    def __init__(
        self,
        source: Iterator[Message],
        take: Callable[[Message], object],
        warn: Warn,
        ahead: float = _AHEAD,
    ) -> None:
        self._source, self._take, self._warn, self._ahead = source, take, warn, ahead
        self._last = -math.inf
        self._next = self._read()

    def advance(self, time: float, stamp: float) -> None:
        """Catch up with a message that was recorded at `time` and has this stamp."""
        while self._next and self._is_due(*self._next, time, stamp):
            message, self._last = self._next
            try:
                self._take(message)
            except LidartagError as error:
                self._warn(message.skipped(error))
            self._next = self._read()

    def _is_due(self, message: Message, its_stamp: float, time: float, stamp: float) -> bool:
        if message.time < time:
            return True
        if its_stamp < self._last - JUMP:  # The next lap of a loop waits for the scans to follow.
            return abs(its_stamp - stamp) < abs(self._last - stamp)
        return self._last <= stamp + self._ahead

    def _read(self) -> tuple[Message, float] | None:
        for message in self._source:
            try:
                return message, message.header()[0]
            except LidartagError as error:
                self._warn(message.skipped(error))
        return None
