"""A map that is rebuilt in another thread while the robot goes on looking."""

import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.mapping.building import MapResult
from lidartag_ros.mapping.mapper import Mapper
from lidartag_ros.mapping.sighting import MarkerKey

_PERIOD = 5.0
_IDLE_RATIO = 4.0  # Rest this many times as long as the last build took.
_MOST_KEYFRAMES, _OVERLAP = 1200, 50


class LiveMap:
    """Call `poll` often. With `threaded` off a build happens inside it, for repeatable runs."""

    def __init__(self, mapper: Mapper, *, threaded: bool = True) -> None:
        self.mapper = mapper
        self.result = MapResult.saved(mapper.saved) if mapper.saved else None
        self.problem = ""
        """Why the last build gave no map."""
        self._threaded = threaded
        self._job: Future[MapResult] | None = None
        self._wanted = self._job_is_wanted = False
        self._known: set[MarkerKey] = set()
        self._newest: object = None
        self._count, self._started, self._due = 0, -math.inf, -math.inf

    @property
    def is_busy(self) -> bool:
        """Whether a refresh that was asked for has yet to end."""
        return self._wanted or self._job_is_wanted

    def refresh(self) -> None:
        self._wanted = True

    def poll(self) -> MapResult | None:
        """Start a build if one is due, and return its result once."""
        if self._job is None:
            self._start()
        if self._job is None or not self._job.done():
            return None
        job, self._job, self._job_is_wanted = self._job, None, False
        now = time.monotonic()
        self._due = now + max(_PERIOD, _IDLE_RATIO * (now - self._started))
        try:
            self.result, self.problem = job.result(), ""
        except LidartagError as error:
            self.problem = str(error)
            return None
        if self._count > _MOST_KEYFRAMES:  # The map's edges stand for them from now on.
            self.mapper.saved = self.result.tag_map
            self.mapper.recorder.forget(self._count - _OVERLAP)
        return self.result

    def _start(self) -> None:
        keyframes, seen = self.mapper.recorder.keyframes, self.mapper.recorder.seen
        wanted, self._wanted = self._wanted, False
        if not keyframes or keyframes[-1] is self._newest:
            return
        timely = self._threaded and (time.monotonic() > self._due or not seen <= self._known)
        if not (wanted or timely or len(keyframes) > _MOST_KEYFRAMES):
            return
        self._newest, self._count, self._known = keyframes[-1], len(keyframes), set(seen)
        self._job, self._job_is_wanted, self._started = Future(), wanted, time.monotonic()
        work = self.mapper.snapshot(), self._job
        if self._threaded:
            # A build must hand the interpreter back quickly, or each array operation on a frame
            # waits 5 ms for it.
            sys.setswitchinterval(min(sys.getswitchinterval(), 0.0002))
            threading.Thread(target=_run, args=work, daemon=True).start()
        else:
            _run(*work)


def _run(build: Callable[[], MapResult], job: "Future[MapResult]") -> None:
    try:
        job.set_result(build())
    except Exception as error:
        job.set_exception(error)
