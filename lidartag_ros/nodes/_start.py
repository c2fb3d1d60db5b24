"""The entry point of every node's executable. It runs before NumPy starts any thread."""

import importlib
import os
import signal
import sys
from pathlib import Path

STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}
if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
    STOP_SIGNALS.add(signal.SIGHUP)


def main(module: str | None = None) -> int:
    """Run the node that the executable is named after."""
    # Every thread inherits the mask, and the node polls. A handler would not do: while the
    # AprilTag library searches, it lets Ctrl-C kill the process, with the robot still moving.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    # A script's background job ignores Ctrl-C. Restoring that, the library would lose one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle ones spin; our matrices are small.
    node = importlib.import_module(module or f"{__package__}.{Path(sys.argv[0]).stem}")
    return int(node.main())
