"""What a solved graph shows to be amiss, in words."""

import math
from collections.abc import Mapping

import numpy as np

from lidartag_ros.mapping.optimise import Solution
from lidartag_ros.mapping.sighting import MarkerKey, marker_name, marker_names

_ODOMETRY_DISAGREES = 0.15
_WELL_SEEN = 20  # Sightings.


def findings(
    solution: Solution, nodes: Mapping[MarkerKey, int], sizes: Mapping[int, float]
) -> list[str]:
    """`nodes` gives each marker's present node, and `sizes` each node's size."""
    problem, poses = solution.problem, solution.state.poses
    warnings = []
    for node, key in enumerate(problem.keys):
        if node != nodes[key]:
            metres, angle = poses.one(node).error_to(poses.one(nodes[key]))
            warnings.append(
                f"{marker_name(key)} was moved by {metres:.2f} m and {math.degrees(angle):.0f}°, "
                "or is printed twice; the map has the place where it was last seen"
            )
        elif problem.resized[node]:
            given = problem.size[problem.tag == node][-1]
            warnings.append(
                f"{marker_name(key)} measures {sizes[node]:.3f} m against the markers seen with "
                f"it, not {given:g} m; the map has the measured size"
            )
    counts = np.bincount(problem.tag, 1 + problem.stored)
    if np.median(counts) >= _WELL_SEEN and (once := np.flatnonzero(counts == 1).tolist()):
        names = marker_names(problem.keys[node] for node in once)
        warnings.append(f"seen only once, so perhaps misread or misplaced: {names}")
    for sensor in np.flatnonzero(problem.recalibrated):
        warnings.append(
            f"the calibration of {problem.sensors[sensor] or 'the camera'} does not fit its "
            "pictures well; its focal length and radial distortion were refined with the map"
        )
    scale = 1 + solution.state.scalars[0]
    if abs(scale - 1) > _ODOMETRY_DISAGREES:
        watched = problem.tag[np.isin(problem.frame, problem.wheeled)]
        size = np.median([sizes[node] for node in set(watched.tolist())])
        warnings.append(
            f"by odometry, the size of {marker_names({problem.keys[node] for node in watched})} is "
            f"{size * scale:.3f} m, not {size:g} m; measure the black square, and check the wheels"
        )
    return warnings
