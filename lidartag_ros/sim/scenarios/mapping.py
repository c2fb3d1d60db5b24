"""A differential-drive robot with a depth camera, in a room of ArUco markers."""

import math

import numpy as np

from lidartag_ros.core.pose import Pose
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.scenario import Mount, Scenario, register
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import DifferentialDrive

FAMILY, SIZE = "aruco_4x4_50", 0.2
_LOOP_RADIUS, _LOOP_SPEED = 2.0, 0.4


def depth_camera(degrees: float = 69.0, *, backwards: bool = False) -> Mount:
    """720p colour with registered depth, 0.3 m above the floor."""
    camera = Camera(pinhole(1280, 720, math.radians(degrees)))
    pose = optical((-0.1 if backwards else 0.1, 0, 0.3), math.pi * backwards)
    return Mount("camera", camera, pose, depth=True)


@register("room")
def room(seed: int) -> Scenario:
    """An 8 m room with twelve 20 cm markers; a recording drives one loop. Marker 0 is the dock."""
    rng = np.random.default_rng([seed, 70])
    world = props.room((0, 8), (-4, 4))
    for number in range(12):
        wall, place = divmod((number + 1) % 12, 3)
        along, height = 2.6 * (1 - place), 0.3
        if number:
            along, height = along + rng.uniform(-0.2, 0.2), rng.uniform(0.3, 0.7)
        on_wall = Pose.from_planar(4, 0, wall * math.pi / 2) @ props.facing((-4, along, height), 0)
        world += props.sheet(FAMILY, number, SIZE, on_wall)

    def one_loop(simulation: Simulation) -> None:
        simulation.twist(_LOOP_SPEED, _LOOP_SPEED / _LOOP_RADIUS)

    return Scenario(
        world,
        [depth_camera()],
        DifferentialDrive(),
        start=Pose.from_planar(4, _LOOP_RADIUS, math.pi),
        duration=round(math.tau * _LOOP_RADIUS / _LOOP_SPEED) + 1.0,
        home=0,
        script=one_loop,
    )


@register("dock")
def dock(seed: int) -> Scenario:
    """One 20 cm marker on a wall, and a robot within 4 m of it that faces anywhere."""
    rng = np.random.default_rng([seed, 71])
    distance, angle = rng.uniform(0.7, 4.0), math.radians(rng.uniform(-70, 70))
    x, y = max(distance * math.cos(angle), 0.4), distance * math.sin(angle)
    return Scenario(
        props.room((0, 8), (-4.5, 4.5))
        + props.sheet(FAMILY, 0, SIZE, props.facing((0, 0, 0.3), 0)),
        [depth_camera()],
        DifferentialDrive(),
        start=Pose.from_planar(x, y, rng.uniform(-math.pi, math.pi)),
        home=0,
    )
