"""Whole goals in the simulator, judged by the true pose."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.docking import RADIUS, TOLERANCE, Run, case
from benchmarks.mapping_scenes import errors
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.mapping import LiveMap, PilotSettings, live
from lidartag_ros.mapping.roadmap import Roadmap
from lidartag_ros.sim import props
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenarios.mapping import FAMILY, SIZE, depth_camera
from lidartag_ros.sim.vehicles import DifferentialDrive

DOCK = replace(load("dock"), start=Pose.from_planar(1.2, 0.4, math.pi))


def sheet(number, x, y, yaw):
    return props.sheet(FAMILY, number, SIZE, props.facing((x, y, 0.3), yaw))


# Marker 1 is just behind a wall from marker 0. The way there leads round the wall's end.
TWO_BAYS = props.room((0, 4), (-1.5, 3.5)) + props.wall((0, 1), (2, 1))
TWO_BAYS += sheet(0, 0, 0, 0) + sheet(1, 0, 2, 0) + sheet(2, 4, 1, math.pi)
DRIVEN = (
    {"from": f"{FAMILY}:0", "to": f"{FAMILY}:2", "path": [[1.2, 0], [2.7, 0], [2.7, 1]]},
    {"from": f"{FAMILY}:2", "to": f"{FAMILY}:1", "path": [[2.7, 1], [2.7, 2], [1.2, 2]]},
)
BAYS = replace(DOCK, world=TWO_BAYS, start=Pose.from_planar(0.8, -0.4, 2.7))
BAYS = replace(BAYS, mounts=[replace(BAYS.mounts[0], rate=5)])


def assert_docks(run):
    run.pilot.dock(0)
    assert run.finish() == f"docked at {FAMILY}:0"
    assert (run.dock_error() < TOLERANCE).all() and run.simulation.min_clearance > RADIUS


@pytest.mark.parametrize(("name", "seed"), [("forwards", 0), ("rear-camera", 11)])
def test_docks_from_a_random_start(name, seed):
    scenario, settings = case(name, seed)
    assert_docks(Run(scenario, seed, settings))


def test_reverses_in_with_a_front_camera_by_a_marker_across_the_room():
    scenario, settings = case("opposite-marker", 10)
    assert_docks(Run(replace(scenario, mounts=BAYS.mounts), 10, settings))


def test_reversing_in_with_nothing_in_view_says_that_it_is_unsure():
    scenario, settings = case("blind", 10)
    run = Run(replace(scenario, mounts=BAYS.mounts), 10, settings)
    run.pilot.dock(0)
    assert run.finish().startswith(f"docked at {FAMILY}:0: by odometry, so perhaps")
    assert (run.dock_error() < 2 * TOLERANCE).all()


def test_docks_from_off_axis_with_a_narrow_camera_that_ends_blind():
    run = Run(replace(DOCK, mounts=[depth_camera(60)]), settings=PilotSettings(dock_distance=0.22))
    run.pilot.dock(0)
    run.until(lambda: run.pose_at(0)[0] < 0.22 + 0.25)
    blind_from = run.simulation.time
    assert run.finish().startswith("docked") and (run.dock_error() < TOLERANCE).all()
    assert run.pilot.locator.seen_at[FAMILY, 0] < blind_from + 1.5 < run.simulation.time - 2


def test_a_failed_attempt_backs_off_stops_and_says_why():
    settings = PilotSettings(across_tolerance=0.001, yaw_tolerance=0.002, dock_attempts=2)
    slippery = replace(DOCK, vehicle=DifferentialDrive(slip=0.1))
    run = Run(slippery, 3, replace(settings, dock_distance=0.55))
    run.pilot.dock(0)
    status = run.finish()
    assert status.startswith("failed") and "gave up after 2 attempts" in status
    assert "off the marker's axis" in status or "askew" in status
    assert run.pose_at(0)[0] > 1.1 and run.pilot.step() is None


def test_a_marker_that_is_hidden_on_the_way_in_is_not_docked_at_blind():
    empty = props.room((0, 8), (-4.5, 4.5))
    start = Pose.from_planar(2, 0, math.pi)
    run = Run(replace(DOCK, start=start, world_at=lambda time: empty if time > 3 else DOCK.world))
    run.pilot.dock(0)
    assert "was not seen in a whole turn" in run.finish()
    assert run.simulation.min_clearance > 2 * PilotSettings().dock_distance


def test_wheels_that_do_not_turn_end_the_goal():
    run = Run(replace(DOCK, vehicle=DifferentialDrive(dead_band=5)))
    run.pilot.dock(0)
    assert "the wheels have not turned" in run.finish()


def test_a_reset_of_odometry_ends_the_goal():
    run = Run(DOCK)
    run.pilot.dock(0)
    run.pilot.add_odometry(Odometry(run.simulation.time + 0.02, Pose.from_planar(3, 0, 0)))
    assert run.pilot.step() is None and "odometry or its clock was reset" in run.pilot.status


def test_goes_round_a_wall_by_the_driven_edges():
    run = Run(BAYS, saved=replace(TWO_BAYS.tag_map(0), edges=DRIVEN))
    run.pilot.go_to(1)
    assert run.finish() == f"arrived at {FAMILY}:1"
    x, y, yaw = run.pose_at(1)
    assert math.hypot(x - 1, y) < 0.07 and abs(yaw) > math.pi - 0.06
    assert run.simulation.min_clearance > 2 * RADIUS


def test_arrives_at_a_marker_that_hangs_above_the_picture_from_close_by():
    high = props.room((0, 4), (-2, 2)) + props.sheet(FAMILY, 0, SIZE, props.facing((0, 0, 0.8), 0))
    run = Run(replace(BAYS, world=high, start=Pose.from_planar(2.5, 0.5, math.pi)))
    run.pilot.go_to(0)
    assert run.finish() == f"arrived at {FAMILY}:0"
    assert not run.pilot.robot.sees((FAMILY, 0))
    assert math.dist(run.pose_at(0)[:2], (1, 0)) < 0.07


def test_a_marker_that_was_taken_down_is_not_arrived_at():
    world = props.room((0, 4), (-1.5, 3.5)) + sheet(0, 0, 0, 0)
    run = Run(replace(BAYS, world=world), saved=replace(TWO_BAYS.tag_map(0), edges=DRIVEN))
    run.pilot.go_to(2)
    assert run.finish().endswith(f"{FAMILY}:2 is not where the map has it")


def test_docks_by_the_map_at_a_marker_out_of_sight_and_backs_off_for_the_next_goal():
    scenario = replace(BAYS, start=Pose.from_planar(2.7, 1.9, -0.6))
    run = Run(scenario, saved=replace(TWO_BAYS.tag_map(0), edges=DRIVEN))
    assert_docks(run)
    run.pilot.go_to(2)
    run.until(lambda: abs(run.pose_at(0)[2]) < 2.8)
    assert run.pose_at(0)[0] > 0.9


def test_unknown_and_unreachable_targets_are_refused_without_moving():
    run = Run(BAYS, saved=replace(TWO_BAYS.tag_map(0), edges=DRIVEN[:1]))
    for goal in run.pilot.go_to, run.pilot.dock:
        with pytest.raises(LidartagError, match=rf"marker 9 is unknown; known are: {FAMILY}:0,"):
            goal(9)
        with pytest.raises(LidartagError, match=f"{FAMILY}:1 is unreachable: no driven edge"):
            goal(1)
    assert run.pilot.step() is None


def test_a_map_with_no_driven_edges_is_not_crossed_in_a_straight_line():
    run = Run(BAYS, saved=TagMap(TWO_BAYS.tags))
    run.pilot.go_to(1)
    assert "unreachable" in run.finish()
    assert run.simulation.pose.error_to(BAYS.start)[0] < 0.05


def test_exploring_finds_a_marker_that_the_start_does_not_show(monkeypatch):
    monkeypatch.setattr(live, "_MOST_KEYFRAMES", 90)  # The old ones are folded into the map.
    run = Run(BAYS)
    run.pilot.explore()
    assert run.finish() == "explored"
    found = errors(run.pilot.live.result.tag_map, TWO_BAYS.tags, align=False)
    assert len(found) == 3 and found[:, 0].max() < 60
    assert len(run.pilot.live.mapper.recorder.keyframes) <= 91
    assert run.simulation.min_clearance > RADIUS


def test_frames_are_taken_while_a_map_is_built(monkeypatch):
    run, release = Run(DOCK), threading.Event()
    mapper = run.pilot.live.mapper
    build = mapper.snapshot()
    monkeypatch.setattr(mapper, "snapshot", lambda: lambda: release.wait(60) and build())
    run.pilot.live = background = LiveMap(mapper)
    run.wait(0.5)
    assert background.result is None and run.pilot.locator.seen_at[FAMILY, 0] > 0.5
    release.set()
    run.until(lambda: background.result)
    assert len(background.result.tag_map.tags) == 1


def test_trails_join_where_they_cross_and_nowhere_else():
    lines = [[0, 0], [4, 0]], [[2, -2], [2, 2]], [[0, 0.6], [1.4, 0.6]]
    roadmap = Roadmap(np.array(line, float) for line in lines)
    route = roadmap.route(np.zeros(2), np.array([2.0, 2]))
    assert np.minimum(np.abs(route[:, 1]), np.abs(route[:, 0] - 2)).max() < 0.01 and len(route) <= 4
    assert roadmap.route(np.zeros(2), np.array([0, 0.6])) is None
    assert roadmap.route(np.array([9.0, 9]), np.zeros(2)) is None
    assert Roadmap([]).route(np.zeros(2), np.zeros(2)) is None
