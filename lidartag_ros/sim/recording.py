"""Plays a simulation into a bag."""

from collections.abc import Iterable

from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.text import FilePath
from lidartag_ros.sim.readings import Reading
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.topics import Topics

EPOCH = 1_700_000_000.0
"""The stamp of time zero: as large as a real one, so that it is as hard on precision."""


def record(
    path: FilePath,
    simulation: Simulation,
    readings: Iterable[Reading] | None = None,
    *,
    compressed: bool = False,
) -> None:
    """Write `readings`, or else the scenario's own script from start to end."""
    topics = Topics(simulation, EPOCH, compressed)
    with BagWriter(path) as bag:
        bag.write("/tf_static", topics.static(), EPOCH)
        for reading in simulation.play() if readings is None else readings:
            for topic, message in topics.of(reading):
                bag.write(topic, message, EPOCH + simulation.time)
