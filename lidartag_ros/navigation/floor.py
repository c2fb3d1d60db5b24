"""The floor constraint: a vehicle stands upright at the map's z = 0, give or take."""

import math
from dataclasses import replace

import numpy as np

from lidartag_ros.camera.pose import PoseFit
from lidartag_ros.camera.rig import RigPose
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose

SLACK: Array = np.diag([0.003, 0.003, 0.005, *np.radians([1.0, 1.0, 0.2])]) ** 2
"""How far cameras are from where mounts and floor put them (6, 6): vibration, mount errors, stamps
that are a little off. It is the same in the base's axes and the map's."""

HEIGHT_SIGMA = 0.2
"""Many robots have their base frame at the height of an axle, and nothing says how high that is."""

_STANDING = np.diag([0, 0, HEIGHT_SIGMA**-2, 1 / SLACK[3, 3], 1 / SLACK[4, 4], 0])
_SAME_POSE = math.radians(0.5)


def floor_poses(rig: RigPose) -> list[PoseFit]:
    """The rig's poses refined under the floor constraint, best first; one where they merge.

    A cost includes how far the base would have to lean, which often rules one of them out.
    """
    if rig.bearings is None:
        return []
    best = rig.hypotheses[0]
    residuals, _ = rig.bearings.residuals(best.pose)
    noise = max(1.0, residuals @ residuals / best.cost) if best.cost > 0 else 1.0
    starts = [Pose.from_planar(*fit.pose.planar) for fit in rig.hypotheses]
    refined = filter(None, (rig.bearings.refine(start, noise * _STANDING) for start in starts))
    fits = [replace(f, cost=f.cost / noise, covariance=f.covariance * noise) for f in refined]
    fits.sort(key=lambda fit: fit.cost)
    if fits[1:] and fits[0].pose.error_to(fits[1].pose)[1] < _SAME_POSE:
        return fits[:1]
    return fits
