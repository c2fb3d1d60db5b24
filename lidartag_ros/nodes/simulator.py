"""A simulated robot with its sensors, for trying every other node without hardware."""

import time
from dataclasses import dataclass
from typing import Any

from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.io import msgs
from lidartag_ros.nodes._clock import SimulatedClock
from lidartag_ros.nodes._input import Input
from lidartag_ros.nodes._node import Node, Output, run
from lidartag_ros.nodes._status import Level, Status
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.simulation import TICK, Simulation
from lidartag_ros.sim.topics import Topics

_MAX_LAG = 0.2


@dataclass(frozen=True)
class SimulatorSettings(Settings):
    scenario: str = setting("demo", "A name from `lidartag simulate --list`.")
    seed: int = setting(0, "Picks the scene's details and the noise.", limits=(0, 2**31))
    compressed: bool = setting(False, "Publish images as PNG, on image_raw/compressed.")
    scripted: bool = setting(False, "Drive by the scenario's own script instead of by commands.")


class Simulator(Node):
    """On a machine that is too slow, simulated time falls behind the clock; nothing is skipped."""

    def __init__(self) -> None:
        super().__init__("simulator")
        self._settings = settings = self.settings(SimulatorSettings)
        scenario = load(settings.scenario, settings.seed)
        self._simulation = Simulation(scenario, settings.seed)
        self._outputs: dict[str, Output] = {}
        self._topics = Topics(self._simulation, self.now(), settings.compressed, self._wanted)
        self._clock = SimulatedClock(self)
        self._zero = time.monotonic()
        self._reported = self._zero, 0.0

        self.output("/tf_static", msgs.TF, latched=True).publish(self._topics.static())
        tags = msgs.tag_markers(0, "map", scenario.world.tags)
        self.output("~/tags", tags.type, latched=True).publish(tags)
        self._commands = self._listen()
        self.every(TICK, self._step)
        self.add_status("simulation", self._status)

    def _listen(self) -> list[Input]:
        simulation = self._simulation

        def twist(message: Any) -> None:
            velocity = getattr(message, "twist", message)
            simulation.twist(velocity.linear.x, velocity.angular.z)

        def drive(message: Any) -> None:
            simulation.drive(message.drive.speed, message.drive.steering_angle)

        def point(message: Any) -> None:
            simulation.point_gimbal(message.data)

        twists = {"geometry_msgs/msg/Twist": twist, "geometry_msgs/msg/TwistStamped": twist}
        return [
            self.subscribe("cmd_vel", twists, stream=False),
            self.subscribe(
                "drive", {"ackermann_msgs/msg/AckermannDriveStamped": drive}, stream=False
            ),
            self.subscribe("gimbal/command", {"std_msgs/msg/Float64": point}, stream=False),
        ]

    def _wanted(self, topic: str) -> bool:
        return topic not in self._outputs or self._outputs[topic].wanted

    def _step(self) -> None:
        simulation, start = self._simulation, time.monotonic()
        advance = simulation.play if self._settings.scripted else simulation.step
        self._zero = max(self._zero, start - simulation.time - _MAX_LAG)
        while simulation.time + TICK <= start - self._zero and time.monotonic() < start + _MAX_LAG:
            for commands in self._commands:
                commands.drain()
            for reading in advance(TICK):
                for topic, message in self._topics.of(reading):
                    self._publish(topic, message)
            self._clock.set(self._topics.epoch + simulation.time)

    def _publish(self, topic: str, message: msgs.Message) -> None:
        if topic not in self._outputs:
            self._outputs[topic] = self.output(topic, message.type)
        if self._outputs[topic].wanted:
            self._outputs[topic].publish(message)

    def _status(self) -> Status:
        (wall, simulated), now = self._reported, time.monotonic()
        self._reported = now, self._simulation.time
        speed = (self._simulation.time - simulated) / (now - wall)
        values = {"speed": speed, "least clearance (m)": self._simulation.min_clearance}
        if speed < 0.8:
            return Status(Level.WARN, f"running at {speed:.0%} of real time", values)
        return Status(Level.OK, "running in real time", values)


def main() -> int:
    return run(Simulator)
