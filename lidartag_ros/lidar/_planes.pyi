from collections.abc import Sequence

from lidartag_ros.core.arrays import Array

def find_plane(
    points: Array, tolerance: float, anchor: Array | None = None
) -> tuple[Array, Array, float, float]: ...
def moved(
    rotation: Array, position: Array, shift: Sequence[float], turn: Sequence[float]
) -> tuple[Array, Array]: ...

class Frame:
    def __init__(self, rotation: Array, position: Array, eye: Array) -> None: ...
    def split(self, points: Array, tolerance: float) -> tuple[Array, float]: ...
    def flatten(
        self, points: Array, among: Array | None, tolerance: float, reach: float, limit: int
    ) -> tuple[Array, Array]: ...

def fit_ranges(
    frame: Frame,
    points: Array,
    ring: Array,
    half_edge: float,
    surround: float,
    noise: float,
    has_rings: bool,
) -> tuple[Array, Array, float, float] | None: ...
