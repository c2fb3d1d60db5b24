"""What a pattern's fit found on a plane, and whether that is enough to call it a tag."""

import math
from typing import NamedTuple

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import Family

# The log-likelihood of a tag over plain noise. Fitting noise at its best gives up to about 35.
_MIN_EVIDENCE = 60.0

Placement = tuple[float, float, float]
"""x, y and an angle within a plane."""


class Reading(NamedTuple):
    family: Family
    id: int
    scale: float
    """The printed size over the configured one."""
    score: float
    placement: Placement
    covariance: Array
    """Of the placement (3, 3)."""


def weakness(tag_id: int, score: float, spare_points: int, min_score: float) -> str | None:
    if not score >= min_score:
        return f"it resembles id {tag_id} too little ({score:.2f}; {min_score:g} is needed)"
    if not -spare_points / 2 * math.log(1.001 - score**2) > _MIN_EVIDENCE:
        return "its points are too few to tell so faint a pattern from noise"
    return None
