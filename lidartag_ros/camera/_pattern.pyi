from lidartag_ros.core.arrays import Array

def compare(
    pattern: Array,
    points: Array,
    spreads: Array,
    blur: float,
    shading: Array,
    grey: Array,
    tolerance: float,
    out: Array,
) -> None: ...
