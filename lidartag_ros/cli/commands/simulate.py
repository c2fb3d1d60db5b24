"""Record a simulated scenario to a bag, with its true poses and its tag map."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from lidartag_ros.cli.progress import progress
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.map_file import write_map
from lidartag_ros.sim import scenario
from lidartag_ros.sim.recording import record
from lidartag_ros.sim.simulation import TICK, Simulation

LONGEST = 3600.0


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", metavar="SCENARIO", help="a name from --list")
    parser.add_argument("--list", action="store_true", help="name and describe the scenarios")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="BAG",
        help="NAME.mcap or a new folder NAME (default: SCENARIO.mcap); the map is NAME_map.yaml",
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the layout and the noise")
    parser.add_argument("--duration", type=float, metavar="SECONDS", help="default: the scenario's")
    parser.add_argument("--compressed", action="store_true", help="store images as PNG")


def run(arguments: Namespace) -> None:
    if arguments.list:
        for name, description in scenario.names().items():
            print(f"{name:<16} {description}")
        return
    if not arguments.scenario:
        raise LidartagError(f"name a scenario: {', '.join(scenario.names())}")
    chosen = scenario.load(arguments.scenario, arguments.seed)
    duration = chosen.duration if arguments.duration is None else arguments.duration
    if not TICK <= duration <= LONGEST:
        raise LidartagError(f"--duration must be {TICK} to {LONGEST:g} seconds, not {duration:g}")
    bag = arguments.out or Path(f"{arguments.scenario}.mcap")
    check_output(bag, ())
    if bag.exists() and not bag.is_file():
        raise LidartagError(f"{bag}: a bag cannot be written to a device or a pipe")
    map_path = bag.with_name(f"{bag.name.removesuffix('.mcap')}_map.yaml")
    check_output(map_path, ())
    simulation = Simulation(chosen, arguments.seed)
    ticks = progress(range(round(duration / TICK)))
    readings = (reading for _ in ticks for reading in simulation.play(TICK))
    record(bag, simulation, readings, compressed=arguments.compressed)
    write_map(map_path, chosen.world.tag_map(chosen.home))
    print(f"{bag}: {duration:g} s, with the true poses on /true_pose\n{map_path}: the true tag map")
