"""How a process of ours gets its memory."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_REUSED = 32 << 20
_KEPT = 128 << 20


def keep_freed_memory() -> None:
    """Have glibc reuse one scan's arrays for the next.

    Left alone it hands them back to the kernel, and each scan then pays for hundreds of page
    faults, which can take longer than the search. This holds for the whole process, so commands
    and nodes call it, and the library does not.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, _KEPT)
        mallopt(_M_ARENA_MAX, 1)  # A trim leaves the top of a thread's own arena untouched.


def release_freed_memory() -> None:
    """Hand back what is kept, after work that is large and rare."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
