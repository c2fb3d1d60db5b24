from lidartag_ros.core.arrays import Array

def compare(
    design: Array,
    cells_a_unit: float,
    points: Array,
    sigmas: Array,
    shading: Array,
    grey: Array,
    tolerance: float,
    out: Array,
) -> None: ...
