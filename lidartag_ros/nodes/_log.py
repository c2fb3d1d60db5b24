"""A node's log, which a fault that comes with every message cannot flood."""

import math
import re
import threading
import time
import traceback
from pathlib import Path
from typing import Any

from lidartag_ros.core.errors import LidartagError

_PERIOD = 5.0
_MAX_KEYS = 256


class Log:
    """Any thread may use it."""

    def __init__(self, logger: Any) -> None:
        self._logger, self._lock = logger, threading.Lock()
        self._warned: dict[str, float] = {}

    def info(self, text: str) -> None:
        self._logger.info(_one_line(text))

    def warn(self, text: str, key: str | None = None) -> None:
        """At most once in 5 s for each key; by default, texts that differ in numbers share one."""
        key = key or re.sub(r"[-.\d]+", "", text)
        now = time.monotonic()
        with self._lock:
            if now - self._warned.get(key, -math.inf) < _PERIOD:
                return
            self._warned = {old: then for old, then in self._warned.items() if now - then < _PERIOD}
            if len(self._warned) < _MAX_KEYS:
                self._warned[key] = now
                self._logger.warning(_one_line(text))


def explain(error: Exception) -> str:
    """The cause of bad input, or for a fault of ours, what and where."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, LidartagError | OSError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}"


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
