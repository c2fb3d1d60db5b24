"""Seeded single scans with their truth: the scenes that the LiDAR benchmarks run on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.core.families import family as find_family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.sim import props
from lidartag_ros.sim.insert import stand_in
from lidartag_ros.sim.lidar import LIDARS, Lidar
from lidartag_ros.sim.world import World

DIAMOND = math.pi / 4
_HEIGHT = 1.3
_VLP32C, _MID40 = LIDARS["vlp32c"], LIDARS["mid40"]


@dataclass(frozen=True, eq=False)
class Shot:
    """A scan, and the true tags with `lidar_from_tag` as their poses."""

    scan: Scan
    tags: tuple[MappedTag, ...]
    world: World
    map_from_lidar: Pose


def shoot(
    world: World, lidar: Lidar, map_from_lidar: Pose, *, seed: int = 0, duration: float = 0.1
) -> Shot:
    """Scan any world from a standstill."""
    scan = lidar.scan(world, map_from_lidar, seed=seed, duration=duration)
    tags = tuple(replace(tag, pose=map_from_lidar.inverse() @ tag.pose) for tag in world.tags)
    return Shot(scan, tags, world, map_from_lidar)


def hall(rng: np.random.Generator, targets: list[Pose]) -> World:
    """A hall round the origin with 25 boxes and poles, none of which hides a target."""
    reach = max(16.0, *(math.hypot(*target.position[:2]) + 3 for target in targets))
    x, y = (-reach, reach + 4), (-reach - 1, reach)
    sight_lines = [np.linspace((0, 0), target.position[:2], 40) for target in targets]
    return props.room(x, y, 6) + props.clutter(rng, 25, x, y, np.concatenate(sight_lines))


def demo_world(seed: int) -> World:
    """A hall with three tag16h5 boards of 1.2 m, a tag36h11 poster of 0.8 m and a person."""
    boards = {
        1: props.facing((5, 1, 1.2), math.pi + 0.4, spin=DIAMOND),
        2: props.facing((7, -4, 1.2), math.pi - 0.9, spin=DIAMOND),
        3: props.facing((-6, 5, 1.2), -0.3),
    }
    poster = props.facing((1.5, 7, 1.2), -math.pi / 2)
    world = hall(np.random.default_rng(seed), [*boards.values(), poster])
    for tag_id, pose in boards.items():
        world += props.board("tag16h5", tag_id, 1.2, pose)
    world += props.wall((-1, 7), (4, 7)) + props.sheet("tag36h11", 7, 0.8, poster)
    world += props.person((7.4, -4.6), math.pi - 0.9)
    return world


def demo_scene(seed: int) -> Shot:
    return shoot(demo_world(seed), _VLP32C, Pose.from_rpy((0, 0, _HEIGHT), 0, 0, 0), seed=seed)


def board_scene(
    seed: int,
    distance: float = 6.0,
    turn: float = 0.0,
    *,
    lidar: Lidar = _VLP32C,
    family: str = "tag16h6",
    edge: float = 1.22,
    ink: props.Ink = props.INK,
    behind: str | None = None,
    hand: bool = False,
    upside_down: bool = False,
    elevation: float | None = None,
    spin: float = DIAMOND,
    duration: float = 0.1,
) -> Shot:
    """One board on a tripod in a hall, at any bearing; the seed also picks its id.

    `behind` puts a "pole" 5 cm or a "person" 20 cm behind it. `elevation` is the angle of its
    centre above the horizon; without it the centre is within 0.15 m of the sensor's height.
    """
    rng = np.random.default_rng([seed, round(1000 * distance), round(1000 * abs(turn))])
    bearing = rng.uniform(-math.pi, math.pi)
    rise = rng.uniform(-0.15, 0.1) if elevation is None else distance * math.tan(elevation)
    height = _HEIGHT - min(0.0, rise + 0.15)
    centre = distance * math.cos(bearing), distance * math.sin(bearing), height + rise
    yaw = bearing + math.pi + turn * rng.choice((-1, 1))
    tilt, twist = rng.uniform(-0.05, 0.05, 2)
    pose = props.facing(centre, yaw, tilt=0 if behind else tilt, spin=spin + twist)
    tag_id = int(rng.integers(find_family(family).count))
    world = hall(rng, [pose]) + props.board(family, tag_id, edge, pose, ink=ink)
    if behind:
        depth = {"pole": 0.05 + 0.03, "person": 0.2 + 0.12}[behind]
        x, y, _ = props.facing(centre, yaw).apply((rng.uniform(-0.5, 0.5) * edge, 0, -depth))
        world += props.pole((x, y), height=3) if behind == "pole" else props.person((x, y), yaw)
    if hand:
        world += props.hand(pose, edge)
    heading = bearing if lidar.pattern == _MID40.pattern else 0.0
    sensor = Pose.from_rpy((0, 0, height), math.pi * upside_down, 0, heading)
    return shoot(world, lidar, sensor, seed=int(rng.integers(2**31)), duration=duration)


def board_scenes(repeats: int = 10) -> Iterator[Shot]:
    """The Board scene: 2, 4 … 14 m, face-on and turned 45°; 140 scans."""
    for distance in range(2, 15, 2):
        for turn in 0, math.pi / 4:
            for seed in range(repeats):
                yield board_scene(seed, distance, turn)


def sheet_scene(
    seed: int,
    distance: float = 2.0,
    turn: float = 0.0,
    *,
    lidar: Lidar = _MID40,
    family: str = "tag36h11",
    size: float = 0.172,
    duration: float = 2.0,
    ink: props.Ink = props.INK,
) -> Shot:
    """One sheet on a wall, seen from `turn` off its normal and up to 6° off the sensor's axis."""
    rng = np.random.default_rng([seed, round(1000 * distance), round(1000 * abs(turn))])
    tag_id = int(rng.integers(min(find_family(family).count, 30)))
    pose = props.facing((0, 0, _HEIGHT), math.pi, spin=rng.uniform(-0.05, 0.05))
    world = props.room((-distance - 3, 0), (-distance - 2, distance + 2))
    world += props.sheet(family, tag_id, size, pose, ink=ink)
    place = -distance * math.cos(turn), -distance * math.sin(turn), _HEIGHT
    pitch, yaw = rng.uniform(-0.075, 0.075, 2)
    sensor = Pose.from_rpy(place, 0, pitch, turn + yaw)
    return shoot(world, lidar, sensor, seed=int(rng.integers(2**31)), duration=duration)


def sheet_scenes() -> Iterator[Shot]:
    """The Sheet scene: 2, 3 and 4 m, face-on and turned; 12 clouds."""
    for distance in 2, 3, 4:
        for seed, turn in enumerate((0, 0, 15, -30)):
            yield sheet_scene(seed, distance, math.radians(turn))


def decoy_scene(seed: int, *, lidar: Lidar = _VLP32C, edge: float = 1.22) -> Shot:
    """A hall with a blank, a striped and a chequered board of about `edge`, and no tag."""
    rng = np.random.default_rng([seed, 4])
    world, poses = World(), []
    for index, kind in enumerate(props.DECOYS):
        bearing, distance = index * math.tau / 3 + rng.uniform(-0.3, 0.3), rng.uniform(2.5, 14)
        centre = distance * math.cos(bearing), distance * math.sin(bearing), rng.uniform(1.1, 1.4)
        yaw = bearing + math.pi + rng.uniform(-0.8, 0.8)
        poses.append(props.facing(centre, yaw, spin=rng.uniform(0, math.tau)))
        size, cells = edge * rng.uniform(0.9, 1.1), int(rng.integers(3, 11))
        world += props.decoy(kind, size, poses[-1], cells)
    sensor = Pose.from_rpy((0, 0, _HEIGHT), 0, 0, 0)
    return shoot(world + hall(rng, poses), lidar, sensor, seed=seed)


def board_in_recording(
    scan: Scan, seed: int, *, family: str = "tag16h6", edge: float = 1.22, seen: float = 0.9
) -> tuple[Shot, int] | None:
    """Stand a board in free space in a recorded scan, and count the rays that hit it.

    Rays must reach the share `seen` of its black square's cells. None if no such place is found.
    """
    rng, kind = np.random.default_rng([seed, 5]), find_family(family)
    points = scan.points[scan.valid()].astype(float)
    ranges = np.linalg.norm(points, axis=1)
    directions, far = points.T / ranges, np.flatnonzero(ranges > 2.5)
    for ray in rng.choice(far, 300) if len(far) else ():
        x, y, z = directions[:, ray] * rng.uniform(2, min(ranges[ray] - 0.4, 12))
        yaw = math.atan2(y, x) + math.pi + rng.uniform(-0.6, 0.6)
        tilt = -math.atan2(z, math.hypot(x, y))
        pose = props.facing((x, y, z), yaw, tilt=tilt, spin=DIAMOND + rng.uniform(-0.2, 0.2))
        world = props.board(family, int(rng.integers(kind.count)), edge, pose, tripod=False)
        reach = world.cast(np.zeros((3, 1)), directions).ranges
        on = np.isfinite(reach)
        spots = pose.inverse().apply((directions[:, on] * reach[on]).T)[:, :2]
        half = world.tags[0].size / 2
        cells = np.histogramdd(spots, kind.bits + 2, [(-half, half)] * 2)[0]
        if (ranges[on] > reach[on] + 0.2).all() and (cells > 0).mean() >= seen:
            changed, hits = stand_in(scan, world, seed=seed)
            return Shot(changed, world.tags, world, Pose()), hits
    return None
