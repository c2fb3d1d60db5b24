"""Docking from random starts, judged by the simulator's true pose.

python -m benchmarks.docking [CASE...] [--starts N] [--rendered]
"""

import argparse
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.mapping_scenes import exact_markers
from benchmarks.table import print_table, verdict
from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import Odometry
from lidartag_ros.core.pose import wrap_angle
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.mapping import LiveMap, Mapper, Pilot, PilotSettings
from lidartag_ros.mapping.node_graph import footprint
from lidartag_ros.sim import props
from lidartag_ros.sim.readings import Picture, Wheels
from lidartag_ros.sim.scenario import Scenario, load
from lidartag_ros.sim.scenarios.mapping import FAMILY, SIZE, depth_camera
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import DifferentialDrive

TOLERANCE = np.array([1.0, 2.0, 2.0])
"""Centimetres across and along, and degrees."""
RADIUS = 0.2
_PERIOD, _DELAY = 0.05, 0.1


class Run:
    """A pilot in a simulation, which gets each picture `_DELAY` late.

    With `corner_noise` in pixels, the true corners stand in for rendered pictures and depth.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        settings: PilotSettings | None = None,
        *,
        corner_noise: float | None = 0.15,
        saved: TagMap | None = None,
        calibrated: bool = True,
    ) -> None:
        self.simulation = Simulation(scenario, seed)
        mapper = Mapper([parse_tag(f"{FAMILY}:{SIZE}")], print, saved=saved, live=True)
        self.pilot = Pilot(LiveMap(mapper, threaded=False), settings)
        self._noise, self._calibrated = corner_noise, calibrated
        self._pictures: deque[Picture] = deque()
        self.wait(0.3)

    def wait(self, seconds: float) -> None:
        end = self.simulation.time + seconds
        self.until(lambda: self.simulation.time >= end)

    def finish(self) -> str:
        self.until(lambda: not self.pilot.is_active)
        self.wait(0.5)
        return self.pilot.status

    def until(self, done: Callable[[], object]) -> None:
        while not done():
            self.simulation.twist(*(self.pilot.step() or (0, 0)))
            for reading in self.simulation.step(_PERIOD):
                if isinstance(reading, Wheels):
                    self.pilot.add_odometry(Odometry(reading.stamp, reading.odom_from_base))
                elif isinstance(reading, Picture):
                    self._pictures.append(reading)
            while self._pictures and self._pictures[0].stamp <= self.simulation.time - _DELAY:
                self._look(self._pictures.popleft())
            self.pilot.poll_map()

    def pose_at(self, marker_id: int) -> Array:
        """The true x, y and yaw in a marker's footprint."""
        tag = next(tag for tag in self.simulation.scenario.world.tags if tag.id == marker_id)
        return (footprint(tag.pose).inverse() @ self.simulation.pose).planar

    def dock_error(self, marker_id: int = 0) -> Array:
        settings, (x, y, yaw) = self.pilot.robot.settings, self.pose_at(marker_id)
        twist = wrap_angle(yaw - (0 if settings.dock_reverse else math.pi))
        return np.abs([100 * y, 100 * (x - settings.dock_distance), math.degrees(twist)])

    def _look(self, picture: Picture) -> None:
        mounts = {mount.frame: mount.pose for mount in self.simulation.scenario.mounts}
        mount = mounts[picture.frame_id]
        if self._noise is None:
            model = picture.model if self._calibrated else None
            frame = Frame(picture.image, picture.stamp, picture.frame_id, model)
            self.pilot.look(frame, mount, lambda: _metres(picture))
        else:
            markers = exact_markers(picture, self._noise)
            view = View(picture.model, markers, stamp=picture.stamp, frame_id=picture.frame_id)
            self.pilot.look(view, mount)


def _metres(picture: Picture) -> Array | None:
    return None if picture.depth is None else picture.depth * np.float32(0.001)


def case(name: str, seed: int) -> tuple[Scenario, PilotSettings]:
    scenario = load("dock", seed)
    if name == "forwards":
        return scenario, PilotSettings()
    scenario = replace(scenario, vehicle=DifferentialDrive(dead_band=0.05))
    if name == "rear-camera":
        scenario = replace(scenario, mounts=[depth_camera(backwards=True)])
    if name == "opposite-marker":
        opposite = props.sheet(FAMILY, 1, SIZE, props.facing((8, 0.5, 0.5), math.pi))
        scenario = replace(scenario, world=scenario.world + opposite)
    return scenario, PilotSettings(dock_reverse=name != "dead-band")


CASES = {
    "forwards": "forwards",
    "dead-band": "forwards, motors that ignore 0.05 m/s",
    "rear-camera": "in reverse with those motors, rear camera",
    "opposite-marker": "the same, front camera, a second marker across the room",
    "blind": "the same, front camera, no second marker",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="|".join(CASES))
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--rendered", action="store_true", help="render pictures and depth")
    arguments = parser.parse_args()
    rows = []
    for name in arguments.cases or CASES:
        errors, docked, clearances, times = [], 0, [], []
        for seed in range(arguments.starts):
            scenario, settings = case(name, seed)
            run = Run(scenario, seed, settings, corner_noise=None if arguments.rendered else 0.15)
            run.pilot.dock(0)
            status = run.finish()
            errors.append(run.dock_error())
            if status.startswith("docked") and (errors[-1] <= TOLERANCE).all():
                docked += 1
            else:
                print(f"{name}, seed {seed}: {status}; off by {errors[-1].round(1)}", flush=True)
            clearances.append(run.simulation.min_clearance)
            times.append(run.simulation.time)
        hits = sum(clearance < RADIUS for clearance in clearances)
        rows.append(
            [
                CASES[name],
                f"{docked} of {arguments.starts}",
                *(
                    "{:.2f} cm, {:.2f} cm, {:.2f}°".format(*pick(errors, axis=0))
                    for pick in (np.mean, np.max)
                ),
                hits,
                f"{np.mean(times):.0f} s",
                verdict(docked >= 0.99 * arguments.starts and not hits),
            ]
        )
    header = [
        "case",
        "docked",
        "mean across, along, yaw",
        "worst",
        "hit",
        "mean time",
        "99%, no hit",
    ]
    print_table("Docking within 1 cm across, 2 cm along and 2°", header, rows)


if __name__ == "__main__":
    main()
