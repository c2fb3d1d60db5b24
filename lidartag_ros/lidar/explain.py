"""Says in words why nothing was read."""

import math
from dataclasses import replace

import numpy as np

from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.families import family
from lidartag_ros.core.tags import MAX_SIZE, MIN_SIZE, TagSpec
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.mismatch import mismatch
from lidartag_ros.lidar.planes import Plane
from lidartag_ros.lidar.reading import Reader

_SCALES = 1.12 ** np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6, -7, 7, -8, 8])
_BEYOND_ANY_LIDAR = 1000.0
COMMON_FAMILIES = "tag16h5", "tag16h6", "tag25h9", "tag36h11", "aruco_4x4_50", "aruco_5x5_100"


def misconfigured(patch: Cloud, plane: Plane, reader: Reader, reach: float) -> list[Rejection]:
    """Read a patch again at other sizes, then as other families, and name what is there."""
    spec = reader.spec
    flat, patch = plane.flatten(patch)
    trials = [
        (spec.family, spec.size * scale) for scale in _SCALES[:: 1 if spec.family.is_square else 3]
    ]
    trials += [(family(name), spec.size) for name in COMMON_FAMILIES if name != spec.family.name]
    for kind, size in trials:
        if not (len(patch) and MIN_SIZE <= size <= MAX_SIZE):
            continue
        trial = replace(reader, spec=TagSpec(kind, size), free_size=True)
        for start in trial.propose(flat, patch, plane, reach)[:2]:
            found = trial.read(patch, start)
            if isinstance(found, Detection):
                as_configured = kind == spec.family and abs(found.size / spec.size - 1) < 0.03
                return [] if as_configured else [mismatch(found, spec)]
    return []


def reach_hint(cloud: Cloud, spec: TagSpec) -> Rejection:
    """What the sensor's resolution allows at best."""
    reason = f"no {spec} among {len(cloud):,} points"
    if (middle := math.hypot(*cloud.points[len(cloud) // 2, :3])) > _BEYOND_ANY_LIDAR:
        return Rejection("search", f"{reason}; one is {middle:.0f} m away, so are they in metres?")
    if not spec.family.is_square:
        return Rejection("search", f"{reason}; rays must resolve each of their printed rings")
    needed = spec.family.bits + 4
    if cloud.rings is None or not cloud.rings.spacing:
        reason += f"; one needs about {2 * needed**2} returns, so accumulate frames or come closer"
    else:
        spacing = cloud.rings.spacing
        reason += (
            f"; the rings are {math.degrees(spacing):.2g}° apart, so beyond "
            f"{spec.cell / spacing:.1f} m too few rings cross one ({needed} are needed)"
        )
    if spec.board:
        reason += "; a board must stand clear of what is behind it, else give it as a tag"
    return Rejection("search", reason)
