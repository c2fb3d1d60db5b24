"""Scenarios for the LiDAR detectors and for calibration."""

import math
from dataclasses import replace

import numpy as np

from lidartag_ros.core.pose import Pose
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenario import Mount, Scenario, register
from lidartag_ros.sim.scenes import DIAMOND, board_scene, demo_world, hall, sheet_scene
from lidartag_ros.sim.vehicles import Carried, DifferentialDrive, arc
from lidartag_ros.sim.world import World

_ROOF = Pose.from_rpy((0, 0, 1.3), 0, 0, 0)
HOLD = 0.4
"""How long the calibration board stays in each place."""


@register("demo")
def demo(seed: int) -> Scenario:
    """A VLP-32C on a robot in a hall; tags: --board tag16h5:1.2 --tag tag36h11:0.8."""
    mount = Mount("lidar", LIDARS["vlp32c"], _ROOF)
    return Scenario(demo_world(seed), [mount], DifferentialDrive(), duration=2)


@register("board")
def board(seed: int) -> Scenario:
    """A VLP-32C and one board 2 to 14 m away, by seed; tags: --board tag16h6:1.22."""
    shot = board_scene(seed, 2 + 2 * ((seed + 2) % 7), math.pi / 4 * (seed % 2), duration=0.001)
    mount = Mount("lidar", LIDARS["vlp32c"], shot.map_from_lidar)
    return Scenario(shot.world, [mount], duration=1)


@register("sheet")
def sheet(seed: int) -> Scenario:
    """A Mid-40 and a sheet 2 to 4 m away, by seed; tags: --tag tag36h11:0.172 --accumulate 2."""
    shot = sheet_scene(seed, 2 + seed % 3, duration=0.001)
    start = Pose.from_planar(*shot.map_from_lidar.planar)
    mount = Mount("lidar", LIDARS["mid40"], start.inverse() @ shot.map_from_lidar)
    return Scenario(shot.world, [mount], start=start, duration=3)


@register("moving")
def moving(seed: int) -> Scenario:
    """A VLP-32C that circles at 3 m/s and 1 rad/s among three boards; --board tag16h6:1.22."""
    return driving_past(seed, 3.0, 1.0)


def driving_past(seed: int, speed: float, yaw_rate: float, duration: float = 3.0) -> Scenario:
    """A VLP-32C on a steady arc, with three boards 8 m from the arc's middle."""
    rng = np.random.default_rng([seed, 10])
    route = np.array([arc(speed, yaw_rate, t).position for t in np.linspace(0, duration, 20)])
    start = Pose(position=-route.mean(axis=0))
    route = start.apply(route)[:, :2]
    world, clear = props.room((-16, 18), (-17, 16), 6), [route]
    for tag_id in range(3):
        bearing = 0.5 + tag_id * math.tau / 3 + rng.uniform(-0.15, 0.15)
        x, y = 8 * math.cos(bearing), 8 * math.sin(bearing)
        pose = props.facing((x, y, 1.2), bearing + math.pi + rng.uniform(-0.2, 0.2), spin=DIAMOND)
        world += props.board("tag16h6", tag_id + 1, 1.22, pose)
        clear.append(np.linspace(route, (x, y), 10).reshape(-1, 2))
    world += props.clutter(rng, 25, (-16, 18), (-17, 16), np.concatenate(clear))
    mount = Mount("lidar", LIDARS["vlp32c"], Pose.from_rpy((0.2, 0, 1.3), 0, 0, 0))
    vehicle = Carried(lambda time: arc(speed, yaw_rate, time))
    return Scenario(world, [mount], vehicle, start, duration=duration)


@register("calibration")
def calibration(seed: int) -> Scenario:
    """A VLP-32C and a 720p camera see a board in twelve places; --board tag16h5:1.22."""
    rng = np.random.default_rng([seed, 11])
    poses = []
    for index, distance in enumerate(rng.permutation(np.linspace(4, 9, 12))):
        bearing = (index % 4 - 1.5) * 0.24 + rng.uniform(-0.04, 0.04)
        centre = distance * math.cos(bearing), distance * math.sin(bearing), rng.uniform(0.95, 1.5)
        yaw, tilt = bearing + math.pi + rng.uniform(-0.6, 0.6), rng.uniform(-0.3, 0.3)
        poses.append(props.facing(centre, yaw, tilt=tilt, spin=DIAMOND + rng.uniform(-0.3, 0.3)))
    scenery = hall(rng, poses)
    worlds = [scenery + props.board("tag16h5", 3, 1.22, pose) for pose in poses]

    def world_at(time: float) -> World:
        return worlds[min(int(time / HOLD + 1e-6), len(worlds) - 1)]

    lens = replace(pinhole(1280, 720, math.radians(72)), distortion=(-0.1, 0.03, 0, 0, 0))
    askew = np.concatenate([rng.uniform(-0.03, 0.03, 3), rng.uniform(-0.04, 0.04, 3)])
    mounts = [
        Mount("lidar", LIDARS["vlp32c"], _ROOF),
        Mount("camera", Camera(lens), optical((0.1, -0.15, 1.1)).plus(askew), 15, 0.023),
    ]
    return Scenario(worlds[0], mounts, odometry=None, duration=12 * HOLD, world_at=world_at)
