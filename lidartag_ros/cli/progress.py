"""A progress bar on standard error, where that is a terminal."""

import atexit
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

_WIDTH = 30
_PERIOD = 0.1


class _Bar:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due = self._start + 3 * _PERIOD  # A quick run shows no bar.
        self._fraction = 0.0
        self._visible = False

    def show(self, fraction: float) -> None:
        """`fraction` stays at 0 while the length of the input is unknown."""
        now = time.monotonic()
        if fraction < self._fraction:
            self._start = now
        self._fraction = fraction
        if fraction >= 1:
            self.clear()
        if now < self._due or fraction >= 1:
            return
        self._due = now + _PERIOD
        if sys.stderr.isatty():
            spent, filled = now - self._start, round(fraction * _WIDTH)
            left = f", {spent / fraction - spent:.0f} s left" if fraction else ""
            bar = "#" * filled + "-" * (_WIDTH - filled)
            self._write(f"[{bar}] {fraction:4.0%}  {spent:.0f} s{left}")
            self._visible = True

    def clear(self) -> None:
        """Call this before printing; the bar comes back by itself."""
        if self._visible:
            self._visible = False
            self._write("")

    def _write(self, text: str) -> None:
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)


bar = _Bar()
atexit.register(bar.clear)


def progress(items: Iterable[T], total: int = 0) -> Iterator[T]:
    """Show the bar while these are worked through. An input stream does so by itself."""
    total = len(items) if isinstance(items, Sized) else total
    try:
        for done, item in enumerate(items, 1):
            yield item
            if total:
                bar.show(min(done / total, 1.0))
    finally:
        bar.clear()
