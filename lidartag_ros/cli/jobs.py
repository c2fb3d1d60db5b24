"""Spreads a stream over processes, and keeps its order.

Every process opens the inputs itself and reads each n-th moment, so no cloud crosses a pipe.
"""

import itertools
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any, TypeVar

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.moments import Moment
from lidartag_ros.io.stream import InputStream

T = TypeVar("T")

MAX_JOBS = 256
_BATCH_SECONDS = 0.03  # Waking the parent for each quick step would take a core from a job.
_PIPE_BYTES = 1 << 20  # Room for a job to run ahead while another is held up.


def share(
    stream: InputStream,
    work: Callable[[Moment], T],
    jobs: int,
    pass_by: Callable[[Moment], None] | None = None,
) -> Iterator[T]:
    """`map(work, stream)`. Each process gives `pass_by` the moments that the others work on."""
    if not 1 <= jobs <= MAX_JOBS:
        raise LidartagError(f"--jobs must be between 1 and {MAX_JOBS}, not {jobs}")
    return map(work, stream) if jobs == 1 else _collect(stream, work, jobs, pass_by)


def _collect(
    stream: InputStream, work: Callable[[Moment], T], jobs: int, pass_by: Any
) -> Iterator[T]:
    import multiprocessing

    # The jobs fill the cores already, and OpenCV's threads do not survive a fork.
    # Loading it for this alone would hold up the jobs, which may never need it.
    if cv2 := sys.modules.get("cv2"):
        threads = cv2.getNumThreads()
        cv2.setNumThreads(1)
    context = multiprocessing.get_context("fork")
    pipes: list[Any] = []
    workers = []
    sys.stdout.flush()
    try:
        for index in range(jobs):
            ours, theirs = context.Pipe(duplex=False)
            _widen(ours)
            pipes.append(ours)
            task = stream, work, pass_by, index, jobs, theirs, pipes
            workers.append(context.Process(target=_serve, args=task, daemon=True))
            workers[-1].start()
            theirs.close()
        for calls, results, finished in map(next, itertools.cycle(map(_received, pipes))):
            for hook, argument in calls:
                getattr(stream, hook)(argument)
            yield from results
            if finished:
                return
    finally:
        if cv2:
            cv2.setNumThreads(threads)
        for worker in workers:
            worker.terminate()
        for worker, pipe in zip(workers, pipes, strict=False):
            worker.join()
            pipe.close()


def _widen(pipe: Any) -> None:
    import fcntl

    with suppress(AttributeError, OSError):  # Only Linux can, and only up to a quota.
        fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _received(pipe: Any) -> Iterator[Any]:
    try:
        while True:
            yield from pipe.recv()
    except EOFError:
        raise LidartagError("a job ended early; is the machine out of memory?") from None


def _serve(
    stream: InputStream, work: Any, pass_by: Any, index: int, jobs: int, pipe: Any, inherited: Any
) -> None:
    """Sends, for each of its own steps, what the stream had to say and what came of the step."""
    for other in inherited:  # Or a job would never learn that its parent is gone.
        other.close()
    os.environ["OPENCV_FOR_THREADS_NUM"] = "1"  # For an OpenCV that the job loads itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _leave)
    calls: list[tuple[str, Any]] = []
    for hook in "warn", "on_error", "on_progress":
        setattr(stream, hook, lambda argument, hook=hook: calls.append((hook, argument)))
    batch, due = [], 0.0
    with suppress(BrokenPipeError), closing(stream.steps()) as steps:
        for number, step in enumerate(steps):
            if number % jobs == index:
                moment = step()
                results = [work(moment)] if moment else []
                batch.append((calls.copy(), results, False))
                if time.monotonic() >= due:
                    pipe.send(batch)
                    batch, due = [], time.monotonic() + _BATCH_SECONDS
            elif pass_by and (moment := step()):
                pass_by(moment)
            calls.clear()
        pipe.send([*batch, (calls, [], True)])
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _leave(*_: object) -> None:
    """Unwinding removes a compressed bag's temporary copy."""
    sys.exit()
