from lidartag_ros.core.arrays import Array

def find_plane(
    points: Array, tolerance: float, anchor: Array | None = None
) -> tuple[Array, Array, float, float]: ...

class Frame:
    def __init__(self, rotation: Array, position: Array, eye: Array) -> None: ...
    def flatten(self, points: Array, tolerance: float, reach: float) -> tuple[Array, Array]: ...

def fit_ranges(
    frame: Frame,
    points: Array,
    ring: Array,
    half_edge: float,
    surround: float,
    noise: float,
    has_rings: bool,
) -> tuple[Array, Array, float, float] | None: ...
