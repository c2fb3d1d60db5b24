from lidartag_ros.core.arrays import Array

def pack(
    xyz: Array, intensity: Array, ring: Array | None
) -> tuple[Array, Array, Array, int, float, float]: ...
