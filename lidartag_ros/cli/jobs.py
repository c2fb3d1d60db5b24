"""Spreads a stream over processes, and keeps its order.

Every process opens the inputs itself and reads each n-th moment, so no cloud crosses a pipe.
"""

import itertools
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any, TypeVar

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.moments import Moment
from lidartag_ros.io.stream import InputStream

T = TypeVar("T")

MAX_JOBS = 256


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

    import cv2

    # The jobs fill the cores already, and OpenCV's threads do not survive a fork.
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    context = multiprocessing.get_context("fork")
    pipes: list[Any] = []
    workers = []
    sys.stdout.flush()
    try:
        for index in range(jobs):
            ours, theirs = context.Pipe(duplex=False)
            pipes.append(ours)
            task = stream, work, pass_by, index, jobs, theirs, pipes
            workers.append(context.Process(target=_serve, args=task, daemon=True))
            workers[-1].start()
            theirs.close()
        for pipe in itertools.cycle(pipes):
            try:
                calls, results, finished = pipe.recv()
            except EOFError:
                raise LidartagError("a job ended early; is the machine out of memory?") from None
            for hook, argument in calls:
                getattr(stream, hook)(argument)
            yield from results
            if finished:
                return
    finally:
        cv2.setNumThreads(threads)
        for worker in workers:
            worker.terminate()
        for worker, pipe in zip(workers, pipes, strict=False):
            worker.join()
            pipe.close()


def _serve(
    stream: InputStream, work: Any, pass_by: Any, index: int, jobs: int, pipe: Any, inherited: Any
) -> None:
    """Sends, for each of its own steps, what the stream had to say and what came of the step."""
    for other in inherited:  # Or a job would never learn that its parent is gone.
        other.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _leave)
    calls: list[tuple[str, Any]] = []
    for hook in "warn", "on_error", "on_progress":
        setattr(stream, hook, lambda argument, hook=hook: calls.append((hook, argument)))
    with suppress(BrokenPipeError), closing(stream.steps()) as steps:
        for number, step in enumerate(steps):
            if number % jobs == index:
                moment = step()
                results = [work(moment)] if moment else []
                pipe.send((calls, results, False))
            elif pass_by and (moment := step()):
                pass_by(moment)
            calls.clear()
        pipe.send((calls, [], True))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _leave(*_: object) -> None:
    """Unwinding removes a compressed bag's temporary copy."""
    sys.exit()
