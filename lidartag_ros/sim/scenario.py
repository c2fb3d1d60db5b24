"""A world with a robot in it, and the registry of those that have a name."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.sim import scenarios
from lidartag_ros.sim.camera import Camera
from lidartag_ros.sim.lidar import Lidar
from lidartag_ros.sim.vehicles import Carried, Gimbal, OdometryErrors, Vehicle
from lidartag_ros.sim.world import World

if TYPE_CHECKING:
    from lidartag_ros.sim.simulation import Simulation


@dataclass(frozen=True, eq=False)
class Mount:
    """A sensor on the base or on the gimbal; a camera's `pose` is that of its optical frame."""

    frame: str
    sensor: Lidar | Camera
    pose: Pose = field(default_factory=Pose)
    rate: float = 10.0
    offset: float = 0.0
    """The time of its first frame."""
    on_gimbal: bool = False
    depth: bool = False
    reported: CameraModel | None = None
    """The calibration that a camera publishes, where that is not the true one."""


@dataclass(frozen=True, eq=False)
class Scenario:
    world: World
    mounts: Sequence[Mount]
    vehicle: Vehicle = field(default_factory=Carried)
    start: Pose = field(default_factory=Pose)
    odometry: OdometryErrors | None = field(default_factory=OdometryErrors)
    gimbal: Gimbal | None = None
    duration: float = 10.0
    """The length of a recording."""
    home: int | None = None
    script: Callable[[Simulation], None] | None = None
    """Gives the commands of a recording; called every tick."""
    world_at: Callable[[float], World] | None = None
    """For a world that changes with time."""


Builder = TypeVar("Builder", bound=Callable[[int], Scenario])
_BUILDERS: dict[str, Callable[[int], Scenario]] = {}


def register(name: str) -> Callable[[Builder], Builder]:
    """Name a function from a seed to a scenario; its docstring's first line describes it."""

    def add(builder: Builder) -> Builder:
        if _BUILDERS.setdefault(name, builder) is not builder:
            raise LidartagError(f"two scenarios are named {name!r}")
        return builder

    return add


def names() -> dict[str, str]:
    """Every scenario's description, by name."""
    for module in pkgutil.iter_modules(scenarios.__path__):
        importlib.import_module(f"{scenarios.__name__}.{module.name}")
    return {name: (_BUILDERS[name].__doc__ or "").partition("\n")[0] for name in sorted(_BUILDERS)}


def load(name: str, seed: int = 0) -> Scenario:
    if name not in (known := names()):
        raise LidartagError(f"unknown scenario {name!r}; use one of {', '.join(known)}")
    if seed < 0:
        raise LidartagError(f"the seed must not be negative, but is {seed}")
    return _BUILDERS[name](seed)
