from dataclasses import replace

import numpy as np
import pytest

from benchmarks import tracking_runs as runs
from lidartag_ros.cli.main import main
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.map_file import write_map
from lidartag_ros.io.sensor_model_file import write_sensor_model
from lidartag_ros.io.tum import read_tum
from lidartag_ros.sim.readings import Truth
from lidartag_ros.sim.recording import EPOCH
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenarios.tracking import PUT_DOWN_AT, stretched
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.topics import Topics
from lidartag_ros.tracking.learning import learn


def localize(folder, scenario, *flags, without=(), fixed=(), laps=1):
    """Record at 10 Hz and localise: the seconds, the true poses and the found ones."""
    scenario = replace(scenario, mounts=[replace(mount, rate=10) for mount in scenario.mounts])
    truth, bag_path = {}, folder / f"{len(list(folder.iterdir()))}.mcap"
    with BagWriter(bag_path) as bag:
        for lap in range(laps):
            simulation, start = Simulation(scenario), EPOCH + 100 * lap
            topics = Topics(simulation, EPOCH)
            if "/tf_static" not in without:
                links = [*simulation.static_transforms(), *fixed]
                bag.write("/tf_static", msgs.transforms(EPOCH, links), start)
            for reading in simulation.play():
                if isinstance(reading, Truth):
                    truth[round(reading.stamp, 2)] = reading.map_from_base
                for topic, message in topics.of(reading):
                    if topic not in without:
                        bag.write(topic, message, start + simulation.time)
    tag_map, out = folder / "map.yaml", folder / "out.tum"
    write_map(tag_map, scenario.world.tag_map())
    words = ["localize", bag_path, "--map", tag_map, "--out", out, "--filter", "particle", *flags]
    assert main(list(map(str, words))) == 0
    found = [(round(stamp - EPOCH, 2), pose) for stamp, pose in read_tum(out)]
    return [(time, truth[time], pose) for time, pose in found]


def worst(rows):
    return np.max([true.error_to(found) for _, true, found in rows], axis=0)


def test_it_recovers_within_two_seconds_of_being_put_down(tmp_path):
    rows = localize(tmp_path, replace(load("carried"), duration=7))
    assert rows[0][0] <= 0.5
    assert worst([row for row in rows if row[0] < 4])[0] < 0.012
    assert worst([row for row in rows if row[0] > PUT_DOWN_AT + 1])[0] < 0.012


@pytest.mark.parametrize("by_tf", [True, False])
def test_a_gimbal_is_followed_by_tf_or_by_its_joint_alone(tmp_path, by_tf):
    scenario = replace(load("rectangle"), duration=4.5)
    pivot = "base_link", "gimbal", scenario.gimbal.base_from_pivot
    rows = localize(tmp_path, scenario, **({} if by_tf else {"without": ["/tf"], "fixed": [pivot]}))
    assert len(rows) > 40
    assert (worst(rows) < (0.012, np.radians(0.5))).all()


def test_no_odometry_in_a_bag_that_loops(tmp_path):
    scenario = replace(load("shuttle"), duration=1.5)
    rows = localize(tmp_path, scenario, without=["odom", "/tf"], laps=2)
    assert len(rows) > 12
    assert worst(rows)[0] < 0.03


def test_without_mounts_it_gives_the_cameras_pose_and_says_how(tmp_path, capsys):
    scenario = replace(load("shuttle"), duration=1)
    rows = localize(tmp_path, scenario, without=["odom", "/tf", "/tf_static"])
    assert worst([(t, true @ scenario.mounts[0].pose, found) for t, true, found in rows])[0] < 0.03
    assert "Kalman filter" in capsys.readouterr().err


def test_a_sensor_model_is_used_and_a_seed_repeats(tmp_path):
    samples = runs.samples(runs.record(load("miscalibrated"), corner_noise=0.02))
    write_sensor_model(tmp_path / "model.yaml", learn(samples))
    shuttle = load("shuttle")
    scenario = replace(shuttle, mounts=[stretched(shuttle.mounts[0])], duration=0.8)
    plain, first, again = (
        worst(localize(tmp_path, scenario, "--seed", 3, *flags))[0]
        for flags in ((), *[("--sensor-model", tmp_path / "model.yaml")] * 2)
    )
    assert first == again < plain / 3
