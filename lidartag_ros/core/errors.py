"""The error that a user can act on."""

import importlib
from typing import Any


class LidartagError(Exception):
    """Bad input or usage. The message is one line that names the cause."""


def require(module: str, purpose: str, package: str | None = None) -> Any:
    """Import a library that rosdep does not bring, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise LidartagError(f"{purpose} needs {package}: run `pip install {package}`") from error
