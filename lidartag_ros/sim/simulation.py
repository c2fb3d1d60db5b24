"""Steps a scenario: commands go in, readings come out."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.sim.camera import Camera
from lidartag_ros.sim.lidar import Lidar
from lidartag_ros.sim.readings import Joint, Picture, Reading, Truth, Wheels
from lidartag_ros.sim.scenario import Mount, Scenario
from lidartag_ros.sim.vehicles import Carried, Command, Motion, arc

TICK = 0.02
"""The period of odometry, joint states and the true pose."""
BASE_FRAME = "base_link"


class Simulation:
    """Time starts at zero, and a command holds until the next.

    Readings come in the order in which a robot would get them: a scan when its sweep ends,
    though its stamp is the sweep's start.
    """

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self.scenario, self.time, self.gimbal_angle = scenario, 0.0, 0.0
        self._seed, self._rng = seed, np.random.default_rng([seed, 9])
        self._origin = scenario.start
        vehicle = scenario.vehicle
        self.pose = self._origin @ vehicle.path(0) if isinstance(vehicle, Carried) else self._origin
        """The true `map_from_base`."""
        self.motion, self._command, self._gimbal_target = Motion(), Command(), 0.0
        self._odom_from_base, self._rolled = Pose(), Pose()
        self._ticks, self._frames = 0, [0] * len(scenario.mounts)
        self._recent = deque([(0.0, self.pose)], maxlen=1000)
        self._places: list[list[float]] = []
        self._clearance = math.inf

    def drive(self, speed: float, steering: float) -> None:
        self._command = Command(_finite(speed), steering=_finite(steering))

    def twist(self, speed: float, yaw_rate: float) -> None:
        self._command = Command(_finite(speed), _finite(yaw_rate))

    def point_gimbal(self, angle: float) -> None:
        self._gimbal_target = _finite(angle)

    def carry(self, map_from_base: Pose) -> None:
        """Put the robot elsewhere, unknown to its odometry."""
        self._origin = map_from_base @ self.pose.inverse() @ self._origin
        self.pose = map_from_base

    @property
    def min_clearance(self) -> float:
        """The closest that the base's origin has come to anything."""
        self._measure_clearance()
        return self._clearance

    def static_transforms(self) -> list[tuple[str, str, Pose]]:
        """Parent, child and pose of each mount. The gimbal's own frame moves."""
        gimbal = self.scenario.gimbal
        return [
            (gimbal.frame if gimbal and mount.on_gimbal else BASE_FRAME, mount.frame, mount.pose)
            for mount in self.scenario.mounts
        ]

    def step(self, seconds: float) -> list[Reading]:
        readings: list[Reading] = []
        end = self.time + seconds
        while True:
            time, index = min([(round(self._ticks * TICK, 9), -1), *self._next_frames()])
            if time > end + 1e-9:
                self._advance(end)
                return readings
            self._advance(time)
            readings += self._tick() if index < 0 else [self._sense(index)]

    def play(self, seconds: float | None = None) -> Iterator[Reading]:
        """Run the scenario's own script."""
        for _ in range(round((self.scenario.duration if seconds is None else seconds) / TICK)):
            if self.scenario.script:
                self.scenario.script(self)
            yield from self.step(TICK)

    def _next_frames(self) -> Iterator[tuple[float, int]]:
        for index, mount in enumerate(self.scenario.mounts):
            count = self._frames[index] + isinstance(mount.sensor, Lidar)
            yield round(mount.offset + count / mount.rate, 9), index

    def _advance(self, time: float) -> None:
        dt, vehicle, gimbal = time - self.time, self.scenario.vehicle, self.scenario.gimbal
        if dt > 1e-9:
            if isinstance(vehicle, Carried):
                before, self.pose = self.pose, self._pose_at(time)
                rolled = before.inverse() @ self.pose
            else:
                self.motion = vehicle.follow(self.motion, self._command, dt, self._rng)
                rolled = arc(self.motion.speed, self.motion.yaw_rate, dt)
                self.pose @= arc(*vehicle.over_ground(self.motion), dt)
            self._rolled @= rolled
            if gimbal:
                self.gimbal_angle = gimbal.follow(self.gimbal_angle, self._gimbal_target, dt)
            self._recent.append((time, self.pose))
        self.time = round(time, 9)

    def _tick(self) -> list[Reading]:
        self._ticks += 1
        self._places.append(self.pose.position[:2].tolist())
        if len(self._places) > 500:
            self._measure_clearance()
        readings: list[Reading] = [Truth(self.time, self.pose)]
        if errors := self.scenario.odometry:
            step, self._rolled = errors.corrupt(self._rolled, self._rng), Pose()
            self._odom_from_base @= step
            speed, _, yaw_rate = (step.planar / TICK).tolist()
            steering = self.motion.steering * (1 + errors.turn_scale - errors.scale)
            readings.append(Wheels(self.time, self._odom_from_base, speed, yaw_rate, steering))
        if self.scenario.gimbal:
            readings.append(Joint(self.time, self.scenario.gimbal.joint, self.gimbal_angle))
        return readings

    def _sense(self, index: int) -> Reading:
        scenario, mount = self.scenario, self.scenario.mounts[index]
        stamp = round(mount.offset + self._frames[index] / mount.rate, 9)
        self._frames[index] += 1
        world = scenario.world_at(stamp) if scenario.world_at else scenario.world
        seed = (self._seed * 64 + index) * 2**24 + self._frames[index]
        sensor, base_from_sensor = mount.sensor, self._mounted(mount)
        if isinstance(sensor, Camera):
            model, pose = mount.reported or sensor.model, self.pose @ base_from_sensor
            return Picture(stamp, mount.frame, model, pose, sensor, world, seed, mount.depth)
        scan = sensor.scan(
            world,
            lambda time: self._pose_at(time) @ base_from_sensor,
            seed=seed,
            stamp=stamp,
            duration=1 / mount.rate,
            unit=self._seed + index,
        )
        return replace(scan, frame_id=mount.frame)

    def _mounted(self, mount: Mount) -> Pose:
        if mount.on_gimbal and self.scenario.gimbal:
            return self.scenario.gimbal.pose(self.gimbal_angle) @ mount.pose
        return mount.pose

    def _pose_at(self, time: float) -> Pose:
        if isinstance(self.scenario.vehicle, Carried):
            return self._origin @ self.scenario.vehicle.path(time)
        later, after = self._recent[-1]
        for earlier, before in reversed(self._recent):
            if earlier <= time and earlier < later:
                return before.interpolate(after, (time - earlier) / (later - earlier))
            later, after = earlier, before
        return after

    def _measure_clearance(self) -> None:
        if self._places:
            self._clearance = min(self._clearance, self.scenario.world.clearance(self._places))
            self._places = []


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise LidartagError(f"a command must be finite, not {value}")
    return float(value)
