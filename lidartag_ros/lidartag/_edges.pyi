from lidartag_ros.core.arrays import Array

def sort_by_azimuth(points: Array, ring: Array, axes: Array) -> tuple[Array, Array]: ...
def range_noise(points: Array, order: Array) -> float: ...
def cut_runs(
    points: Array,
    order: Array,
    start: Array,
    rising: Array,
    axes: Array,
    threshold: float,
    longest: float,
) -> tuple[Array, int]: ...
