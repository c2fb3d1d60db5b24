"""What a detector gives: tags, and the reasons for what it turned down."""

import time
from collections import Counter
from dataclasses import dataclass, field

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import tag_corners


@dataclass(frozen=True, eq=False)
class Detection:
    """One tag. `pose` is `sensor_from_tag`, with its covariance (6, 6); `score` is 0 to 1."""

    family: str
    id: int
    size: float
    method: str
    score: float
    pose: Pose
    covariance: Array
    pixels: Array | None = None
    """Cameras: the corners (4, 2) in the image."""
    indices: Array | None = None
    """LiDARs: which points of the scan lie on the tag."""

    @property
    def name(self) -> str:
        return f"{self.family}:{self.id}"

    @property
    def corners(self) -> Array:
        """Top-left, top-right, bottom-right and bottom-left (4, 3) in the sensor's frame."""
        return self.pose.apply(tag_corners(self.size))


@dataclass(frozen=True, eq=False)
class Rejection:
    """A likely candidate that was turned down, or without a position, a fault of the input."""

    stage: str
    reason: str
    position: Array | None = None

    @property
    def is_mismatch(self) -> bool:
        """Whether a tag was read there that is not as configured. Others may be clutter."""
        return self.stage in ("size", "id", "method")


@dataclass(eq=False)
class Result:
    """All that came of one scan or image."""

    detections: list[Detection] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    points: int | None = None
    """Valid returns; None for an image."""
    counts: Counter[str] = field(default_factory=Counter)
    """Features, candidates and each stage's rejections, unlikely ones included."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Time spent in each stage."""
    _clock: float = field(default_factory=time.perf_counter, repr=False)

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to a stage."""
        now = time.perf_counter()
        self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._clock
        self._clock = now
