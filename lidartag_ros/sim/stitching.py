"""A map cloud put together from many scans, as a SLAM system leaves it."""

import math

import numpy as np

from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.sim import props
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenes import Shot

_RAYS_PER_SECOND = 200_000
_STOPS = [(x, y) for x in (-2, 1, 5.5, 8) for y in (-2.0, 0.0, 2.0)]
_REGISTRATION_ERROR = 0.002


def stitched_scene(seed: int, points: int = 1_000_000) -> Shot:
    """Two rooms with six 0.4 m tag36h11 sheets, three of them hidden from the origin."""
    rng = np.random.default_rng([seed, 6])
    world = props.room((-4, 10), (-4, 4))
    world += props.wall((3, -4), (3, 3)) + props.wall((3.15, -4), (3.15, 3))
    places = [
        ((-4, 1, 1.3), 0),
        ((0, -4, 1.6), math.pi / 2),
        ((3, -1, 1.4), math.pi),
        ((3.15, 1, 1.4), 0),
        ((10, -1, 1.5), math.pi),
        ((7, -4, 1.3), math.pi / 2),
    ]
    for tag_id, (position, yaw) in enumerate(places):
        world += props.sheet("tag36h11", tag_id, 0.4, props.facing(position, yaw))
    parts, duration = [], points / len(_STOPS) / _RAYS_PER_SECOND / 0.98
    for x, y in _STOPS:
        pose = Pose.from_rpy((x, y, 1), 0, 0, rng.uniform(0, math.tau))
        scan = LIDARS["mid360"].scan(world, pose, seed=int(rng.integers(2**31)), duration=duration)
        placed = pose.apply(scan.points) + rng.normal(0, _REGISTRATION_ERROR, 3)
        parts.append(np.column_stack([placed, np.asarray(scan.intensity)]).astype(np.float32))
    cloud = np.concatenate(parts)
    return Shot(Scan(cloud[:, :3], cloud[:, 3], frame_id="map"), world.tags, world, Pose())
