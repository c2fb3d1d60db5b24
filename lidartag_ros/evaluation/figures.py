"""The few numbers that stand for many errors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

Figures = dict[str, Any]
"""Plain data, ready for JSON; in metres, radians and seconds."""


def spread(values: Iterable[float]) -> Figures | None:
    """None if there are no values."""
    array = np.fromiter(values, float)
    if not array.size:
        return None
    return {
        "mean": float(array.mean()),
        "median": float(np.median(array)),
        "rmse": float(np.sqrt(np.mean(array**2))),
        "p95": float(np.percentile(array, 95)),
        "max": float(array.max()),
    }
