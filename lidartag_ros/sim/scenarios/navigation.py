"""The car of "Navigation of a Self-Driving Vehicle Using One Fiducial Marker", and its one tag."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.estimate import Estimate
from lidartag_ros.navigation.pilot import Pilot, Point
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical
from lidartag_ros.sim.patches import find_patches
from lidartag_ros.sim.scenario import Mount, Scenario, register
from lidartag_ros.sim.simulation import TICK, Simulation
from lidartag_ros.sim.vehicles import Car
from lidartag_ros.sim.world import World

COURSE = (1.3, 0.0), (0.5, 0.65)
APPROACH = (1.9, -1.0), (1.0, -0.2), (-0.2, -0.3), (-1.0, -0.7)
_WOBBLE_SPACING = 24


@dataclass(frozen=True)
class _WobblyCamera(Camera):
    """Bends each picture anew, smoothly, by about `wobble` pixels.

    Blur and noise alone end a tag's decoding before they flip its pose. This stands in for what
    does flip it on a moving car: shake under a rolling shutter, uneven blur and compression.
    """

    wobble: float = 0.0

    def image(self, world: World, map_from_camera: Pose, seed: int = 0) -> Array:
        picture = super().image(world, map_from_camera, seed)
        rng = np.random.default_rng([seed, 10])
        for patch in find_patches(world, self.model, map_from_camera):
            rows, columns = np.mgrid[patch.window].astype(np.float32)
            knots = [2 + side // _WOBBLE_SPACING for side in rows.shape]
            shifts = self.wobble * rng.standard_normal((*knots, 2), dtype=np.float32)
            across, down = cv2.split(
                cv2.resize(shifts, rows.shape[::-1], interpolation=cv2.INTER_CUBIC)
            )
            picture[patch.window] = cv2.remap(
                picture, columns + across, rows + down, cv2.INTER_CUBIC
            )
        return picture


def _lens(width: int, height: int) -> CameraModel:
    return CameraModel.from_fov(
        width, height, math.radians(130), (0.02, -0.005, 0, 0), fisheye=True
    )


def _room() -> World:
    map_from_tag = props.facing((0, 1.47, 0.226), -math.pi / 2)
    return props.room(x=(-3, 4.5), y=(-3.5, 1.47)) + props.sheet("tag36h11", 0, 0.172, map_from_tag)


def _cameras(camera: Camera) -> list[Mount]:
    """All round, and not synchronised."""
    places = {"front": (0.3, 0), "left": (0.13, 0.06), "rear": (-0.03, 0), "right": (0.13, -0.06)}
    return [
        Mount(
            name, camera, optical((*place, 0.11), index * math.pi / 2), rate=15, offset=index / 60
        )
        for index, (name, place) in enumerate(places.items())
    ]


def _steered_by_truth(waypoints: Sequence[Point]) -> Callable[[Simulation], None]:
    pilot = Pilot()

    def script(simulation: Simulation) -> None:
        if simulation.time == 0:
            pilot.follow(waypoints)
        command = pilot.step(Estimate(simulation.time, simulation.pose, np.zeros((6, 6))), TICK)
        simulation.drive(command.speed, command.steering)

    return script


def _near(seed: int, x: float, y: float, yaw: float) -> Pose:
    return Pose.from_planar(*np.random.default_rng(seed).normal((x, y, yaw), (0.05, 0.05, 0.1)))


@register("course")
def course(seed: int) -> Scenario:
    """A car with four shaky fisheye cameras drives through two waypoints by one 17.2 cm tag."""
    return Scenario(
        _room(),
        _cameras(_WobblyCamera(_lens(820, 410), blur=0.7, noise=4.0, wobble=0.4)),
        Car(),
        _near(seed, 2.0, -1.0, math.radians(100)),
        duration=9.0,
        script=_steered_by_truth(COURSE),
    )


@register("approach")
def approach(seed: int) -> Scenario:
    """The same car starts 4.6 m from the tag, and drives past it through a heading of 180°."""
    return Scenario(
        _room(),
        _cameras(Camera(_lens(1280, 720), blur=0.8, noise=8.0)),
        Car(),
        _near(seed, 2.6, -2.33, math.radians(115)),
        duration=14.0,
        script=_steered_by_truth(APPROACH),
    )
