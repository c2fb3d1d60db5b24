from collections.abc import Sequence

from lidartag_ros.core.arrays import Array

class Voxels:
    def __init__(self, points: Array, edge: float) -> None: ...
    def textured(
        self, ring: Array, contrast: float, floor: float, support: int, has_rings: bool
    ) -> Array: ...
    def gather(
        self,
        centre: Array,
        radius: float,
        limit: int,
        normal: Sequence[float] = ...,
        depth: float = ...,
    ) -> Array: ...
