from lidartag_ros.core.arrays import Array

def find_squares(
    flat: Array, level: Array, cell: float, across: int, reach: float
) -> list[tuple[float, float, float, float]]: ...
