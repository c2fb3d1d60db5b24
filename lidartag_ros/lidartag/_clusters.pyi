from lidartag_ros.core.arrays import Array

def link(points: Array, order: Array, runs: Array, linkage: float, threshold: float) -> Array: ...
def measure(points: Array, order: Array, runs: Array, cluster: Array) -> Array: ...
def count_payload_edges(
    points: Array,
    order: Array,
    start: Array,
    runs: Array,
    cluster: Array,
    wanted: Array,
    min_contrast: float,
    cell: float,
) -> tuple[Array, Array]: ...
def fill_in(order: Array, runs: Array, members: Array) -> Array: ...
