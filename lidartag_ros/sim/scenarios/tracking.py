"""Scenarios for the particle filter, the gimbal and the sensor model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.scenario import Mount, Scenario, register
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import Carried, DifferentialDrive, Gimbal, arc
from lidartag_ros.sim.world import World

Leg = tuple[float, float, float]
"""Seconds, speed and yaw rate."""

WEBCAM = Camera(pinhole(640, 480, math.radians(65)))
CARRIED_AT, PUT_DOWN_AT = 4.0, 5.0
_QUARTER = math.pi / 2
_SHUTTLE: Sequence[Leg] = (
    (2.0, 0.25, 0.1),
    (1.5, 0.2, -0.3),
    (1.0, 0.0, 0.35),
    (2.0, -0.22, 0.05),
    (1.5, -0.2, -0.25),
    (1.0, 0.0, 0.4),
    (2.5, 0.25, -0.12),
    (2.5, -0.25, 0.05),
)


def room_with_tag(size: float = 0.16) -> World:
    """tag36h11:0 on a wall, 0.35 m above the origin, with x along its normal."""
    tag = props.sheet("tag36h11", 0, size, props.facing((0, 0, 0.35), 0))
    return props.room((0, 5), (-3, 3)) + tag


@register("shuttle")
def shuttle(seed: int) -> Scenario:
    """Turning and reversing 1 to 2 m from a tag, with a fixed camera; --tag tag36h11:0.16."""
    aspect = np.random.default_rng([seed, 20]).uniform(-0.4, 0.4)
    start = Pose.from_planar(0, 0, aspect) @ Pose.from_planar(2.0, 0, math.pi)

    def script(sim: Simulation) -> None:
        sim.twist(*_leg_at(_SHUTTLE, sim.time))

    mounts = [Mount("camera", WEBCAM, optical((0.1, 0, 0.25)), rate=30)]
    duration = sum(leg[0] for leg in _SHUTTLE)
    return Scenario(
        room_with_tag(), mounts, DifferentialDrive(), start, duration=duration, script=script
    )


@register("carried")
def carried(seed: int) -> Scenario:
    """The shuttle's robot is picked up and put down elsewhere; --tag tag36h11:0.16."""
    rng = np.random.default_rng([seed, 21])
    scenario = shuttle(seed)
    aspect = -math.copysign(rng.uniform(0.1, 0.7), scenario.start.position[1])
    place = Pose.from_planar(0, 0, aspect) @ Pose.from_planar(rng.uniform(1.3, 2), 0, math.pi)

    def script(sim: Simulation) -> None:
        if sim.time < CARRIED_AT:
            sim.twist(*_leg_at(_SHUTTLE, sim.time))
        elif sim.time < PUT_DOWN_AT:
            sim.twist(0, 0)
            sim.carry(Pose.from_planar(2, 0, 0))  # With its back to the tag.
        elif sim.pose.position[0] > 0 and abs(sim.pose.planar[2]) < _QUARTER:
            sim.carry(place)
        else:
            sim.twist(0.1, 0)

    return replace(scenario, script=script, duration=8)


@register("miscalibrated")
def miscalibrated(seed: int) -> Scenario:
    """Sixty places before a tag, by a camera whose focal length is 3% off; --tag tag36h11:0.16."""
    low, high = (0.6, -0.7, -0.35), (2.2, 0.7, 0.35)
    places = [
        Pose.from_planar(0, 0, aspect) @ Pose.from_planar(distance, 0, math.pi + turn)
        for distance, aspect, turn in np.random.default_rng([seed, 22]).uniform(low, high, (60, 3))
    ]
    vehicle = Carried(lambda time: places[min(int(time / 0.2 + 1e-6), len(places) - 1)])
    mount = Mount("camera", WEBCAM, optical((0.1, 0, 0.25)), offset=0.05)
    return Scenario(room_with_tag(), [stretched(mount)], vehicle, odometry=None, duration=12)


@register("rectangle")
def rectangle(seed: int) -> Scenario:
    """Round a rectangle before a tag, with the camera on a gimbal; --tag tag36h11:0.16."""
    left, right = (2.0, 0.0, _QUARTER / 2), (2.0, 0.0, -_QUARTER / 2)
    ahead, back = (3.0, 0.25, 0.0), (3.0, -0.25, 0.0)
    legs = ahead, right, ahead, left, back, left, ahead, right
    start = Pose.from_planar(1.75, -0.375, math.pi)
    return _with_gimbal(room_with_tag(), WEBCAM, 0.25, 30, start, legs)


@register("outdoor")
def outdoor(seed: int) -> Scenario:
    """Out and back, 28 to 40 m from a 3.05 m tag, with a gimbal; --tag tag36h11:3.05."""
    world = props.floor() + props.sheet("tag36h11", 0, 3.05, props.facing((0, 0, 2), 0))
    # The arc through the points that the paper's run passes: (20, -19), (40, 0) and (30, 26).
    legs = (30.0, 1.959, 0.0785), (30.0, -1.959, -0.0785)
    start = Pose.from_planar(20, -19, 0.174)
    camera = Camera(pinhole(1280, 720, math.radians(65)))
    return _with_gimbal(world, camera, 1.0, 10, start, legs, looking=1.9)


def stretched(mount: Mount, factor: float = 1.03) -> Mount:
    """The same camera, with a calibration whose focal length is wrong."""
    assert isinstance(mount.sensor, Camera)
    true = mount.sensor.model
    return replace(mount, reported=replace(true, fx=true.fx * factor, fy=true.fy * factor))


def _with_gimbal(
    world: World,
    camera: Camera,
    height: float,
    rate: float,
    start: Pose,
    legs: Sequence[Leg],
    looking: float = 0.0,
) -> Scenario:
    """A robot that repeats a closed route by itself, so that only its gimbal needs commands."""
    gimbal = Gimbal(Pose.from_rpy((0.1, 0, height), 0, 0, looking), limit=math.radians(150))

    def script(sim: Simulation) -> None:  # A recording has no tracker to point the camera.
        x, y, _ = (sim.pose @ gimbal.base_from_pivot).inverse().position
        sim.point_gimbal(wrap_angle(math.atan2(y, x)))

    mounts = [Mount("camera", camera, optical((0.03, 0, 0)), rate, on_gimbal=True)]
    duration = sum(leg[0] for leg in legs)
    vehicle = Carried(_lap(legs, duration))
    return Scenario(world, mounts, vehicle, start, gimbal=gimbal, duration=duration, script=script)


def _leg_at(legs: Sequence[Leg], time: float) -> tuple[float, float]:
    for seconds, speed, yaw_rate in legs:
        if time < seconds:
            return speed, yaw_rate
        time -= seconds
    return 0.0, 0.0


def _lap(legs: Sequence[Leg], duration: float) -> Callable[[float], Pose]:
    def path(time: float) -> Pose:
        pose, time = Pose(), time % duration
        for seconds, speed, yaw_rate in legs:
            if time > 0:
                pose @= arc(speed, yaw_rate, min(time, seconds))
            time -= seconds
        return pose

    return path
