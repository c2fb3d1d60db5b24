"""Recorded scans, given out at the pace at which they were recorded."""

import time
from collections.abc import Callable, Iterable, Iterator

from lidartag_ros.core.scan import Scan

_USUAL_PERIOD = 0.1
_LONGEST_PAUSE = 5.0


def paced(
    scans: Iterable[Scan],
    rate: float,
    sleep: Callable[[float], object],
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[Scan]:
    """Ends early if `sleep` returns true. Stamps that stand still or jump get the usual period."""
    previous, due = None, clock()
    for scan in scans:
        if previous is not None:
            step = scan.stamp - previous
            due += (step if 0 < step < _LONGEST_PAUSE else _USUAL_PERIOD) / rate
        # After a stall, a burst would only be dropped further on.
        previous, due = scan.stamp, max(due, clock())
        if sleep(max(due - clock(), 0.0)):
            return
        yield scan
